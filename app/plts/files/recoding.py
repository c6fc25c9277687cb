"""What a cell is taken to say, where that is not just its text."""

import re
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from functools import cache

from plts.errors import Fault
from plts.files.cells import FLOATED, Formatted, bare, trim
from plts.files.table import Table
from plts.refusals.files import FileRefusal, FileWarning

Recode = Callable[[str], str]
UNCLEAR_FLAG = "has the value {!r}: set values to say whether that means event or censored"
_SCREENED_OUT = re.compile(r"scrnfail|screen(ing)? ?fail(ure|ed)?|notassgn|not assigned", re.I)


def read_codes(given: Sequence[str], fields: Collection[str]) -> dict[str, dict[str, str]]:
    """From FIELD:CODE=MEANING, the meanings by field and code."""
    codes: dict[str, dict[str, str]] = {}
    for text in given:
        found = re.fullmatch(r"([^:]+):(.+)=([^=]*)", text.strip())
        field, code, meaning = map(str.strip, found.groups()) if found else ("", "", "")
        if (
            field not in fields
            or codes.setdefault(field, {}).setdefault(_code(code), meaning) != meaning
        ):
            raise FileRefusal.invalid_values(pair=text, fields=list(fields))
    return codes


def _code(cell: str) -> str:
    return re.sub(r"(?<=[0-9])\.0+$", "", trim(cell).casefold())


def by_codes(meanings: dict[str, str], *, flag: bool) -> Recode:
    """Make a reader that replaces a field's codes by their meanings.

    Once a flag has another number explained, its 1 needs that too: in R it is "censored".
    """
    numbered = flag and any(map(str.isdigit, meanings))

    def recode(cell: str) -> str:
        meaning = meanings.get(_code(cell), meanings.get(_code(bare(cell))))
        if meaning is None and numbered and _code(bare(cell)) == "1":
            raise ValueError(UNCLEAR_FLAG.format("1"))
        return cell if meaning is None else meaning

    return recode


def as_a_name(table: Table, column: int, notes: dict[str, Fault], *, site: bool) -> Recode:
    """Make a reader for IDs and sites, which programs turn into floats, or take for missing."""
    heading = table.headings[column]

    @cache
    def has_true_fractions() -> bool:
        return any(re.fullmatch(r"\d+\.0*[1-9]\d*", trim(one)) for one in table.cells(column))

    @cache
    def of_countries() -> bool:
        others = {*table.distinct(column, 300)} - {"NA"}
        return bool(others) and all(re.fullmatch("[A-Z]{2}", one) for one in others)

    def recode(cell: str) -> str:
        text = trim(cell)
        if site and text == "NA":
            if of_countries():
                return "'NA"
            notes.setdefault(f"{heading} NA", FileWarning.site_taken_as_empty(heading=heading))
        elif FLOATED.fullmatch(text) and (number := Decimal(text)) == int(number):
            if isinstance(cell, Formatted) or ("e" not in text and has_true_fractions()):
                return cell
            read = str(int(number))
            notes.setdefault(
                heading, FileWarning.float_as_name(heading=heading, cell=text, read=read)
            )
            return read
        return cell

    return recode


def screened_out(table: Table, arm: int | None) -> Callable[[list[str]], bool]:
    """Whether CDISC's columns for the arm say that a row's person never entered the trial."""
    columns = {arm, *map(table.find, ("arm", "armcd", "armnrs"))}
    positions = [at for at in columns if at is not None]
    says_so = cache(lambda cell: bool(_SCREENED_OUT.fullmatch(trim(cell))))
    return lambda cells: any(map(says_so, map(cells.__getitem__, positions)))
