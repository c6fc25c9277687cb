"""The rows that a transaction has yet to write, sent to Postgres as one statement."""

from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, text

from plts.store import direct
from plts.store.records import Entry, Participant, Trial

_PARTICIPANT = Participant._fields[1:-2]
_TRIAL_STATE = (
    "status",
    "design_version",
    "last_sequence",
    "last_entry",
    "head",
    "last_fit",
    "last_case",
    "last_look",
    "allocated",
    "followed",
)
_MOST_WAITING_TOTALS = 50_000
_RISK = ("at_risk", "entry_days", "case_entry_days")


def _insert(table: str, conflict: str = "") -> str:
    rows = f"json_populate_recordset(NULL::{table}, %({table})s::json)"
    return f"INSERT INTO {table} SELECT * FROM {rows} {conflict}"


def _upsert(table: str, key: str, columns: tuple[str, ...], *, add: bool = False) -> str:
    changes = ", ".join(f"{c} = excluded.{c}" + (f" + {table}.{c}" if add else "") for c in columns)
    return _insert(table, f"ON CONFLICT (trial, {key}) DO UPDATE SET {changes}")


_STEPS = {
    "participants": _upsert("participants", "participant_id", _PARTICIPANT),
    "risk_changes": _upsert("risk_changes", "stratum, time, arm", _RISK, add=True),
    "tallies": _upsert("tallies", "day, site, measure, arm", ("count",), add=True),
    "recommendations": _insert("recommendations", "ON CONFLICT DO NOTHING"),
    **{name: _insert(name) for name in ("allocations", "infections", "audit", "fits", "designs")},
}


@cache
def _statement(tables: tuple[str, ...]) -> str:
    steps = ", ".join(f"new_{table} AS ({_STEPS[table]})" for table in tables)
    columns = ", ".join(_TRIAL_STATE)
    return f"""
        {"WITH " + steps if steps else ""}
        UPDATE trials SET ({columns}) = (
            SELECT {columns} FROM json_populate_record(NULL::trials, %(state)s::json)
        ), design = %(design)s, fit = %(fit)s WHERE trial = %(trial)s"""


class Writes:
    """Few round trips matter, because the trial's lock is held across each of them."""

    def __init__(self, connection: Connection, trial: Trial) -> None:
        self._connection = connection
        self._trial = trial
        self._sending: Future[object] | None = None
        self._rows: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        self._changed: dict[str, tuple[Participant | None, Participant]] = {}
        # (day, site, measure, arm) and (stratum, time, arm): what to add to the stored totals.
        self.tallies: defaultdict[tuple[int, str, str, int], int] = defaultdict(int)
        self.risk_changes: defaultdict[tuple[str, int, int], list[int]] = defaultdict(
            lambda: [0, 0, 0]
        )

    @property
    def connection(self) -> Connection:
        """The transaction's connection, once it has stored all that was sent."""
        self.wait()
        return self._connection

    def wait(self) -> None:
        sending, self._sending = self._sending, None
        if sending:
            sending.result()

    def add(self, table: str, row: dict[str, Any]) -> None:
        row["trial"] = self._trial.trial
        self._rows[table].append(row)

    def add_entry(self, fields: tuple[Any, ...], entry_hash: str) -> None:
        """`fields` are an `Entry`'s, up to its hash."""
        row = dict(zip(Entry._fields, fields, strict=False), hash=entry_hash)
        self.add("audit", row)

    def put_participant(self, old: Participant | None, new: Participant) -> None:
        earlier = self._changed.get(new.participant_id)
        self._changed[new.participant_id] = (earlier[0] if earlier else old, new)

    def send(self) -> None:
        self._stage_totals()
        statement, values = self._pack()
        direct.run(self.connection, statement, values)

    def send_behind(self) -> None:
        """Let Postgres store the waiting records while the caller works on the next ones."""
        # Totals wait on while few, as most are soon added to.
        if len(self.tallies) + len(self.risk_changes) > _MOST_WAITING_TOTALS:
            self._stage_totals()
        statement, values = self._pack()
        sender = ThreadPoolExecutor(1)
        self._sending = sender.submit(direct.run, self.connection, statement, values)
        sender.shutdown(wait=False)

    def _pack(self) -> tuple[str, dict[str, Any]]:
        self._stage_participants()
        trial = self._trial
        values: dict[str, Any] = {name: to_json(rows).decode() for name, rows in self._rows.items()}
        values["state"] = to_json({name: getattr(trial, name) for name in _TRIAL_STATE}).decode()
        values.update(trial=trial.trial, design=trial.design_json, fit=trial.fit)
        statement = _statement(tuple(sorted(self._rows)))
        self._rows.clear()
        return statement, values

    def _stage_participants(self) -> None:
        replaced = []
        for who, (old, new) in self._changed.items():
            if old is None or old[:-2] != new[:-2]:
                self.add("participants", dict(zip(new._fields, new[:-2], strict=False)))
            for index in range(len(old.allocations) if old else 0, len(new.allocations)):
                row = new.allocations[index]._asdict()
                row.update(participant_id=who, crossover=index > 0)
                self.add("allocations", row)
            if new.infections != (old.infections if old else ()):
                if old and old.infections:
                    replaced.append(who)
                for infection in new.infections:
                    self.add("infections", {"participant_id": who, **infection._asdict()})
        self._changed.clear()
        if replaced:
            query = "DELETE FROM infections WHERE trial = :trial AND participant_id = ANY(:ids)"
            self.connection.execute(text(query), {"trial": self._trial.trial, "ids": replaced})

    def _stage_totals(self) -> None:
        for (day, site, measure, arm), count in self.tallies.items():
            if count:
                row = {"day": day, "site": site, "measure": measure, "arm": arm, "count": count}
                self.add("tallies", row)
        for (stratum, time, arm), sums in self.risk_changes.items():
            if any(sums):
                row = {"stratum": stratum, "time": time, "arm": arm}
                self.add("risk_changes", row | dict(zip(_RISK, sums, strict=True)))
        self.tallies.clear()
        self.risk_changes.clear()
