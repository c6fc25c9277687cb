"""Making a staged import part of the trial, with the trial's lock held for a moment only."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from plts.stats.cohorts import EVERYONE
from plts.stats.tabulation import Changes, tabulate
from plts.store import audit, tables
from plts.store.changes import imports_any_of, large_imports
from plts.store.participants import find_participants
from plts.store.records import Entry, RiskTotals
from plts.store.totals import risk_change_pages
from plts.store.trials import read_trial
from plts.trials.ledger.audit_format import read_participant
from plts.trials.ledger.risk_table import RiskTable, has_cohort_tables, write_tables
from plts.trials.ledger.transaction import Ledger, ledger_in
from plts.trials.participant.spells import risk_changes, spells
from plts.trials.results.follow_up import as_changes
from plts.trials.transfer.unlocked import Staging

_COUNTS_OFF_THE_LOCK = 3


class ImportConflict(Exception):
    """Something that the import relied on was changed while it was staged."""


class _Stale(Exception):
    """A site's write has changed the risk sets since they were counted."""


def land(staged: Staging, summary: dict[str, Any]) -> None:
    connection, loss = staged.connection, staged.take_loss()
    for attempt in range(_COUNTS_OFF_THE_LOCK + 1):
        counted_at = read_trial(connection, staged.found.trial).last_entry
        counted = _count_tables(staged) if attempt < _COUNTS_OFF_THE_LOCK else None
        # Going back to the savepoint gives the lock up, and keeps all that is staged.
        with (
            suppress(_Stale),
            connection.begin_nested(),
            ledger_in(connection, staged.caller, staged.found.trial) as ledger,
        ):
            _require_unchanged(ledger, staged)
            if counted and _moves_risk_sets(ledger, counted_at, counted[EVERYONE].last_case):
                raise _Stale
            _take_in(ledger, staged, counted or _count_tables(staged), loss, summary)
            return


def _take_in(
    ledger: Ledger,
    staged: Staging,
    counted: dict[int, RiskTable],
    loss: Counter[int],
    summary: dict[str, Any],
) -> None:
    trial, before, after = ledger.trial, staged.found, staged.trial
    had = ledger.steering_table().loss
    counted[EVERYONE].loss = [value + loss[arm] for arm, value in enumerate(had)]
    write_tables(ledger.connection, trial, counted)
    for arm in range(len(had)):
        trial.allocated[arm] += after.allocated[arm] - before.allocated[arm]
        trial.followed[arm] += after.followed[arm] - before.followed[arm]
    trial.randomised += after.randomised - before.randomised
    trial.fit = None
    ledger.note_reads_of(staged)
    ledger.notify(*staged.held_notices)
    ledger.record("import", new=summary | {"changes": after.last_entry, "changes_hash": after.head})
    ledger.writes.add(tables.imports, {"batch": staged.batch, "entry": trial.last_entry})


def _require_unchanged(ledger: Ledger, staged: Staging) -> None:
    now, then = ledger.trial, staged.found
    touched = {entry.participant_id or "" for entry in _changes_since(ledger, then.last_entry)}
    if (
        (now.design_version, now.register, now.secret)
        != (then.design_version, then.register, then.secret)
        or (now.status != then.status and now.status in ("closed", "locked"))
        or max(large_imports(ledger.connection, now.trial), default=0) > then.last_entry
        or imports_any_of(ledger.connection, now.trial, staged.batch, touched)
    ):
        raise ImportConflict


def _changes_since(ledger: Ledger, number: int) -> Iterator[Entry]:
    for page in audit.entry_pages(ledger.connection, ledger.trial.trial, audit.Filter(), number):
        yield from (one for one in page if one.participant_id and one.action not in audit.READS)


def _moves_risk_sets(ledger: Ledger, since: int, last_case: int | None) -> bool:
    """A newcomer after the last case does not; a case, or anything dated before it, does."""
    entries, moves = list(_changes_since(ledger, since)), RiskTotals()
    ids = (entry.participant_id or "" for entry in entries)
    stored = find_participants(ledger.connection, ledger.trial.trial, ids)
    for entry in entries:
        who = entry.participant_id or ""
        for sign, text in ((-1, entry.old), (1, entry.new)):
            record = read_participant(who, text, stored[who].allocations)[0] if text else None
            for spell in spells(record, ledger.design, ledger.calendar):
                if spell.infected:
                    return True
                for place, sums in risk_changes(spell):
                    moves.add(place, sums, sign)
    return last_case is not None and any(
        place.time < last_case and any(sums) for place, sums in moves.items()
    )


def _count_tables(staged: Staging) -> dict[int, RiskTable]:
    """From one reading of every entry and exit: the trial's, and the import's own."""
    pages = risk_change_pages(staged.connection, staged.found.trial)
    changes, strata = as_changes(pages, by_cohort=True)
    sites = sorted({site for site, _ in strata})
    site_of = np.array([sites.index(site) for site, _ in strata], np.int64)
    cohort = np.array([cohort for _, cohort in strata], np.int64)[changes.stratum]
    changes = replace(changes, stratum=site_of[changes.stratum])
    arms = len(staged.design.arms)

    def table(of: Changes) -> RiskTable:
        sets = tabulate(of, arms).sets
        cells = np.column_stack([sets.stratum, sets.time, sets.at_risk, sets.cases])
        return RiskTable(sites, [0] * arms, cells)

    counted = {EVERYONE: table(changes)}
    if has_cohort_tables(staged.design):
        # A crossover that is imported can leave a cohort without cases, so none is passed over.
        counted |= {one: table(changes.select(cohort == one)) for one in set(cohort.tolist())}
    return counted
