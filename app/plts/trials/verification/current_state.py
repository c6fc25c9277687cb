"""Checking that all which the service acts on today is what the audit trail leads to."""

from collections.abc import Iterator

from plts.contract.lookalikes import likeness
from plts.records.trial import RiskPlace, parse_design
from plts.stats.cohorts import EVERYONE
from plts.store import keys, participants, totals, trials
from plts.store.holds import trial_holds
from plts.store.notices import every_notice
from plts.trials.ledger.audit_format import read_part, write_key, write_zones
from plts.trials.ledger.risk_table import pooled_table, read_tables
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.spells import MODEL
from plts.trials.verification.history import History
from plts.trials.verification.mismatch import Mismatch, expect
from plts.trials.verification.settings import Settings

Pairs = Iterator[tuple[str, object, object]]  # a name, what is stored, and what is due


def check_current_state(snapshot: TrialSnapshot, history: History) -> None:
    connection, trial = snapshot.connection, snapshot.trial
    if trial.inherited is not None:
        history.settings.inherit(read_part(trial.inherited), trial.head)
        history.check_upgrade(read_part(trial.inherited))
    for pairs in (_settings(snapshot, history.settings), _counts(snapshot, history)):
        for name, stored, due in pairs:
            expect(stored == due, f"the stored {name} is not what the trail leads to")
    _check_risk_sets(snapshot, history)
    for rows in participants.likeness_pages(connection, trial.trial):
        expect(
            all(likeness(who) == stored for who, stored in rows), "an ID's stored likeness is wrong"
        )
    if trial.fit is not None:
        try:
            history.check_fit(trial.fit)
            expect(trial.fit == trials.read_fit(connection, trial.trial, trial.last_fit), "")
        except Mismatch:
            raise Mismatch("the fit kept for the next allocation is not the records'") from None


def _settings(snapshot: TrialSnapshot, due: Settings) -> Pairs:
    connection, trial = snapshot.connection, snapshot.trial
    versions = trials.design_versions(connection, trial.trial)
    yield "status", trial.status, due.status
    yield "time of creation", trial.created_at, due.created_at
    yield "time of the lock", trial.locked_at, due.locked_at
    yield "final day", trial.final_day, due.final_day
    yield "mark of a restore", trial.lost_since, due.lost_since
    yield "secret", (trial.secret, due.unused_secrets), (due.secret, {})
    yield "design", (trial.design_version, trial.design), (len(due.versions), due.design)
    yield (
        "list of design versions",
        {row.version: (parse_design(row.design), row.reason, row.created_at) for row in versions},
        dict(enumerate(due.versions, 1)),
    )
    yield (
        "list of keys",
        {
            key.id: write_key(key) | {"created_at": key.created_at, "revoked_at": key.revoked_at}
            for key in keys.trial_keys(connection, trial.trial)
        },
        due.keys,
    )
    yield "register of sites", (snapshot.register.sites, trial.register), (due.sites, due.register)
    stored = {one.id: one for one in trial_holds(connection, trial.trial)}
    yield "list of holds", (stored, trial.holds), (due.holds.by_id, due.holds_entry)
    yield "list of time zones", write_zones(snapshot.register.rules), due.zones


def _counts(snapshot: TrialSnapshot, due: History) -> Pairs:
    connection, trial = snapshot.connection, snapshot.trial
    recommended = trials.recommendations(connection, trial.trial)
    yield (
        "number of participants",
        participants.count_participants(connection, trial.trial),
        due.participants,
    )
    yield (
        "number of allocations and crossovers",
        participants.count_allocations(connection, trial.trial),
        (due.randomised, due.crossovers),
    )
    marked = participants.duplicates_of(connection, trial.trial)
    yield "number of duplicates", trial.duplicates, len(marked)
    yield "number of people randomised", trial.randomised, due.randomised
    yield (
        "list of recommendations",
        {(row.rule, row.arm): (row.day, row.recorded_at) for row in recommended},
        due.recommendations,
    )
    yield "list of notices", every_notice(connection, trial.trial), due.notices
    yield "day of the last look", trial.last_look, due.last_look
    yield "last sequence number", trial.last_sequence, due.sequence
    # A blinded crossover that keeps its arm may have made a fit that no draw has used.
    last_fit = max(trial.last_fit, due.last_fit)
    yield (
        "list of fits",
        (trial.last_fit, *trials.count_fits(connection, trial.trial)),
        (last_fit,) * 3,
    )
    periods = [period for period, _ in due.period_fits]
    yield "list of the periods' fits", trials.periods_of_fits(connection, trial.trial), periods
    yield "count of allocations by arm", trial.allocated, due.allocated
    yield "count at risk by arm", trial.followed, due.followed
    yield "table of tallies", totals.all_tallies(connection, trial.trial), +due.tallies


def _check_risk_sets(snapshot: TrialSnapshot, history: History) -> None:
    connection, trial, arms = snapshot.connection, snapshot.trial, len(snapshot.design.arms)
    pooled, numbers = (
        pooled_table(connection, trial),
        totals.endpoints_with_tables(connection, trial.trial),
    )
    sound = (
        history.risk.equals({EVERYONE: pooled}, arms)
        and (trial.last_case, pooled.loss) == (pooled.last_case, history.loss)
        and trial.latest_further_case == history.latest_further_case
    )
    for endpoint in {*numbers, *history.cohorts}:
        tables = read_tables(connection, trial, endpoint)
        if endpoint == MODEL:
            del tables[EVERYONE]
        rebuilt = history.cohorts.get(endpoint)
        sound &= rebuilt.equals(tables, arms) if rebuilt else endpoint == MODEL and not tables
        sound &= not any(any(one.loss) for one in tables.values())
    expect(sound, "the stored risk sets are not what the trail leads to")
    width = len(RiskPlace._fields)
    for page in totals.risk_change_pages(connection, trial.trial, None):
        for row in page:
            history.risk_changes.add(tuple(row[:width]), row[width:], -1)
    expect(history.risk_changes.balanced, "the stored entries and exits are not the trail's")
