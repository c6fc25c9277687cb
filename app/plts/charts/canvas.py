"""Drawing with matplotlib safely: from any thread, with any user's text, under any matplotlibrc."""

from __future__ import annotations

import base64
import io
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Narrow enough that its text can still be read when it is scaled down to a phone.
WIDTH_INCHES = 5.2
LINE_INCHES = 0.21
_LONGEST_LABEL = 24

# matplotlib's settings and caches belong to the whole process.
_DRAWING = threading.Lock()
_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # the browser draws the text, so every script has its glyphs
    "svg.hashsalt": "plts",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 10),
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "date.converter": "concise",
}


@dataclass(frozen=True)
class Chart:
    """A picture that is drawn when one of its forms is asked for."""

    draw: Callable[[Axes], None]
    height_inches: float

    def svg(self) -> str:
        return self._render("svg", {"Date": None, "Creator": None}).decode()

    def data_uri(self) -> str:
        """For `<img src>`, where an SVG can run no script; the page's policy must allow `data:`."""
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg().encode()).decode()

    def png(self) -> bytes:
        return self._render("png", {"Software": None})

    def _render(self, kind: str, metadata: dict[str, None]) -> bytes:
        with _DRAWING, warnings.catch_warnings():
            from matplotlib import style
            from matplotlib.figure import Figure

            # Harmless in an SVG, and the warning would put letters of an arm's name in the log.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            with style.context(["default", _SETTINGS]):
                figure = Figure((WIDTH_INCHES, self.height_inches), layout="constrained")
                self.draw(figure.add_subplot())
                picture = io.BytesIO()
                figure.savefig(picture, format=kind, dpi=160, metadata=metadata)
        return picture.getvalue()


def label(text: str) -> str:
    """A user's text, made valid in XML and short enough to leave room for the plot."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def legend_height(names: Sequence[str]) -> float:
    """The inches that `add_legend` takes."""
    return LINE_INCHES * -(-len(names) // _legend_columns(names))


def add_legend(axes: Axes, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Put a legend below the plot."""
    legend = axes.figure.legend(
        handles,
        [" "] * len(names),
        loc="outside lower center",
        ncols=_legend_columns(names),
        columnspacing=1.2,
    )
    # Set afterwards, since matplotlib may drop a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(label(name))


def _legend_columns(names: Sequence[str]) -> int:
    longest = max((len(label(name)) for name in names), default=0)
    return min(3, 62 // (longest + 7))
