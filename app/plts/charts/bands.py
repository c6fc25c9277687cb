"""Efficacy over time, with a band about it."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from plts.charts.canvas import Chart
from plts.charts.plots import efficacy_ticks, position_ticks
from plts.charts.styles import arm_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOWEST = -0.5


def band(
    x: Sequence[float] | Sequence[date],
    lower: Sequence[float | None],
    upper: Sequence[float],
    style: int,
    *,
    middle: Sequence[float] | None = None,
    x_label: str = "",
    margin: float | None = None,
) -> Chart:
    """Draw efficacy over time with its band.

    A band that reaches the chart's foot goes on below it. A lower end of None is unbounded.
    """
    positions, colour = np.asarray(x), arm_style(style).colour
    lowest = _LOWEST if margin is None else min(_LOWEST, margin - 0.25)
    foot = [lowest if end is None else max(end, lowest) for end in lower]

    def draw(axes: Axes) -> None:
        axes.fill_between(
            positions,
            foot,
            np.maximum(upper, lowest),
            facecolor=colour,
            edgecolor=colour,
            alpha=0.25,
        )
        if middle is not None:
            axes.plot(positions, np.maximum(middle, 2 * lowest), color=colour, linewidth=1.8)
        axes.axhline(0, color="#444444", linewidth=0.8)
        if margin is not None:
            axes.axhline(margin, color="#444444", linewidth=0.8, linestyle="--")
        axes.set(
            xlabel=x_label,
            ylabel="Vaccine efficacy",
            ylim=(lowest, 1.02),
            yticks=efficacy_ticks(lowest),
        )
        axes.yaxis.set_major_formatter("{x:.0%}")
        axes.grid(axis="y")
        position_ticks(axes, positions)

    return Chart(draw, 2.3)
