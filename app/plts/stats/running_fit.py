"""The posterior of many replicates whose risk sets keep changing, refitted only where they have."""

import numpy as np

from plts.design import Design
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.posterior import Posterior, fit_posterior
from plts.stats.row_changes import Rows

# A longer guess comes from an arm with hardly any cases, where one Newton step overshoots.
_LONGEST_GUESS = 1.0
# Tables are fitted in parts of about this many cells, which stay in the processor's cache.
_CELLS_AT_ONCE = 1 << 17


class RunningFit:
    """Refits posteriors as `fit_posterior` does, but starts each search close to its end."""

    def __init__(self, design: Design, replicates: int) -> None:
        arms = len(design.arms)
        self._design = design
        self._fit = Posterior(
            theta=np.zeros((replicates, arms)),
            covariance=np.zeros((replicates, arms, arms)),
            log_likelihood=np.zeros(replicates),
            events=np.zeros(replicates, dtype=np.int64),
            converged=np.zeros(replicates, dtype=bool),
        )
        self._score = np.zeros((replicates, arms))  # of the changes since the fit, at its mode
        self._stale = np.ones(replicates, dtype=bool)
        self._begun = False

    def note(self, changed: Ints, new: Rows | None = None, gone: Rows | None = None) -> None:
        """Mark replicates as `changed`. The cases gained and lost only guide the next start."""
        self._stale[changed] = True
        for sign, rows in ((-1, gone), (1, new)):
            if self._begun and rows and len(rows.replicate):
                arms, score = rows.cases.shape[1], sign * self._score_of(rows)
                cells = rows.replicate[:, None] * arms + np.arange(arms)
                np.add.at(self._score.reshape(-1), cells.ravel(), score.ravel())

    def posterior(self, at_risk: Ints, cases: Ints, chosen: Bools) -> Posterior:
        """The fit of the replicates `chosen[R]`, whose tables `[R, J, K]` are now these."""
        due = np.flatnonzero(chosen & self._stale)
        size = max(1, _CELLS_AT_ONCE // max(cases[0].size, 1))
        for part in np.array_split(due, -(-len(due) // size)) if len(due) else ():
            fit = fit_posterior(
                at_risk[part],
                cases[part],
                prior_sd=self._design.prior_sd,
                ties=self._design.ties,
                start=self._guess(part) if self._begun else None,
            )
            self._fit.put(part, fit)
        self._score[due], self._stale[due], self._begun = 0, False, True
        return self._fit.select(chosen)

    def _score_of(self, rows: Rows) -> Floats:
        """[N, K]: expected less observed cases. Only the start depends on it, so ties may pass."""
        hazard = rows.at_risk * np.exp(-np.clip(self._fit.theta[rows.replicate], -300, 300))
        scale = np.einsum("nk->n", rows.cases) / np.einsum("nk->n", hazard)
        score: Floats = hazard * scale[:, None] - rows.cases
        return score

    def _guess(self, replicates: Ints) -> Floats:
        step = np.vecdot(self._fit.covariance[replicates], self._score[replicates, None, :])
        short = np.vecdot(step, step) < _LONGEST_GUESS**2
        guess: Floats = self._fit.theta[replicates] + step * short[:, None]
        return guess
