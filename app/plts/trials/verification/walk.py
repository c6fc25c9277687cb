"""Walking a trial's audit trail from its first entry, checking every record on the way."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from plts.contract.replies import Verification
from plts.records.fields import read_record
from plts.records.participant import Allocation, Dose, Participant
from plts.records.trial import Change, Entry
from plts.refusals.requests import RequestRefusal
from plts.store import audit, changes
from plts.store.database import Database
from plts.store.participants import find_participants
from plts.store.trials import all_trials, read_trial
from plts.trials.access import ADMINISTRATOR, STATISTICIANS, Caller
from plts.trials.ledger import audit_format
from plts.trials.ledger.audit_format import read_part, read_participant
from plts.trials.ledger.register import read_register
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.life_cycle import trial_number
from plts.trials.participant.dosing import product
from plts.trials.participant.spells import cohort_of, entry_time, stratum_of
from plts.trials.verification.accounts import check_accounts
from plts.trials.verification.corrected_arms import CorrectedArms
from plts.trials.verification.current_state import check_current_state
from plts.trials.verification.history import History
from plts.trials.verification.mismatch import MALFORMED, Mismatch, expect
from plts.trials.verification.rebuilt import CaseTime

_HEAD = r"[1-9][0-9]{0,14}:[0-9a-f]{64}"
_ILL_FORMED = "a field is empty or holds a line feed, so text may have moved between its fields"


def verify(database: Database, caller: Caller, lodged_head: str | None = None) -> Verification:
    """`lodged_head` is a NUMBER:HASH kept elsewhere, which the trail must still contain.

    The result names records but never an arm, so it is no unblinded read.
    """
    caller.require(STATISTICIANS, "verify the trial")
    if lodged_head is not None and not re.fullmatch(_HEAD, lodged_head):
        raise RequestRefusal.invalid_head()
    with database.snapshot() as connection:
        trial, mismatch = read_trial(connection, caller.trial), None
        walk = _Walk(lodged_head)
        try:
            snapshot = TrialSnapshot(connection, trial, caller)
            # What is stored, not what this worker remembers.
            snapshot.use_register(read_register(connection, trial))
            walk.run(snapshot)
        except Mismatch as found:
            mismatch = f"{walk.place}: {found}."
        except MALFORMED:
            mismatch = f"{walk.place}: a record is malformed."
    return Verification(
        trial=trial.id,
        ok=mismatch is None,
        entries=walk.entries,
        allocations=walk.allocations,
        head=f"{walk.entries}:{walk.head}" if walk.entries else None,
        mismatch=mismatch,
    )


def verify_directly(database: Database, trial_id: str, lodged_head: str | None) -> Verification:
    """For someone who holds the database itself, and so needs no key."""
    number = trial_number(database, ADMINISTRATOR, trial_id)
    return verify(database, Caller("verifier", "statistician", number), lodged_head)


def verify_all(database: Database) -> list[Verification]:
    with database.snapshot() as connection:
        trials = all_trials(connection)
    return [verify_directly(database, trial.id, None) for trial in trials]


class _Walk:
    def __init__(self, lodged_head: str | None) -> None:
        number, _, self._lodged_hash = (lodged_head or "0:").partition(":")
        self._lodged_number = int(number)
        self._entry: Entry | None = None
        self._change: Entry | Change | None = None
        self._sequence: int | None = None
        # The doses of those whose deviation shows only in their sealed fields.
        self._products: dict[str, tuple[Dose, ...]] = {}
        self.entries, self.allocations, self.head = 0, 0, ""

    @property
    def place(self) -> str:
        if self._entry is None or self._change is None:
            return f"{'After the last' if self.entries else 'Before the first'} audit entry"
        about = [self._change.action]
        if self._change is not self._entry:
            about.insert(0, f"change {self._change.number} of its import")
        if self._change.participant_id:
            about.append(f"participant {self._change.participant_id}")
        if self._sequence:
            about.append(f"allocation {self._sequence}")
        return f"Audit entry {self._entry.number} ({', '.join(about)})"

    def run(self, snapshot: TrialSnapshot) -> None:
        connection, trial = snapshot.connection, snapshot.trial
        self._snapshot, self._arms = snapshot, CorrectedArms(snapshot)
        self._history = History(snapshot, list(set(_case_times(snapshot, self._arms))))
        batches = changes.large_imports(connection, trial.trial)
        with_imports = bool(batches)
        for page in audit.entry_pages(connection, trial.trial, audit.Filter()):
            stored = self._participants_in(page)
            span = (page[0].number, page[-1].number)
            neighbours = changes.neighbours(
                connection, trial.trial, *span, with_imports=with_imports
            )
            for entry in page:
                self._entry, self._change, self._sequence = entry, entry, None
                self._check_link(entry)
                self._history.follow_notices(entry)
                if entry.number in neighbours:
                    self._check_change(entry, stored, *neighbours[entry.number])
                elif entry.action == "import" and "changes" in read_part(entry.new):
                    self._check_import(entry, batches.pop(entry.number, 0))
                else:
                    self._history.follow_trial_entry(entry, self.head)
                self.entries, self.head = entry.number, entry.hash
                self.allocations = self._history.numbered
        self._entry = None
        expect(
            self.entries >= self._lodged_number,
            f"the trail ends at entry {self.entries}, before the lodged head",
        )
        expect(
            (self.entries, self.head) == (trial.last_entry, trial.head),
            f"the trail ends at entry {self.entries}, not at the trial's head, {trial.last_entry}",
        )
        expect(not batches, "an import is stored that the trail does not have")
        check_current_state(snapshot, self._history)
        check_accounts(connection, self._history.settings.access_log_heads)

    def _participants_in(self, page: Sequence[Entry | Change]) -> dict[str, Participant]:
        ids = (entry.participant_id for entry in page if entry.participant_id)
        return find_participants(self._snapshot.connection, self._snapshot.trial.trial, ids)

    def _check_import(self, entry: Entry, batch: int) -> None:
        connection, trial = self._snapshot.connection, self._snapshot.trial.trial
        count, head = 0, ""
        for page in changes.import_pages(connection, trial, batch):
            stored = self._participants_in(page)
            span = (page[0].number, page[-1].number)
            neighbours = changes.neighbours_in_import(connection, trial, entry.number, batch, *span)
            for change in page:
                self._change = change
                expect(audit_format.well_formed(change), _ILL_FORMED)
                self._check_change(change, stored, *neighbours[change.number])
                count, head = count + 1, audit_format.link_in_import(head, change)
        self._change, said = entry, read_part(entry.new)
        same = (count, head) == (said["changes"], said["changes_hash"])
        expect(same, "its changes do not match their hash")

    def _check_link(self, entry: Entry) -> None:
        expect(entry.number == self.entries + 1, f"entry {self.entries + 1} is missing")
        expect(entry.hash == audit_format.link(self.head, entry), "it does not match its hash")
        expect(audit_format.well_formed(entry), _ILL_FORMED)
        if entry.number == self._lodged_number:
            same = entry.hash == self._lodged_hash
            expect(same, "the lodged head differs, so the trail was rewritten here or earlier")

    def _check_change(
        self, entry: Entry | Change, people: dict[str, Participant], follows: bool, latest: bool
    ) -> None:
        stored = people.get(entry.participant_id or "")
        if stored is None:
            raise Mismatch("the participant's record is missing")
        expect(follows, "its old values are not those that the previous change left")
        who = stored.participant_id
        old = (
            read_participant(who, entry.old, self._arms.in_force(stored))[0] if entry.old else None
        )
        if entry.action == "correct":
            self._arms.follow(stored, entry.sealed)
        new, sequences = read_participant(who, entry.new or "", self._arms.in_force(stored))
        if len(sequences) > (len(old.allocations) if old else 0):
            self._sequence = sequences[-1]
            expect(len(sequences) == len(new.allocations), "the allocation is missing")
            _check_sealed(entry, new)
        new = audit_format.with_sealed_fields(new, entry.sealed)
        # An entry's `old` has no sealed fields, and a per-protocol endpoint depends on them.
        if old and who in self._products:
            old = old._replace(doses=self._products.pop(who))
        if not latest and any(
            dose.held_by or dose.arm not in (None, product(new, dose.crossover))
            for dose in new.doses
        ):
            self._products[who] = new.doses
        if latest and new != stored:
            raise Mismatch(f"the stored record differs from the trail in {_differing(new, stored)}")
        self._history.follow_change(entry.action, old, new)


def _check_sealed(entry: Entry | Change, participant: Participant) -> None:
    audited = read_record(Allocation, read_part(entry.sealed)["allocation"])
    stored = participant.allocations[-1]
    if audited != stored:
        raise Mismatch(
            f"the stored allocation differs from the trail in {_differing(audited, stored)}"
        )


def _differing(one: NamedTuple, other: NamedTuple) -> str:
    pairs = zip(one._fields, one, other, strict=True)
    return " and ".join(name for name, left, right in pairs if left != right)


def _case_times(snapshot: TrialSnapshot, arms: CorrectedArms) -> Iterator[CaseTime]:
    """Every place where a case may ever have been counted."""
    connection, trial = snapshot.connection, snapshot.trial.trial
    for page in changes.records_with_infections(connection, trial):
        stored = find_participants(connection, trial, (who for who, _ in page))
        for who, text in page:
            # The walk names a malformed entry when it gets there.
            with suppress(*MALFORMED):
                for allocations in arms.every_version(stored[who]):
                    yield from _of_record(snapshot, read_participant(who, text, allocations)[0])


def _of_record(snapshot: TrialSnapshot, record: Participant) -> Iterator[CaseTime]:
    design, calendar = snapshot.design, snapshot.calendar.of(record)
    for index in range(len(record.allocations)):
        day = calendar.day(entry_time(record, index, design))
        place = (cohort_of(record, index, day, design), stratum_of(record, design))
        yield from ((*place, calendar.tick(one.infected_at)) for one in record.infections)
