"""Whether a large import, checked without the trial's lock, would fare the same if made now."""

from collections.abc import Iterator
from dataclasses import dataclass

from plts.files.participant_rows import RowsByParticipant
from plts.records.trial import Entry, Trial
from plts.store import audit
from plts.store.changes import imports_any_of, large_imports
from plts.store.sites import sites_in_use
from plts.trials.ledger.participant_cache import lookalikes_of
from plts.trials.ledger.site_names import close_name, other_spelling
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.doubts import FAR_DAYS


class ImportConflict(Exception):
    """Something that the import relied on has changed, so it must be checked afresh."""


@dataclass(frozen=True)
class StagedImport:
    """Rows that no one else sees until the transaction commits, and what they were checked against.

    The ledger's `trial` is a copy, whose head and last entry are those of the import's own chain.
    """

    ledger: Ledger
    file: RowsByParticipant
    trial_at_start: Trial
    sites_at_start: set[str]
    was_empty: bool


def require_no_conflict(locked: Ledger, staged: StagedImport) -> None:
    """Each check that the import made of other rows must still hold, now that it has the lock."""
    if locked.trial.last_entry == staged.trial_at_start.last_entry:
        return
    conflicts = (_of_the_trial, _of_participants, _of_site_names, _of_limits)
    if any(conflict(locked, staged) for conflict in conflicts):
        raise ImportConflict


def changes_since(ledger: Ledger, number: int) -> Iterator[Entry]:
    """The audit entries after this one that changed a participant."""
    for page in audit.entry_pages(ledger.connection, ledger.trial.trial, audit.Filter(), number):
        yield from (one for one in page if one.action in audit.CHANGES)


def _of_the_trial(locked: Ledger, staged: StagedImport) -> bool:
    now, then = locked.trial, staged.trial_at_start
    return (
        (now.design_version, now.register, now.secret)
        != (then.design_version, then.register, then.secret)
        or (now.holds != then.holds and not staged.file.fields.isdisjoint(("doses", "given_at")))
        or (now.status != then.status and now.status in ("closed", "locked"))
        or max(large_imports(locked.connection, now.trial), default=0) > then.last_entry
    )


def _of_participants(locked: Ledger, staged: StagedImport) -> bool:
    """Whether a site has changed someone the import writes, or corrected one it names."""
    changed, corrected, enrolled = set[str](), set[str](), set[str]()
    for entry in changes_since(locked, staged.trial_at_start.last_entry):
        who = entry.participant_id or ""
        changed.add(who)
        if entry.action in ("correct", "add_consent", "add_baseline"):
            corrected.add(who)
        if entry.old is None:
            enrolled.add(who)
    connection, trial = locked.connection, locked.trial.trial
    alike = {
        who for found in lookalikes_of(connection, trial, enrolled).values() for who, _ in found
    }
    batch = staged.ledger.writes.batch
    first, last = (locked.recorded_days if enrolled and staged.was_empty else None) or (0, 0)
    if last - first > FAR_DAYS:  # its dates would have been compared with theirs
        return True
    return staged.file.names_any_of(corrected) or imports_any_of(
        connection, trial, batch, changed | alike
    )


def _of_site_names(locked: Ledger, staged: StagedImport) -> bool:
    """Someone else may have brought in a slip for a site that the file names."""
    if locked.register.names:
        return False
    new = sites_in_use(locked.connection, locked.trial.trial) - staged.sites_at_start
    own = staged.ledger.accepted_sites
    return any(other_spelling(name, new) or close_name(name, new - own) for name in own)


def _of_limits(locked: Ledger, staged: StagedImport) -> bool:
    """Where both together reach a limit, the order of the import and the sites matters."""
    now, then, own = locked.trial, staged.trial_at_start, staged.ledger.trial
    design, everyone = locked.design, now.randomised + own.randomised - then.randomised
    if now.randomised != then.randomised and 0 < (design.max_participants or 0) <= everyone:
        return True
    for arm, name in enumerate(design.arms if now.allocated != then.allocated else ()):
        imported = own.allocated[arm] - then.allocated[arm]
        if imported and 0 < (design.cap(name) or 0) <= now.allocated[arm] + imported:
            return True
    # The locked count takes in the import's own rows, as it is made in their transaction.
    return any(
        0 < (locked.register.site(site).cap or 0) <= locked.randomised_at(site) != counted
        for site, counted in staged.ledger.randomised_by_site.items()
    )
