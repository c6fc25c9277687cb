"""What a trial's pattern for IDs means to someone who types one: examples, and a keyboard."""

import re
import string
import warnings
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from re import _parser  # type: ignore[attr-defined]  # Python has no public one
from typing import Any, Literal

from plts.design import id_matcher

Keyboard = Literal["text", "capitals", "digits"]

_CHARACTERS = string.digits + string.ascii_uppercase + string.ascii_lowercase + "-_./ "
_CATEGORIES = {"DIGIT": r"\d", "WORD": r"\w", "SPACE": r"\s"}
_EXAMPLES, _LONGEST = 20, 200


@lru_cache(maxsize=64)
def examples(pattern: str) -> tuple[str, ...]:
    """IDs that match. There are none for a pattern whose syntax Python does not share."""
    made = ["AB-1234", *(_example(_parsed(pattern), count(n)) for n in range(1, _EXAMPLES))]
    matches = id_matcher(pattern)
    return tuple(dict.fromkeys(x for x in made if x and x == x.strip() and matches(x)))


@lru_cache(maxsize=64)
def keyboard(pattern: str | None) -> Keyboard:
    """The narrowest on which every ID can be typed."""
    if not (pattern and examples(pattern)) or re.search(r"\(\?[a-z]*i", pattern):
        return "text"
    used = "".join(_alphabet(_parsed(pattern)))
    if used.isdecimal():
        return "digits"
    return "capitals" if used == used.upper() else "text"


def _parsed(pattern: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):  # of syntax that Python may adopt
            return _parser.parse(pattern)
    except (re.error, OverflowError):
        return ()


def _example(parts: Any, turns: Iterator[int]) -> str:
    text = ""
    for kind, value in parts:
        if kind.name == "SUBPATTERN":
            text += _example(value[-1], turns)
        elif kind.name == "BRANCH":
            text += _example(value[1][0], turns)
        elif kind.name.endswith("REPEAT"):
            least, most, inner = value
            times = min(max(least, min(most, 3)), _LONGEST)
            text += "".join(_example(inner, turns) for _ in range(times))
        elif choices := _choices(kind.name, value):
            text += choices[next(turns) % len(choices) if len(choices) > 1 else 0]
        if len(text) > _LONGEST:
            break
    return text


def _alphabet(parts: Any) -> Iterator[str]:
    for kind, value in parts:
        if kind.name == "BRANCH":
            for branch in value[1]:
                yield from _alphabet(branch)
        elif kind.name == "SUBPATTERN" or kind.name.endswith("REPEAT"):
            yield from _alphabet(value[-1])
        else:
            yield _choices(kind.name, value)


def _choices(kind: str, value: Any) -> str:
    """The usual characters that one place of a pattern allows, and any that it names."""
    match kind:
        case "LITERAL":
            return chr(value)
        case "RANGE":
            return "".join(map(chr, range(value[0], min(value[1], value[0] + 127) + 1)))
        case "CATEGORY":
            escape = _CATEGORIES[value.name.rpartition("_")[2]]
            return "".join(
                re.findall(escape.upper() if "NOT" in value.name else escape, _CHARACTERS)
            )
        case "IN":
            named = "".join(_choices(inner.name, one) for inner, one in value)
            negated = value[0][0].name == "NEGATE"
            return "".join(x for x in _CHARACTERS if x not in named) if negated else named
        case "ANY" | "NOT_LITERAL":
            return "".join(x for x in _CHARACTERS if ord(x) != value)
        case _:
            return ""
