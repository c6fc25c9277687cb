"""Efficacy over time, with a band about it."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from plts.charts.canvas import Chart
from plts.charts.plots import position_ticks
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
    foot = [_LOWEST if end is None else max(end, _LOWEST) for end in lower]

    def draw(axes: Axes) -> None:
        axes.fill_between(
            positions,
            foot,
            np.maximum(upper, _LOWEST),
            facecolor=colour,
            edgecolor=colour,
            alpha=0.25,
        )
        if middle is not None:
            axes.plot(positions, np.maximum(middle, 2 * _LOWEST), color=colour, linewidth=1.8)
        axes.axhline(0, color="#444444", linewidth=0.8)
        if margin is not None:
            axes.axhline(margin, color="#444444", linewidth=0.8, linestyle="--")
        axes.set(
            xlabel=x_label,
            ylabel="Vaccine efficacy",
            ylim=(_LOWEST, 1.02),
            yticks=[-0.5, 0, 0.5, 1],
        )
        axes.yaxis.set_major_formatter("{x:.0%}")
        axes.grid(axis="y")
        position_ticks(axes, positions)

    return Chart(draw, 2.3)
