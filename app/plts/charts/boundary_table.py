"""A planned test's boundaries before there are data, for the protocol and the console."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import nextafter
from typing import Self

from plts.charts.formats import as_set, efficacy, percent, probability
from plts.design import Design
from plts.errors import InvalidInput
from plts.stats.planned_looks import chance_of_crossing, equal_arm_looks
from plts.stats.planned_test import Plan

_READABLE_ROWS = 10
_ALMOST_SURE = nextafter(1, 0)  # a long sum of chances can round up to 1, or past it


@dataclass(frozen=True)
class BoundaryRow:
    """One look, with equal arms."""

    cases: int
    boundary: int  # the most cases in the vaccine that cross; -1 if none would
    observed_efficacy: float | None  # with just that many
    alpha_spent: float
    chance_crossed: tuple[float, ...]  # by this look, at each of the table's efficacies

    def cells(self) -> list[str]:
        observed = self.observed_efficacy
        crossing = ["none", "-"] if observed is None else [f"{self.boundary:,}", efficacy(observed)]
        chances = map(percent, self.chance_crossed)
        return [f"{self.cases:,}", *crossing, probability(self.alpha_spent), *chances]


@dataclass(frozen=True)
class BoundaryTable:
    """Some or all of a plan's looks. Every row allows for the looks that are not shown."""

    plan: Plan
    margin: float
    vaccines: int  # between which alpha is split
    efficacies: tuple[float, ...]
    looks: int  # shown or not
    rows: tuple[BoundaryRow, ...]

    @classmethod
    def of(cls, design: Design, efficacies: Sequence[float] = ()) -> Self:
        """Every look, with the chance of crossing at these true efficacies, or at usual ones."""
        plan = Plan.of(design)
        if plan is None:
            raise InvalidInput(
                "The design has no planned test, and so no boundaries. Set planned_cases and "
                "efficacy_margin under [stopping].",
                field="stopping.planned_cases",
            )
        margin = round(1 - plan.odds, 12)
        true = tuple(efficacies) or _usual_efficacies(margin)
        rows = _rows(plan, true)
        return cls(plan, margin, design.planned_arms - 1, true, len(rows), rows)

    def readable(self) -> Self:
        """Where every day is a look: the first that can be crossed, and each tenth of the plan."""
        if self.plan.looks is not None or self.looks <= 2 * _READABLE_ROWS:
            return self
        tenths = {self.looks * part // _READABLE_ROWS - 1 for part in range(1, _READABLE_ROWS + 1)}
        first = [place for place, row in enumerate(self.rows) if row.boundary >= 0][:1]
        return replace(self, rows=tuple(self.rows[place] for place in sorted({*tenths, *first})))

    def at(self, cases: Sequence[int]) -> Self:
        """The looks at these numbers of cases."""
        known = {row.cases: row for row in self.rows}
        for count in cases:
            if count not in known:
                nearest = min(known, key=lambda other: abs(other - count))
                raise InvalidInput(
                    f"The table has no look at {count} cases. The nearest is at {nearest}."
                )
        return replace(self, rows=tuple(known[count] for count in sorted(set(cases))))

    def headings(self) -> list[str]:
        chances = (f"Crossed, if {as_set(one)}" for one in self.efficacies)
        return ["Cases", "Most in the vaccine", "Observed efficacy", "Alpha spent", *chances]

    def notes(self) -> list[str]:
        """How to read the table, and what it assumes."""
        split = f", split between {self.vaccines} vaccines" if self.vaccines > 1 else ""
        notes = [
            f"Each vaccine is tested for an efficacy above {as_set(self.margin)}, at a one-sided "
            f"level of {self.plan.level:.4g}: half of alpha{split}.",
            "Cases are those in the vaccine and the control. A vaccine crosses the boundary if it "
            "has no more of them than the table shows.",
            "“Crossed” is the chance of having crossed by that look, at that true efficacy. At the "
            "last look it is the power.",
            "The table is for equal arms. The trial's own boundaries follow its numbers at risk, "
            "and the days on which its cases fall.",
        ]
        if self.plan.looks is None:
            step = -(-self.plan.planned_cases // self.looks)
            every = "every case" if step == 1 else f"every {step} cases"
            notes.append(f"Every day is a look. The table assumes one after {every}.")
        if len(self.rows) < self.looks:
            notes.append(f"It shows {len(self.rows):,} of the {self.looks:,} looks.")
        return notes


def _usual_efficacies(margin: float) -> tuple[float, ...]:
    if margin < 0:  # non-inferiority is powered for a vaccine as good as the control
        return (0.0, 0.3)
    above = [one for one in (0.5, 0.6, 0.7, 0.8, 0.9, 0.95) if one > margin + 0.12]
    return tuple(above[:3]) or ((1 + margin) / 2,)


@lru_cache(maxsize=16)  # the largest plans take seconds
def _rows(plan: Plan, efficacies: tuple[float, ...]) -> tuple[BoundaryRow, ...]:
    looks = equal_arm_looks(plan)
    chances = [chance_of_crossing(looks, one).clip(max=_ALMOST_SURE) for one in efficacies]
    columns = (one.tolist() for one in (looks.cases, looks.boundary, looks.alpha_spent, *chances))
    return tuple(
        BoundaryRow(cases, most, None if most < 0 else 1 - most / (cases - most), spent, (*rest,))
        for cases, most, spent, *rest in zip(*columns, strict=True)
    )
