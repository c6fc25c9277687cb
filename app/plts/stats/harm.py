"""The rule for harm: how much likelier a vaccine's cases are if it raises the risk."""

from math import log

import numpy as np
from scipy.special import logsumexp

from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.pair_likelihood import PairLikelihood, pairs_of
from plts.stats.row_changes import Revision

HAZARD_RATIOS = (1.5, 2, 3, 5, 10)
_GAPS = np.log([1, *HAZARD_RATIOS])


class HarmMonitor:
    """Weighs the evidence of harm in R replicates, redoing at each look only the changed rows."""

    def __init__(self, replicates: int, arms: int) -> None:
        self._replicates, self._vaccines = replicates, arms - 1
        # The pairs with the control come first.
        self._wanted = np.repeat(pairs_of(arms)[0, :, None] == 0, replicates, axis=1)
        self._on_grid = np.zeros((self._vaccines * replicates, len(_GAPS)))

    def update(self, revision: Revision) -> Floats:
        """[R, K]: the log of each arm's mean likelihood ratio against no effect."""
        for sign, rows in ((-1.0, revision.gone), (1.0, revision.new)):
            if len(rows.replicate):
                likelihood = PairLikelihood(rows, self._replicates, self._wanted)
                self._on_grid[likelihood.comparisons] += sign * likelihood.on_grid(_GAPS)
        mean = logsumexp(self._on_grid[:, 1:], axis=1) - np.log(len(HAZARD_RATIOS))
        by_vaccine = (mean - self._on_grid[:, 0]).reshape(self._vaccines, self._replicates)
        return np.column_stack([np.zeros(self._replicates), by_vaccine.T])


def log_harm_ratios(at_risk: Ints, cases: Ints) -> Floats:
    """[K], from one trial's rows `[J, K]`."""
    ratios: Floats = HarmMonitor(1, cases.shape[-1]).update(Revision.initial(at_risk, cases))[0]
    return ratios


def shows_harm(log_ratios: Floats, harm_alpha: float) -> Bools:
    """Whether the rule is met, from the logs of the mean likelihood ratios."""
    return log_ratios >= -log(harm_alpha)
