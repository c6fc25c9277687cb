"""Cox's partial likelihood when arm k, the only covariate, has hazard h0(t) exp(-theta_k)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from plts.stats.arrays import Bools, Floats, Ints

Ties = Literal["breslow", "efron"]


@dataclass(frozen=True)
class PartialLikelihood:
    """R replicates of -cases . theta - sum over n of weight[n] log(exposed[:, n] . exp(-theta)).

    Both tie methods take this form. Breslow's has a term for each row of the risk sets, weighted
    by its cases; Efron's has one for each case.
    """

    exposed: Floats  # [R, K, N]
    weight: Floats  # [R, N]
    cases: Floats  # [R, K]

    @classmethod
    def of(cls, at_risk: Ints, cases: Ints, ties: Ties) -> "PartialLikelihood":
        """From risk sets [R, J, K]."""
        counts = cases.astype(float)
        weight = counts @ np.ones(cases.shape[-1])
        totals = np.ones(cases.shape[-2]) @ counts
        if ties == "efron":
            at_risk_by_term, weight = _efron_terms(at_risk, cases)
            exposed = at_risk_by_term.swapaxes(1, 2).copy()
        else:
            exposed = at_risk.swapaxes(1, 2).astype(float, order="C")
        # A term of weight 0 may have no one at risk; this keeps its logarithm finite.
        exposed[:, 0] += weight == 0
        return cls(exposed, weight, totals)

    def select(self, replicates: Bools) -> "PartialLikelihood":
        """The same for some of the replicates."""
        return PartialLikelihood(
            self.exposed[replicates], self.weight[replicates], self.cases[replicates]
        )

    def at(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The log likelihood [R], score [R, K] and information [R, K, K] at theta [R, K]."""
        ones = np.ones(theta.shape[1])
        # Only differences matter, and centring keeps the exponentials in range.
        centred = theta - (theta @ ones / len(ones))[:, None]
        hazard = np.exp(-centred)
        total = (hazard[:, None, :] @ self.exposed)[:, 0]
        value = -np.vecdot(self.cases, centred) - np.vecdot(self.weight, np.log(total))

        # together[j, k] sums, over the terms, weight * (j's share of the hazard) * (k's share).
        scaled = self.exposed * (self.weight / total**2)[:, None, :]
        together = scaled @ self.exposed.swapaxes(1, 2)
        together *= hazard[:, :, None] * hazard[:, None, :]
        score = together @ ones - self.cases

        # Rows of the information sum to 0. Building its diagonal from that avoids the cancellation
        # in share * (1 - share) when one arm holds nearly all the hazard.
        information = -together
        diagonal = np.einsum("rkk->rk", information)
        diagonal[:] = 0
        diagonal[:] = -(information @ ones)
        return value, score, information


def _efron_terms(at_risk: Ints, cases: Ints) -> tuple[Floats, Floats]:
    """The i-th of d tied cases sees the risk set less i/d of each. Pads with terms of weight 0."""
    replicates, _, arms = cases.shape
    tied = cases.sum(axis=2)
    events = tied.sum(axis=1)
    replicate, row = (np.repeat(index, tied[tied > 0]) for index in np.nonzero(tied))
    term = np.arange(len(row)) - (np.cumsum(events) - events)[replicate]
    rank = term - (np.cumsum(tied, axis=1) - tied)[replicate, row]
    gone = (rank / tied[replicate, row])[:, None] * cases[replicate, row]

    exposed = np.zeros((replicates, events.max(initial=0), arms))
    weight = np.zeros(exposed.shape[:2])
    exposed[replicate, term] = at_risk[replicate, row] - gone
    weight[replicate, term] = 1
    return exposed, weight
