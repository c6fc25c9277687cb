"""A Cox model in which each vaccine's theta is a straight line in the time since its spell began.

At time t, a spell of arm k that began at u has the log hazard -(theta_k + slope_k (t - u)). That
splits into a part in t and a part in u, so a sum over a risk set is a running sum over the spells.
The fit then costs the spells plus the cases, not their product. Ties are Breslow's.
"""

from dataclasses import dataclass

import numpy as np

from plts.stats.arrays import Floats, Ints
from plts.stats.tabulation import Spells

# The slope is fitted by the year, where `prior_sd` is as weak for it as it is for theta.
_YEAR_DAYS = 365.0
_MOST_STEPS = 60
# Beyond a ratio of exp(this) between two people's weights, a running sum loses the smaller.
_WIDEST_EXPONENT = 25.0


@dataclass(frozen=True)
class WaningFit:
    """For each arm, the control's being 0: (theta, slope per day), and their covariance."""

    estimate: Floats  # [K, 2]
    covariance: Floats  # [K, 2, 2]
    converged: bool

    def at(self, arm: int, days: Floats) -> tuple[Floats, Floats]:
        """Theta and its standard error, so many days into a spell."""
        line = np.column_stack([np.ones_like(days), days])
        return line @ self.estimate[arm], np.sqrt(np.vecdot(line @ self.covariance[arm], line))


def fit_waning(spells: Spells, arms: int, *, prior_sd: float, ticks_per_day: int = 1) -> WaningFit:
    """Fit the waning model by Newton's method, halving any step that does not climb."""
    likelihood = _Likelihood(spells, arms, ticks_per_day * _YEAR_DAYS)
    free = np.flatnonzero(np.arange(2 * arms) % arms)  # the thetas, and then the slopes
    point, step, height = np.zeros(2 * arms), np.zeros(2 * arms), -np.inf
    for _ in range(_MOST_STEPS):
        trial = point + step
        with np.errstate(all="ignore"):
            value, score, information = likelihood.at(trial)
        value -= float(trial @ trial) / (2 * prior_sd**2)
        if not value >= height - 1e-9 * (1 + abs(height)) or not np.isfinite(information).all():
            step /= 2
            continue
        point, height, step = trial, value, np.zeros(2 * arms)
        covariance = np.linalg.pinv(
            information[np.ix_(free, free)] + np.eye(len(free)) / prior_sd**2, hermitian=True
        )
        step[free] = covariance @ (score - trial / prior_sd**2)[free]
        if np.abs(step).max() < 1e-7:
            whole = np.zeros((2 * arms, 2 * arms))
            whole[np.ix_(free, free)] = covariance
            per_day = np.array([1, 1 / _YEAR_DAYS])
            own = np.einsum("ikjk->kij", whole.reshape(2, arms, 2, arms))
            estimate = (point + step).reshape(2, arms).T * per_day
            return WaningFit(estimate, own * np.outer(per_day, per_day), True)
        step *= min(1, 4 / np.abs(step).max())
    return WaningFit(np.zeros((arms, 2)), np.zeros((arms, 2, 2)), False)


class _Likelihood:
    def __init__(self, spells: Spells, arms: int, ticks_per_year: float) -> None:
        self._arms, self._arm, self._count = arms, spells.arm, spells.count
        ill = spells.infected
        times = np.unique(spells.stop[ill])
        width = len(times) + 1
        base = spells.stratum * width
        stop_key = base + np.searchsorted(times, spells.stop, "right")
        rows, row = np.unique(stop_key[ill], return_inverse=True)
        self._first = np.searchsorted(
            rows, base + np.searchsorted(times, spells.start, "right"), "right"
        )
        self._end = np.searchsorted(rows, stop_key, "right")
        self._ties = np.bincount(row, spells.count[ill], len(rows))
        # Each stratum's own first day is its zero, which keeps the weights within range.
        origin = np.full(spells.stratum.max(initial=0) + 1, np.iinfo(np.int64).max)
        np.minimum.at(origin, spells.stratum, spells.start)
        self._began = (spells.start - origin[spells.stratum]) / ticks_per_year
        self._time = ((times[rows % width - 1] - origin[rows // width]) / ticks_per_year)[:, None]
        self._present = self._sum(spells.count.astype(float)) > 0.5
        lasted = (spells.stop - spells.start)[ill] / ticks_per_year
        self._observed = np.concatenate(
            [
                np.bincount(spells.arm[ill], spells.count[ill] * lasted**power, arms)
                for power in (0, 1)
            ]
        )

    def _sum(self, values: Floats) -> Floats:
        """[J, K]: over the spells at risk in each row."""
        cells = (len(self._ties) + 1) * self._arms

        def steps(row: Ints) -> Floats:
            return (
                np.bincount(row * self._arms + self._arm, values, cells)
                .reshape(-1, self._arms)
                .astype(float)
            )

        return (steps(self._first) - steps(self._end)).cumsum(axis=0)[:-1]

    def at(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, score and information at (theta[K], slope[K])."""
        theta, slope = point.reshape(2, -1)
        exponent = slope[self._arm] * self._began
        if np.abs(exponent).max(initial=0) > _WIDEST_EXPONENT:
            return -np.inf, point, np.full((1, 1), np.nan)
        weight, time = self._count * np.exp(exponent), self._time
        scale = np.where(self._present, np.exp(-theta - slope * time), 0)
        of_1, of_u, of_u2 = (self._sum(weight * self._began**power) * scale for power in range(3))
        total = of_1.sum(axis=1, keepdims=True)
        # The mean over a risk set of 1, s and s squared in each arm, where s = t - u.
        share, mean = of_1 / total, (time * of_1 - of_u) / total
        square = (time**2 * of_1 - 2 * time * of_u + of_u2) / total
        means, ties = np.hstack([share, mean]), self._ties
        value = -point @ self._observed - ties @ np.log(total[:, 0])
        moments = [np.diag(ties @ one) for one in (share, mean, square)]
        second = np.block([[moments[0], moments[1]], [moments[1], moments[2]]])
        return float(value), ties @ means - self._observed, second - (means.T * ties) @ means
