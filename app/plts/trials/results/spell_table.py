"""Gathering spells into arrays. People with the same spell share a row, which keeps them small."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from plts.stats.arrays import Ints
from plts.stats.tabulation import Spells
from plts.trials.participant.spells import Spell

_KINDS_AT_A_TIME = 30_000
_COLUMNS = 6


class SpellTable:
    """Each spell may carry `labels` further whole numbers, by which to select them later."""

    def __init__(self, labels: int = 0) -> None:
        self._strata: dict[tuple[str, int], int] = {}
        self._waiting: Counter[tuple[int | None, ...]] = Counter()
        self._blocks = [np.zeros((0, _COLUMNS + labels + 1), np.int64)]

    def add(self, spell: Spell, cohort: int, labels: Sequence[int] = ()) -> None:
        """The spell must have its stop."""
        stratum = self._strata.setdefault((spell.stratum, cohort), len(self._strata))
        self._waiting[
            stratum,
            spell.arm,
            spell.start,
            spell.stop,
            spell.infected,
            spell.allocation_day,
            *labels,
        ] += 1
        if len(self._waiting) >= _KINDS_AT_A_TIME:
            self._pack()

    def arrays(self) -> tuple[Spells, Ints]:
        """The spells, and their labels `[N, L]`."""
        self._pack()
        self._blocks = [np.concatenate(self._blocks)]
        stratum, arm, start, stop, infected, day = self._blocks[0][:, :_COLUMNS].T
        spells = Spells(stratum, arm, start, stop, infected > 0, day, self._blocks[0][:, -1])
        return spells, self._blocks[0][:, _COLUMNS:-1]

    def _pack(self) -> None:
        if self._waiting:
            rows = [(*kind, count) for kind, count in self._waiting.items()]
            self._blocks.append(np.array(rows, np.int64))
            self._waiting.clear()
