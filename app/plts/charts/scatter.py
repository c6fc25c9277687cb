"""Clouds of points, of which a few are marked out with error bars."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from plts.charts.canvas import Chart, add_legend, legend_height
from plts.charts.styles import arm_style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MARKERS = "osD^"


@dataclass(frozen=True)
class Cloud:
    """Pale points, and one that stands out. `style` is as for a `Series`."""

    name: str
    points: Sequence[tuple[float, float]]
    marked: tuple[float, float] | None
    errors: tuple[float, float]  # the half-lengths of the marked point's bars
    style: int


def scatter(
    clouds: Sequence[Cloud], *, x_label: str, y_label: str, floor: float | None = None
) -> Chart:
    """The clouds on axes that fit them, with a dashed line where x is `floor`."""
    names = [cloud.name for cloud in clouds] + ["floor"] * (floor is not None)

    def draw(axes: Axes) -> None:
        handles: list[Artist] = []
        for cloud in clouds:
            colour, marker = arm_style(cloud.style).colour, _MARKERS[cloud.style % len(_MARKERS)]
            for x, y in cloud.points:
                axes.plot(x, y, marker, color=colour, alpha=0.45, markersize=4, markeredgewidth=0)
            xs, ys = ([value] for value in cloud.marked) if cloud.marked else ([], [])
            axes.errorbar(xs, ys, *cloud.errors[::-1], fmt="none", color="k", linewidth=1, zorder=3)
            handles += axes.plot(
                xs, ys, marker, color=colour, markersize=8, markeredgecolor="k", zorder=4
            )
        if floor is not None:
            handles.append(axes.axvline(floor, color="#555555", linestyle="--", linewidth=1))
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid()
        add_legend(axes, handles, names)

    return Chart(draw, 3.2 + legend_height(names))
