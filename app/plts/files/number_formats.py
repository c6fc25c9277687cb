"""A workbook's number as the person saw it."""

import re
from datetime import datetime
from functools import lru_cache

from plts.files.cells import DateCell, Formatted, Number
from plts.files.dates import from_serial

BUILT_IN = {"2": "0.00"} | {
    str(number): "d" for number in (*range(14, 23), *range(27, 37), 45, 47, *range(50, 59))
}
_TOKENS = re.compile(r'"([^"]*)"|\\(.)|\[[^]]*]|[_*].|(General|.)', re.DOTALL | re.IGNORECASE)


@lru_cache(maxsize=4096)
def shown(text: str, code: str, epoch: datetime) -> str:
    """A number as its cell's format shows it.

    Formats for quantities, as with a percentage or thousands, are left off.
    """
    number, parts = float(text), _parts(code)
    marks = "".join(part for part, literal in parts if not literal)
    if set(marks.lower()) & set("dmyhs") and 0 <= number < 200_000:
        return DateCell(from_serial(number, epoch).isoformat())
    whole = number.is_integer() and abs(number) < 1e15
    plain = Number(str(int(number)) if whole else f"{number:.15g}")
    if re.fullmatch(r"0+\.0+", code):
        digits = f"{number:0{len(code)}.{len(code.partition('.')[2])}f}"
        seen = digits if float(digits) == number else plain
    elif whole and number >= 0 and re.fullmatch(r"[^.,%eE?@]*[0#][^.,%eE?@]*", marks):
        seen = _filled(parts, plain)
    else:
        return plain
    if seen == plain:
        return plain
    formatted = Formatted(seen)
    formatted.number = plain
    return formatted


@lru_cache(maxsize=256)
def _parts(code: str) -> list[tuple[str, bool]]:
    """Of the section for positive numbers: each piece, and whether it was quoted."""
    parts = []
    for quoted, escaped, mark in _TOKENS.findall(code):
        if mark == ";":
            break
        parts.append((quoted or escaped, True) if not mark else ("#" if mark[1:] else mark, False))
    return parts


def _filled(parts: list[tuple[str, bool]], digits: str) -> str:
    """From the right, a digit for each place. The first place takes all that are left."""
    places = [at for at, (part, literal) in enumerate(parts) if not literal and part in "0#"]
    pieces = [part for part, _ in parts]
    for at in reversed(places):
        taken = digits if at == places[0] else digits[-1:]
        pieces[at], digits = taken or pieces[at].strip("#"), digits.removesuffix(taken)
    return "".join(pieces).strip()
