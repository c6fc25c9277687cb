"""The rows that a transaction has yet to write, sent to Postgres as one statement."""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from operator import attrgetter
from typing import Any, TypeVar

from pydantic_core import to_json
from sqlalchemy import Connection, Table, delete, update

from plts.contract.lookalikes import likeness
from plts.records.participant import OWN_FIELDS, REPORT_LISTS, Allocation, Participant
from plts.records.trial import RiskPlace, RiskSums, RiskTotals, Trial
from plts.store import direct, tables
from plts.store.statements import TRIAL_STATE, Shape, batched_write

Answer = TypeVar("Answer")

_MOST_WAITING_TOTALS = 50_000
_RISK = (*RiskPlace._fields, *RiskSums._fields)
# Plain strings, which are written as JSON many times faster than SQLAlchemy's names.
_STATE_NAMES = [str(column.name) for column in TRIAL_STATE]
_state = attrgetter(*(column.key for column in TRIAL_STATE))
_OWN_NAMES = [one.name for one in OWN_FIELDS]
_own_values = attrgetter(*_OWN_NAMES)


def _copy_of_state(trial: Trial) -> list[object]:
    return [list(value) if isinstance(value, list) else value for value in _state(trial)]


class Writes:
    """Few round trips matter, because the trial's lock is held across each of them.

    The methods may be called in any order. Each that uses the connection first waits for a
    statement still under way, and raises its error. With a `batch` they are a large import's, which
    holds no lock: the trial's row is left alone, and the totals have rows of their own.
    """

    def __init__(self, connection: Connection, trial: Trial, batch: int = 0) -> None:
        self.batch = batch
        self._connection = connection
        self._trial = trial
        self._stored_state = _copy_of_state(trial)
        self._sending: Future[Any] | None = None
        self._rows: defaultdict[Shape, list[dict[str, Any]]] = defaultdict(list)
        self._changed: dict[str, tuple[Participant | None, Participant]] = {}
        # How many times to add each to the stored totals. A tally is by day, site, measure and arm.
        self.tallies: defaultdict[tuple[int, str, str, int], int] = defaultdict(int)
        self.risk_changes: defaultdict[tuple[RiskPlace, RiskSums], int] = defaultdict(int)

    def add(self, table: Table, row: dict[str, Any]) -> None:
        """Columns that the row leaves out take the table's defaults."""
        self._rows[table, tuple(row)].append(row)

    def put_participant(self, old: Participant | None, new: Participant) -> None:
        earlier = self._changed.get(new.participant_id)
        self._changed[new.participant_id] = (earlier[0] if earlier else old, new)

    @property
    def any_waiting(self) -> bool:
        """Records, that is: totals do not count."""
        return bool(self._rows or self._changed)

    def idle_connection(self) -> Connection:
        """For a query that the rows still waiting here cannot affect."""
        sending, self._sending = self._sending, None
        if sending:
            sending.result()
        return self._connection

    def current_connection(self) -> Connection:
        """For a query that must see every write so far."""
        if self.any_waiting or self.tallies or self.risk_changes:
            self.send()
        return self.idle_connection()

    def send(self) -> None:
        """Store all that is waiting, and the trial's row as it now stands."""
        self._stage_totals()
        statement, values = self._pack()
        direct.run(self.idle_connection(), statement, values)

    def send_in_background(self, then: Callable[[Connection], Answer]) -> Future[Answer]:
        """Let Postgres store the waiting records, and `then` answer a query, while work goes on."""
        # Totals wait on while few, as most are soon added to.
        if len(self.tallies) + len(self.risk_changes) > _MOST_WAITING_TOTALS:
            self._stage_totals()
        packed = self._pack() if self.any_waiting else None
        connection = self.idle_connection()

        def work() -> Answer:
            if packed:
                direct.run(connection, *packed)
            return then(connection)

        sender = ThreadPoolExecutor(1)
        self._sending = sending = sender.submit(work)
        sender.shutdown(wait=False)
        return sending

    def _pack(self) -> tuple[str, dict[str, Any]]:
        self._stage_participants()
        trial, shapes = self._trial, tuple(self._rows)
        values: dict[str, Any] = {
            f"rows_{at}": to_json(rows).decode() for at, rows in enumerate(self._rows.values())
        }
        # Only what has changed, or Postgres would compress the design and the fit anew each time.
        was, self._stored_state = self._stored_state, _copy_of_state(trial)
        pairs = () if self.batch else zip(_STATE_NAMES, was, self._stored_state, strict=True)
        state = {name: new for name, old, new in pairs if new != old}
        values.update(trial=trial.trial, state=to_json([state]).decode())
        self._rows.clear()
        return batched_write(shapes, tuple(state)), values

    def _stage_participants(self) -> None:
        replaced: defaultdict[Table, list[str]] = defaultdict(list)
        for who, (old, new) in self._changed.items():
            if old is None or _own_values(old) != _own_values(new):
                row = dict(zip(_OWN_NAMES, _own_values(new), strict=False), likeness=likeness(who))
                self.add(tables.participants, row)
            stored = old.allocations if old else ()
            for index, made in enumerate(new.allocations):
                if index >= len(stored):
                    row = made._asdict()
                    row.update(participant_id=who, crossover=index > 0)
                    self.add(tables.allocations, row)
                elif made != stored[index]:
                    self._correct_allocation(who, index, made)
            for reports in REPORT_LISTS:
                had, has = getattr(old, reports.name, ()), getattr(new, reports.name)
                if has != had:
                    table = tables.SCHEMA.tables[reports.name]
                    if had:
                        replaced[table].append(who)
                    for one in has:
                        self.add(table, dict(one._asdict(), participant_id=who))
        self._changed.clear()
        for table, ids in replaced.items():
            theirs = (table.c.trial == self._trial.trial, table.c.participant_id.in_(ids))
            self.idle_connection().execute(delete(table).where(*theirs))

    def _correct_allocation(self, who: str, index: int, made: Allocation) -> None:
        """Postgres refuses this for an allocation that plts drew."""
        own = tables.allocations.c
        theirs = (own.trial == self._trial.trial, own.participant_id == who)
        changed = update(tables.allocations).where(*theirs, own.crossover == (index > 0))
        self.idle_connection().execute(changed.values(made._asdict()))

    def _stage_totals(self) -> None:
        for key, count in self.tallies.items():
            if count:
                day, site, measure, arm = key
                row = {"day": day, "site": site, "measure": measure, "arm": arm, "count": count}
                self.add(tables.tallies, row | {"batch": self.batch})
        totals = RiskTotals()
        for (place, each), times in self.risk_changes.items():
            totals.add(place, each, times)
        for place, sums in totals.items():
            if any(sums):
                self.add(
                    tables.risk_changes,
                    dict(zip(_RISK, (*place, *sums), strict=True), batch=self.batch),
                )
        self.tallies.clear()
        self.risk_changes.clear()


class DiscardedWrites(Writes):
    """For a dry run: whatever would be sent is forgotten."""

    def send(self) -> None:
        for waiting in (self._rows, self._changed, self.tallies, self.risk_changes):
            waiting.clear()

    def send_in_background(self, then: Callable[[Connection], Answer]) -> Future[Answer]:
        self.send()
        return super().send_in_background(then)
