"""A trial at one moment, for dashboards and the committee's reports. Each is one snapshot."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from plts.contract.replies import DesignVersion, Progress, SiteSummary, TrialSummary
from plts.contract.requests import AnalysisOptions, CutOff, View
from plts.contract.results import Analysis, Posterior
from plts.contract.vaccine_results import Breakdown, Waning
from plts.design import Design
from plts.store.database import Database
from plts.store.participants import allocations_numbered
from plts.trials.access import EVERY_ROLE, PROGRESS_READERS, RESULT_READERS, Caller
from plts.trials.allocation.amendments import versions_of
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.recovery import sequence_runs
from plts.trials.results.analysis import analysis_of
from plts.trials.results.breakdown import Census
from plts.trials.results.closings import Closing, closings_of
from plts.trials.results.first_proofs import FirstProof, first_proofs
from plts.trials.results.populations import Scope, cut_off
from plts.trials.results.posterior import posterior_of
from plts.trials.results.progress import progress_of
from plts.trials.results.uncounted import uncounted_by_participant
from plts.trials.site_register import site_view
from plts.trials.views import trial_view

SAMPLED_ALLOCATIONS = 2000


class Heading(TrialSummary):
    """What every role may know of its trial. `now` and `timezone` are the caller's site's."""

    now: datetime
    site: SiteSummary | None
    site_names: list[str]
    held: str | None  # "trial" or "site", if all of the caller's dosing is on hold


@dataclass(frozen=True)
class OpenOverview:
    """Nothing by arm, whoever asks, for it is made to be passed on to blinded readers."""

    trial: Heading
    progress: Progress
    head: str
    cut_off: date | None


@dataclass(frozen=True)
class ClosedOverview(OpenOverview):
    """`shares` has each day's mean probability by arm. The posterior is always today's."""

    posterior: Posterior
    analysis: Analysis
    versions: list[DesignVersion]
    shares: dict[date, list[float]]
    uncounted: Counter[str]  # infections, by the code of the reason
    closings: list[Closing]
    proofs: list[FirstProof]

    @property
    def design(self) -> Design:
        return self.versions[-1].design


@dataclass(frozen=True)
class FullOverview(ClosedOverview):
    """With all that needs every participant read."""

    breakdown: Breakdown
    waning: Waning


def read_heading(database: Database, caller: Caller) -> Heading:
    caller.require(EVERY_ROLE, "read a trial")
    with open_snapshot(database, caller) as snapshot:
        return _heading(snapshot)


def read_open(database: Database, caller: Caller, view: CutOff) -> OpenOverview:
    caller.require(PROGRESS_READERS, "read the trial's progress")
    with open_snapshot(database, caller) as snapshot:
        return _open(snapshot, view)


def read_closed(database: Database, caller: Caller, view: View) -> ClosedOverview:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="results") as snapshot:
        return _closed(snapshot, view)


def read_full(database: Database, caller: Caller, view: View) -> FullOverview:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="breakdown") as snapshot:
        return full_overview(snapshot, view)


def full_overview(snapshot: TrialSnapshot, view: View) -> FullOverview:
    census = Census(Scope(snapshot, view))
    return FullOverview(
        **vars(_closed(snapshot, view)), breakdown=census.breakdown(), waning=census.waning()
    )


def _closed(snapshot: TrialSnapshot, view: View) -> ClosedOverview:
    last = view.as_of or date.max
    analysis, versions = analysis_of(snapshot, AnalysisOptions(**dict(view))), versions_of(snapshot)
    return ClosedOverview(
        **vars(_open(snapshot, view)),
        posterior=posterior_of(snapshot),
        analysis=analysis,
        versions=versions,
        closings=closings_of(snapshot, versions),
        proofs=[*first_proofs(snapshot, view, analysis)],
        shares={day: shares for day, shares in _daily_shares(snapshot).items() if day <= last},
        uncounted=Counter(
            one.not_counted.code
            for theirs in uncounted_by_participant(snapshot)
            for one in theirs
            if one.not_counted and one.infected_at.date() <= last
        ),
    )


def _heading(snapshot: TrialSnapshot) -> Heading:
    own = snapshot.caller.site
    calendar = snapshot.calendar.in_zone(snapshot.register.site(own).timezone)
    summary = dict(trial_view(snapshot.trial, snapshot.caller))
    holds = snapshot.holds.on(("trial", None), ("site", own))
    return Heading(
        **summary | {"arms": None, "timezone": calendar.timezone},
        now=calendar.local(snapshot.trial.now),
        site=site_view(snapshot, own) if own else None,
        site_names=[] if own else snapshot.register.names,
        held=holds[0].scope if holds else None,
    )


def _open(snapshot: TrialSnapshot, view: CutOff) -> OpenOverview:
    head = f"{snapshot.trial.last_entry}:{snapshot.trial.head}"
    until = cut_off(snapshot, view) if view.as_of else None
    return OpenOverview(_heading(snapshot), progress_of(snapshot, until), head, view.as_of)


def _daily_shares(snapshot: TrialSnapshot) -> dict[date, list[float]]:
    """From evenly spaced allocations, so that the work does not grow with the trial."""
    runs, arms = sequence_runs(snapshot), len(snapshot.design.arms)
    step = -(-sum(map(len, runs)) // SAMPLED_ALLOCATIONS) or 1
    numbers = [number for run in runs for number in run[::-step]]
    days: defaultdict[date, list[list[float]]] = defaultdict(list)
    for _, _, made in allocations_numbered(snapshot.connection, snapshot.trial.trial, numbers):
        if made.source == "drawn":
            not_yet_open = [0.0] * (arms - len(made.probabilities))
            day = snapshot.calendar.local(made.allocated_at).date()
            days[day].append(made.probabilities + not_yet_open)
    return {day: np.mean(days[day], axis=0).tolist() for day in sorted(days)}
