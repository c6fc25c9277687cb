"""The fit that an allocation uses: the latest, or that of its period's first allocation."""

from typing import NamedTuple

from plts.records.trial import Notice
from plts.store import tables
from plts.store.trials import fits_of_period, read_fit
from plts.trials.allocation import draws
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger


class Fit(NamedTuple):
    number: int
    text: str


def fit_for(ledger: Ledger, day: int) -> Fit:
    """The fit for an allocation on this day. A new one is made from the risk sets, and stored."""
    trial, period = ledger.trial, draws.period_of(ledger.design, day)
    if found := stored_fit(ledger, day):
        return found
    table = ledger.risk.pooled_table()
    trial.fit = draws.fit_json(ledger.design, table.sets, table.loss)
    if not _converged(trial.fit) and _converged(
        read_fit(ledger.connection, trial.trial, trial.last_fit)
    ):
        ledger.trail.notify(Notice("fit_failed"))
    trial.last_fit += 1
    row = {"number": trial.last_fit, "fit": trial.fit, "fitted_at": trial.now, "period": period}
    ledger.writes.add(tables.fits, row)
    if period is not None:
        ledger.period_fits[period].append((trial.last_fit, trial.fit))
    return Fit(trial.last_fit, trial.fit)


def stored_fit(snapshot: TrialSnapshot, day: int) -> Fit | None:
    """None if an allocation on this day would need a new one."""
    trial, period = snapshot.trial, draws.period_of(snapshot.design, day)
    if period is None:
        return None if trial.fit is None else Fit(trial.last_fit, trial.fit)
    if period not in snapshot.period_fits:
        made = fits_of_period(snapshot.lookup_connection, trial.trial, period)
        snapshot.period_fits[period] = made
    for number, text in snapshot.period_fits[period][-1:]:
        # A fit from before an arm was opened says nothing of that arm.
        if len(draws.parse_fit(text)[0].theta) == len(snapshot.design.arms):
            return Fit(number, text)
    return None


def _converged(fit: str | None) -> bool:
    return fit is None or bool(draws.parse_fit(fit)[0].converged)
