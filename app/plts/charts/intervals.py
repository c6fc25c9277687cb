"""Rows of estimates, each with one interval and perhaps a limit that it is held to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from plts.charts.canvas import LINE_INCHES, Chart
from plts.charts.plots import name_rows
from plts.charts.styles import arm_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class IntervalRow:
    """An estimate that cannot be negative. `style` is as for a `Series`."""

    name: str
    style: int
    estimate: float
    interval: tuple[float, float] | None
    limit: float | None = None


def intervals(rows: Sequence[IntervalRow], *, x_label: str) -> Chart:
    """A mark and a bar for each row, on an axis from 0. A dashed stroke is the row's limit."""

    def draw(axes: Axes) -> None:
        for position, row in enumerate(rows):
            colour = arm_style(row.style).colour
            if row.interval:
                axes.hlines(position, *row.interval, color=colour, linewidth=4)
            axes.plot(row.estimate, position, "o", color=colour, mec="k", ms=6, clip_on=False)
            if row.limit is not None:
                axes.vlines(row.limit, position - 0.5, position + 0.5, "k", "--", linewidth=1)
        name_rows(axes, [row.name for row in rows])
        axes.tick_params(axis="y", pad=8)  # clear of a mark at 0
        axes.set_xlim(0, 1.03 * axes.get_xlim()[1])
        axes.set_xlabel(x_label)
        axes.grid(axis="x")

    return Chart(draw, 0.8 + 1.3 * LINE_INCHES * len(rows))
