"""The winning design as TOML, for `plts trials create --design` and the console's upload."""

import json
import re
import textwrap

from plts.simulation.optimisation.conclusion import conclusion
from plts.simulation.optimisation.outcome import Optimisation
from plts.simulation.optimisation.protocol import Fields


def design_file(found: Optimisation) -> str:
    """The file's text. It opens with the conclusion, and so with any floor that is missed."""
    design = found.design(found.winner)
    fields = {"arms": design.arms, **found.finalists[found.winner].fields}
    if design.site_arms:
        fields["site_arms"] = design.site_arms
    paragraphs = [
        *conclusion(found),
        *found.protocol.notes(),
        f"From plts {found.version}: {found.command}",
    ]
    return "#\n".join(map(_comment, paragraphs)) + "\n" + as_toml(fields)


def as_toml(fields: Fields) -> str:
    """A design's fields, with its stopping rules as the one table."""
    lines = [_pair(key, value) for key, value in fields.items() if key != "stopping"]
    lines += ["", "[stopping]", *(_pair(key, value) for key, value in fields["stopping"].items())]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 98, break_on_hyphens=False))


def _pair(key: str, value: object) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(key, one) for key, one in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    # A design's text is all printable, and for such text JSON's strings are TOML's too.
    return json.dumps(value, ensure_ascii=False)
