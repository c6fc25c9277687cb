"""A large import: written beside the sites' work, and committed with the lock held for a moment."""

import secrets
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection

from plts.files.participant_rows import RowsByParticipant
from plts.records.trial import RiskTotals
from plts.stats.cohorts import EVERYONE
from plts.stats.tabulation import Changes, tabulate
from plts.store import tables
from plts.store.holds import trial_holds
from plts.store.participants import find_participants
from plts.store.sites import sites_in_use
from plts.store.totals import risk_change_pages
from plts.store.trials import read_trial
from plts.store.writes import Writes
from plts.trials.access import Caller
from plts.trials.allocation.looks import look_again_if_lapsed
from plts.trials.ledger.audit_format import read_corrected_allocation, read_participant
from plts.trials.ledger.entries_and_exits import as_changes
from plts.trials.ledger.holds import Holds
from plts.trials.ledger.risk_table import RiskTable, has_cohort_tables, write_tables
from plts.trials.ledger.transaction import Ledger, ledger_in
from plts.trials.participant.endpoints import stored_spells
from plts.trials.participant.spells import MODEL, risk_changes
from plts.trials.transfer.import_conflicts import StagedImport, changes_since, require_no_conflict

Tables = dict[int, dict[int, RiskTable]]  # by endpoint, and then by cohort

_COUNTS_OFF_THE_LOCK = 3


class _Stale(Exception):
    """A site's write has changed the risk sets since they were counted."""


def begin_import(connection: Connection, caller: Caller, file: RowsByParticipant) -> StagedImport:
    """A ledger without the lock, whose changes and totals go under a batch number of their own."""
    sites = sites_in_use(connection, caller.trial)
    trial = read_trial(connection, caller.trial)
    own = deepcopy(trial)
    own.head, own.last_entry, own.inherited = "", 0, None
    # The risk sets are counted afresh at the end, so no change needs to be known as backdated.
    own.last_case = own.latest_further_case = None
    ledger = Ledger(own, caller, Writes(connection, own, batch=1 + secrets.randbits(52)))
    # Not the worker's copy: without the lock, these may be newer than the trial's row.
    ledger.holds = Holds(trial_holds(connection, trial.trial))
    return StagedImport(ledger, file, trial, sites, was_empty=ledger.recorded_days is None)


def commit_import(staged: StagedImport, summary: dict[str, Any]) -> None:
    """Make the import part of the trial, or raise ImportConflict."""
    connection, caller = staged.ledger.connection, staged.ledger.caller
    loss = staged.ledger.risk.take_loss()
    for attempt in range(_COUNTS_OFF_THE_LOCK + 1):
        counted_at = read_trial(connection, caller.trial).last_entry
        counted = _count_tables(staged.ledger) if attempt < _COUNTS_OFF_THE_LOCK else None
        # Going back to the savepoint gives the lock up, and keeps all that is staged.
        with (
            suppress(_Stale),
            connection.begin_nested(),
            ledger_in(connection, caller, caller.trial) as ledger,
        ):
            require_no_conflict(ledger, staged)
            if counted and _moves_risk_sets(ledger, counted_at, _last_case(counted)):
                raise _Stale
            _add_to_trial(ledger, staged, counted or _count_tables(staged.ledger), loss, summary)
            return


def _add_to_trial(
    ledger: Ledger,
    staged: StagedImport,
    counted: Tables,
    loss: Counter[int],
    summary: dict[str, Any],
) -> None:
    trial, before, after = ledger.trial, staged.trial_at_start, staged.ledger.trial
    had = ledger.risk.pooled_table().loss
    counted[MODEL][EVERYONE].loss = [value + loss[arm] for arm, value in enumerate(had)]
    for endpoint, of_cohorts in counted.items():
        write_tables(ledger.connection, trial, endpoint, of_cohorts)
    latest = [one.latest_further_case for one in (trial, after)]
    trial.latest_further_case = max((one for one in latest if one is not None), default=None)
    for arm in range(len(had)):
        trial.allocated[arm] += after.allocated[arm] - before.allocated[arm]
        trial.followed[arm] += after.followed[arm] - before.followed[arm]
    trial.randomised += after.randomised - before.randomised
    trial.duplicates += after.duplicates - before.duplicates
    trial.fit = None
    ledger.trail.add_unblinded_reads(staged.ledger.trail.unblinded_reads)
    ledger.trail.notify(*staged.ledger.trail.pending_notices)
    ledger.trail.record(
        "import", new=summary | {"changes": after.last_entry, "changes_hash": after.head}
    )
    ledger.writes.add(
        tables.imports, {"batch": staged.ledger.writes.batch, "entry": trial.last_entry}
    )
    ledger.risk.cases_changed = staged.ledger.risk.cases_changed
    look_again_if_lapsed(ledger)


def _moves_risk_sets(ledger: Ledger, since: int, last_case: int | None) -> bool:
    """Whether changes since an entry alter a risk set. Entering after the last case does not."""
    entries, moves = list(changes_since(ledger, since)), RiskTotals()
    # Per protocol, a dose moves them by its product too, which an entry's `old` does not hold.
    per_protocol = any(one.population == "per_protocol" for one in ledger.further_endpoints)
    ids = (entry.participant_id or "" for entry in entries)
    stored = find_participants(ledger.connection, ledger.trial.trial, ids)
    for entry in entries:
        who = entry.participant_id or ""
        if read_corrected_allocation(entry.sealed) or (per_protocol and stored[who].doses):
            return True
        for sign, text in ((-1, entry.old), (1, entry.new)):
            record = read_participant(who, text, stored[who].allocations)[0] if text else None
            for spell in stored_spells(
                record, ledger.design, ledger.calendar, ledger.further_endpoints
            ):
                if spell.infected:
                    return True
                for place, sums in risk_changes(spell):
                    moves.add(place, sums, sign)
    return last_case is not None and any(
        place.time < last_case and any(sums) for place, sums in moves.items()
    )


def _last_case(counted: Tables) -> int | None:
    times = (table.last_case for tables in counted.values() for table in tables.values())
    return max((time for time in times if time is not None), default=None)


def _count_tables(staged: Ledger) -> Tables:
    """Count the risk sets afresh, from the trial's entries and exits and the import's own."""
    further = (one.number for one in staged.further_endpoints)
    endpoints = (MODEL, *(one for one in further if has_cohort_tables(staged.design, one)))
    return {one: tables for one in endpoints if (tables := _count_endpoint(staged, one))}


def _count_endpoint(staged: Ledger, endpoint: int) -> dict[int, RiskTable]:
    pages = risk_change_pages(staged.connection, staged.trial.trial, endpoint)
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

    counted = {EVERYONE: table(changes)} if endpoint == MODEL else {}
    if has_cohort_tables(staged.design, endpoint):
        # A crossover that is imported can leave a cohort without cases, so none is passed over.
        counted |= {one: table(changes.select(cohort == one)) for one in set(cohort.tolist())}
    return counted
