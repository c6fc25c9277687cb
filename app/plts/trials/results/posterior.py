"""The posterior as it stands, and what it would allocate next."""

from collections.abc import Iterator

import numpy as np

from plts.contract.replies import WarningDetail
from plts.contract.results import ArmPosterior, Posterior
from plts.design import Design
from plts.errors import Fault
from plts.refusals.designs import DesignWarning
from plts.stats.best import log_prob_best
from plts.stats.posterior import Posterior as Fit
from plts.store.database import Database
from plts.store.totals import completions_before
from plts.trials.access import RESULT_READERS, Caller
from plts.trials.allocation import draws
from plts.trials.allocation.availability import standing_warnings
from plts.trials.allocation.design_risks import risks_of
from plts.trials.allocation.draws import has_vaccine
from plts.trials.allocation.fits import stored_fit
from plts.trials.allocation.trial_clock import last_tick, today
from plts.trials.ledger.risk_table import pooled_table
from plts.trials.ledger.site_names import refuse_other_spelling
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.results.comparisons import efficacy

_ALMOST_SURELY_NOT, _LARGE_SHARE = 0.01, 0.15
_FOR_THE_CONTROL = "Consider fixing the control's share. Close it only once a vaccine is proven."


def read_posterior(database: Database, caller: Caller, site: str | None = None) -> Posterior:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="posterior") as snapshot:
        if site is not None and site not in snapshot.design.site_arms:
            refuse_other_spelling(site, snapshot.design.site_arms, "site")
        return posterior_of(snapshot, site)


def posterior_of(snapshot: TrialSnapshot, site: str | None = None) -> Posterior:
    """`site` matters to the allocation probabilities where it stocks only some arms."""
    trial, design = snapshot.trial, snapshot.design
    table = pooled_table(snapshot.connection, trial)
    stored = trial.fit or draws.fit_json(design, table.sets, table.loss)
    fit, _ = draws.parse_fit(stored)
    steering = stored_fit(snapshot, today(snapshot)) if design.update == "cohort" else None
    text = steering.text if steering else stored
    shares, _ = draws.probabilities(trial.design_json, text, trial.allocated, site)
    if not has_vaccine(draws.offer(trial.design_json, trial.allocated, site)):
        shares = [0.0] * len(shares)
    best = np.exp(log_prob_best(fit.theta, fit.covariance))
    infections = table.sets.cases.sum(axis=0)
    ended = {}
    if design.follow_up_days:
        ended = completions_before(snapshot.connection, trial.trial, last_tick(snapshot))
    # A trial from an earlier release could not have had the fields that these warnings advise.
    risks = risks_of(design) if snapshot.first_format >= 3 else ()
    warnings = [*standing_warnings(snapshot), *risks, *_on_shares(design, fit, shares)]
    recruiting = trial.status in ("open", "paused")
    return Posterior(
        warnings=[*map(WarningDetail.of, warnings)] if recruiting else [],
        events=int(fit.events),
        log_likelihood=float(fit.log_likelihood),
        converged=bool(fit.converged),
        design_version=trial.design_version,
        arms=[
            ArmPosterior(
                arm=name,
                theta=fit.theta[arm],
                se=fit.se[arm],
                ve=efficacy(fit.theta[arm]),
                prob_best=best[arm],
                allocation_probability=shares[arm],
                enrolled=trial.allocated[arm],
                infections=int(infections[arm]),
                at_risk=trial.followed[arm] - ended.get(arm, 0),
                open=name not in design.closed_arms,
            )
            for arm, name in enumerate(design.arms)
        ],
    )


def _on_shares(design: Design, fit: Fit, shares: list[float]) -> Iterator[Fault]:
    """A warning of each arm that is almost surely not the best on offer, yet gets a large share."""
    offered = np.array(shares) > 0
    if offered.any() and fit.converged:
        best = np.exp(log_prob_best(fit.theta, fit.covariance, offered))
        by_design = design.control_share is not None or design.policy == "rct"
        for arm in range(by_design, len(shares)):
            if best[arm] < _ALMOST_SURELY_NOT and shares[arm] >= _LARGE_SHARE:
                advice = "Consider closing it." if arm else _FOR_THE_CONTROL
                yield DesignWarning.large_share_for_a_loser(
                    arm=design.arms[arm], share=shares[arm], advice=advice
                )
