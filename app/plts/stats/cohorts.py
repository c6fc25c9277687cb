"""Cohorts: people who were randomised together, and so may fairly be compared.

A cohort is a run of `cohort_days` days, divided by the arms that were on offer and by whether the
allocation was a crossover. Under `update = "cohort"` it is divided by the probabilities too.
Its number is stored, so this arithmetic must never change.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plts.design import LARGEST_PART, MAX_ARMS
from plts.stats.arrays import Floats, Ints

EVERYONE = 0  # the one cohort of a trial that has none; no other has this number
_PART_SHIFT = 41
# Any large numbers that follow no pattern would do.
_WEIGHTS = np.array([pow(48_271, 7 + arm, 2**25 - 39) for arm in range(MAX_ARMS)])


class Cohort(NamedTuple):
    """What a cohort's people have in common, which its stored `number` encodes."""

    period: int  # floor(day / cohort_days), with days counted from 1970-01-01
    crossover: bool
    offer: int  # bit k is set if arm k was open, in stock and below its cap
    part: int = 0  # from `cohort_part`; 0 where the probabilities divide no cohort

    @property
    def number(self) -> int:
        whole = (4 * self.period + 2 + self.crossover) << MAX_ARMS | self.offer
        return whole + (self.part << _PART_SHIFT)

    @classmethod
    def numbered(cls, number: int) -> "Cohort":
        part = (number + (1 << _PART_SHIFT - 1)) >> _PART_SHIFT
        kind, offer = divmod(number - (part << _PART_SHIFT), 1 << MAX_ARMS)
        return cls(kind // 4, bool(kind & 1), offer, part)


@lru_cache(maxsize=4096)
def cohort_number(day: int, cohort_days: int, offer: int, *, crossover: bool, part: int = 0) -> int:
    """The stored number of the cohort that an allocation on `day` joins."""
    return Cohort(day // cohort_days, crossover, offer, part).number if cohort_days else EVERYONE


def cohort_part(probabilities: Floats) -> Ints:
    """[...]: a label from 1 to LARGEST_PART, the same for those given the same chances [..., K].

    It is a checksum, so it needs no count to be kept. Two differ but for one chance in two million.
    """
    digits = np.rint(probabilities * 2**30).astype(np.int64)
    part: Ints = 1 + digits @ _WEIGHTS[: digits.shape[-1]] % LARGEST_PART
    return part


def offer_of(available: Iterable[object]) -> int:
    """Encode the arms on offer, from a truth value for each arm."""
    return sum(1 << arm for arm, on in enumerate(available) if on)
