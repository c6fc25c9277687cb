"""How each arm looks, in every chart and table."""

from dataclasses import dataclass

# Okabe and Ito's colours for colour-blind readers, less the yellow that is too pale on white.
_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00", "#000000")
_CONTROL_COLOUR = "#777777"
_DASHES = ((), (5.0, 1.5), (1.0, 1.2))
_MARKERS = ("o", "^", "D")
_HATCHES = ("", "///", "...")


@dataclass(frozen=True)
class Style:
    """How one arm is drawn.

    `dashes` are on and off lengths in line widths; `marker` and `hatch` are matplotlib's.
    """

    colour: str
    dashes: tuple[float, ...]
    marker: str
    hatch: str


def arm_style(index: int) -> Style:
    """The style of the arm at `index`: grey for the control, and no two alike up to 21."""
    if index == 0:
        return Style(_CONTROL_COLOUR, (), "s", "")
    lap, colour = divmod(index - 1, len(_COLOURS))
    lap %= len(_DASHES)
    return Style(_COLOURS[colour], _DASHES[lap], _MARKERS[lap], _HATCHES[lap])
