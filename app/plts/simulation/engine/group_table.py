"""The groups of people in many replicates of one trial, as columns that grow."""

import numpy as np

from plts.simulation.engine.observed_data import RiskSetPositions
from plts.stats.arrays import Ints

# With many sites there are nearly as many groups as people, so the columns are narrow.
_COLUMNS = {
    "replicate": np.int16,
    "site": np.int16,
    "arm": np.int8,
    "first_day": np.int16,  # of their first allocation
    "day": np.int16,  # of this one; later than first_day for a crossover
    "offer": np.int32,  # a bit for each arm that they could have been given
    "cohort": np.int32,
    "well": np.int32,  # how many are truly uninfected, and have neither withdrawn nor crossed over
    "listed": np.int32,  # the well, and those whose infection is not yet reported
    "crossed": np.bool_,  # its well people have gone on to other groups
}


class GroupTable:
    """The groups of participants in all replicates, as columns.

    A group is the people of one replicate, site and arm who were allocated together.
    """

    def __init__(self, replicates: int) -> None:
        self._replicates = replicates
        self._columns: dict[str, np.ndarray] = {
            name: np.zeros(0, dtype=kind) for name, kind in _COLUMNS.items()
        }
        self._bounds: list[Ints] = []  # where each replicate's groups begin in each addition
        self._size = 0

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name]

    def add(self, **columns: Ints | int) -> Ints:
        """Add groups in the order of their replicates, and return their numbers."""
        replicate = np.asarray(columns["replicate"])
        start, self._size = self._size, self._size + len(replicate)
        if self._size > len(self["arm"]):
            for name, column in self._columns.items():
                # Unlike np.pad, this leaves the spare pages untouched, so they take no memory.
                self._columns[name] = np.zeros(2 * self._size, dtype=column.dtype)
                self[name][:start] = column[:start]
        for name, values in columns.items():
            self[name][start : self._size] = values
        self._bounds.append(start + np.searchsorted(replicate, np.arange(self._replicates + 1)))
        return np.arange(start, self._size)

    def get(self, name: str, groups: Ints) -> Ints:
        """A column's values for some groups."""
        return self[name].take(groups).astype(np.int64)

    def subtract(self, name: str, groups: Ints, people: Ints) -> None:
        """Lower a count. A group may be named more than once."""
        np.subtract.at(self[name], groups, people.astype(self[name].dtype))

    def positions(self, groups: Ints) -> RiskSetPositions:
        """Where some groups stand in the risk sets."""
        return RiskSetPositions(
            *(self.get(name, groups) for name in ("replicate", "site", "cohort", "arm"))
        )

    def of(self, replicates: Ints) -> Ints:
        """All the groups of some replicates, one replicate after another."""
        bounds = np.array(self._bounds, dtype=np.int64).reshape(-1, self._replicates + 1)
        first = bounds[:, replicates].T.ravel()
        sizes = bounds[:, replicates + 1].T.ravel() - first
        groups: Ints = np.arange(sizes.sum()) + np.repeat(first - np.cumsum(sizes) + sizes, sizes)
        return groups
