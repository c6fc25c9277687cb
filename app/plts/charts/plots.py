"""Lines, steps and bars."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from plts.charts.canvas import LINE_INCHES, Chart, add_legend, label, legend_height
from plts.charts.styles import arm_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


@dataclass(frozen=True)
class Series:
    """One line or bar. `style` is the arm's index; for sites or designs, count from 1."""

    name: str
    values: ArrayLike
    style: int


def lines(
    x: ArrayLike | Sequence[date],
    series: Sequence[Series],
    *,
    x_label: str = "",
    y_label: str,
    steps: bool = False,
    percent: bool = False,
) -> Chart:
    """Values of zero or more over numbers or dates. With `steps`, each holds until the next."""
    names = [one.name for one in series if one.name]
    positions = np.asarray(x)

    def draw(axes: Axes) -> None:
        handles = []
        for one in series:
            style = arm_style(one.style)
            (line,) = axes.plot(
                positions,
                one.values,
                color=style.colour,
                linestyle=(0, style.dashes) if style.dashes else "-",
                linewidth=1.8,
                marker=style.marker if len(positions) == 1 else "",
                drawstyle="steps-post" if steps else "default",
            )
            handles += [line] if one.name else []
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.set_ylim(bottom=0)
        axes.grid(axis="y")
        _number_ticks(axes.yaxis, series, percent)
        position_ticks(axes, positions)
        if names:
            add_legend(axes, handles, names)

    return Chart(draw, 3.0 + legend_height(names))


def bars(series: Sequence[Series], *, x_label: str) -> Chart:
    """One horizontal bar for each series, whose `values` is a single number."""

    def draw(axes: Axes) -> None:
        for row, one in enumerate(series):
            style = arm_style(one.style)
            bar = axes.barh(row, one.values, color=style.colour, hatch=style.hatch, edgecolor="w")
            axes.bar_label(bar, fmt="{:,.0f}", padding=3)
        name_rows(axes, [one.name for one in series])
        axes.margins(x=0.2)
        axes.set_xlim(left=0)
        axes.set_xlabel(x_label)
        axes.grid(axis="x")
        _number_ticks(axes.xaxis, series, percent=False)

    return Chart(draw, 0.9 + 1.4 * LINE_INCHES * max(len(series), 1))


def efficacy_ticks(lowest: float) -> list[float]:
    """Round efficacies from `lowest` to 100%. A margin of non-inferiority can be far below 0."""
    step = 0.5 if lowest > -1.5 else 1 if lowest > -4 else 2.5
    return [step * place for place in range(int(lowest / step), int(1 / step) + 1)]


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, ... from the top down."""
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def _number_ticks(axis: Axis, series: Sequence[Series], percent: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    counts = not percent and all(np.asarray(one.values).dtype.kind in "iu" for one in series)
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=counts, min_n_ticks=1 if counts else 2)
    axis.set_major_locator(locator)
    axis.set_major_formatter(
        lambda value, _: f"{100 * value:.6g}%" if percent else f"{value:,.10g}"
    )


def position_ticks(axes: Axes, positions: np.ndarray) -> None:
    """Choose the ticks of an axis of numbers or dates.

    Left alone, matplotlib would mark hours between a few dates, and years around one.
    """
    if not len(positions):
        axes.set_xticks([])
    elif positions.dtype.kind in "OM":
        left, right = axes.dataLim.intervalx
        if right - left < 6:
            axes.set_xlim(right - 6.5, right + 0.5)
