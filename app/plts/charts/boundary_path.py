"""A vaccine's cases from look to look, against the boundary of its planned test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from plts.charts.canvas import Chart, add_legend, legend_height
from plts.charts.styles import arm_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from plts.contract.results import PlannedLook, PlannedTest

_MOST_MARKED_LOOKS = 15
_BOUNDARY = "#17232e"


def first_crossing(test: PlannedTest) -> PlannedLook | None:
    return next((look for look in test.looks if look.vaccine_cases <= look.boundary), None)


def boundary_path(test: PlannedTest, style: int) -> Chart:
    """Draw a test that has had a look. The test is met once the path touches the shaded part."""
    information = [look.information for look in test.looks]
    cases = [look.vaccine_cases for look in test.looks]
    boundary = np.array([look.boundary if look.boundary >= 0 else np.nan for look in test.looks])
    crossing, arm, few = first_crossing(test), arm_style(style), len(cases) <= _MOST_MARKED_LOOKS
    names = ["Vaccine", "Boundary", *(["First crossed"] if crossing else [])]

    def draw(axes: Axes) -> None:
        from matplotlib.ticker import MaxNLocator

        axes.fill_between(information, boundary, color=_BOUNDARY, alpha=0.1, linewidth=0)
        edge = axes.plot(
            information, boundary, color=_BOUNDARY, linewidth=1, marker="_" if few else "", ms=12
        )
        path = axes.plot(
            information, cases, color=arm.colour, linewidth=1.8, marker=arm.marker if few else ""
        )
        ring = []
        if crossing:
            place = (crossing.information, crossing.vaccine_cases)
            ring = axes.plot(*place, "o", color=_BOUNDARY, fillstyle="none", markersize=12)
        for line in (*edge, *path, *ring):
            line.set_clip_on(False)  # a vaccine with no case lies on the axis
        axes.axvline(test.planned_cases, color="#444444", linewidth=0.8, linestyle="--")
        axes.set(
            xlabel=f"Information, of {test.planned_cases:,} cases planned",
            ylabel="Cases in the vaccine",
            xlim=(0, 1.04 * max(test.planned_cases, *information)),
            ylim=(0, 1.1 * max(4, *cases, *(look.boundary for look in test.looks))),
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        axes.grid(axis="y")
        add_legend(axes, [*path, *edge, *ring], names)

    return Chart(draw, 2.8 + legend_height(names))
