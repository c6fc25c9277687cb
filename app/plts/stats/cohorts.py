"""Cohorts: people who were randomised together, and so may fairly be compared.

A cohort is a run of `cohort_days` days, divided by the arms that were on offer and by whether the
allocation was a crossover. Its number is stored, so this arithmetic must never change.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from plts.design import MAX_ARMS

EVERYONE = 0  # the one cohort of a trial that has none; no other has this number


class Cohort(NamedTuple):
    period: int  # floor(day / cohort_days), with days counted from 1970-01-01
    crossover: bool
    offer: int  # bit k is set if arm k was open, in stock and below its cap

    @property
    def number(self) -> int:
        return (4 * self.period + 2 + self.crossover) << MAX_ARMS | self.offer

    @classmethod
    def numbered(cls, number: int) -> "Cohort":
        kind, offer = divmod(number, 1 << MAX_ARMS)
        return cls(kind // 4, bool(kind & 1), offer)


@lru_cache(maxsize=4096)
def cohort_number(day: int, cohort_days: int, offer: int, *, crossover: bool) -> int:
    return Cohort(day // cohort_days, crossover, offer).number if cohort_days else EVERYONE


def offer_of(available: Iterable[object]) -> int:
    """Encode the arms on offer, from a truth value for each arm."""
    return sum(1 << arm for arm, on in enumerate(available) if on)
