"""A forest plot of vaccine efficacy, with two intervals in each row.

The outer one, the confidence sequence, is drawn strongest: conclusions rest on it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from plts.charts.canvas import LINE_INCHES, Chart, add_legend, legend_height
from plts.charts.plots import efficacy_ticks, name_rows
from plts.charts.styles import arm_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Interval = tuple[float | None, float | None]

_THIN, _THICK = 1.3, 4.5
# Efficacy has no lower limit, and one vague row must not squeeze all the others.
_LEFTMOST = -1.0


@dataclass(frozen=True)
class ForestRow:
    """One row of a forest plot.

    Efficacies as fractions. An unbounded end is None or infinite; an upper one may also be 1.
    """

    name: str
    style: int
    estimate: float | None
    outer: Interval
    inner: Interval


@dataclass(frozen=True)
class Remark:
    """A row that says why it has no estimate to draw."""

    name: str
    text: str


def forest(rows: Sequence[ForestRow | Remark], *, margin: float | None = None) -> Chart:
    """Draw a forest plot of efficacies.

    An arrow marks an end that is unbounded or off the scale; a dashed line marks `margin`.
    """
    names = ["Confidence sequence", "Interval, for one look"]
    drawn = [row for row in rows if isinstance(row, ForestRow)]
    ends = [end for row in drawn for end in (row.estimate, *row.outer, *row.inner)]
    left = max(_LEFTMOST, min([0.0, *(end for end in ends if end is not None)]) - 0.15)
    if margin is not None:
        left = min(left, margin - 0.15)

    def draw(axes: Axes) -> None:
        from matplotlib.lines import Line2D

        for position, row in enumerate(rows):
            if isinstance(row, Remark):
                ground = {"facecolor": "w", "edgecolor": "none", "pad": 2}
                axes.text(left, position, row.text, va="center", style="italic", bbox=ground)
                continue
            style = arm_style(row.style)
            _draw_interval(axes, position - 0.12, row.outer, left, style.colour, _THICK)
            _draw_interval(axes, position + 0.2, row.inner, left, style.colour, _THIN)
            if row.estimate is not None and row.estimate >= left:
                axes.plot(row.estimate, position - 0.12, style.marker, color="w", mec="k", ms=6)
        axes.axvline(0, color="#444444", linewidth=0.8, zorder=1)
        if margin is not None:
            axes.axvline(margin, color="#444444", linewidth=0.8, linestyle="--", zorder=1)
        name_rows(axes, [row.name for row in rows])
        axes.set_xticks(efficacy_ticks(left) if left < -0.4 else [-0.25, 0, 0.25, 0.5, 0.75, 1])
        axes.xaxis.set_major_formatter("{x:.0%}")
        axes.set(xlim=(left - 0.05, 1.05), xlabel="Vaccine efficacy")
        axes.grid(axis="x")
        keys = [Line2D([], [], color="#444444", linewidth=width) for width in (_THICK, _THIN)]
        add_legend(axes, keys, names)

    return Chart(draw, 0.9 + 2 * LINE_INCHES * max(len(rows), 1) + legend_height(names))


def _draw_interval(
    axes: Axes, height: float, interval: Interval, left: float, colour: str, width: float
) -> None:
    lower = -inf if interval[0] is None else interval[0]
    upper = inf if interval[1] is None else interval[1]
    shown = [min(max(end, left), 1.0) for end in (lower, upper)]
    axes.plot(shown, [height, height], color=colour, linewidth=width, solid_capstyle="butt")
    for end, arrow, beyond in ((left, "<", lower < left), (1.0, ">", upper >= 1)):
        if beyond:
            axes.plot(end, height, arrow, color=colour, markersize=4 + width)
