"""The XML of a workbook's cells. What no spreadsheet program would write raises ValueError."""

import re
from collections.abc import Callable
from functools import lru_cache

from plts.files import limits
from plts.files.cells import ErrorCell, Row

Attributes = dict[str, str]

_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
_LONGEST_CELL = 2**17
_DEEPEST = 100


class CellReader:
    """Handlers that gather a sheet's `rows`, or the `texts` that its cells share."""

    def __init__(self, value: Callable[[Attributes, str], str]) -> None:
        self.rows: list[Row] = []
        self.texts: list[str] = []
        self.pieces: list[str] = []
        self._value = value
        self._cell: Attributes = {}
        self._cells: list[str] = []
        self._text = self._before_phonetics = ""
        self._row = self._column = self._depth = 0
        self._formula = False

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = local_name(tag)
        self.pieces.clear()
        self._depth += 1
        if tag == "c":
            self._cell, self._text, self._formula = attributes, "", False
            place = attributes.get("r")
            self._column = column_of(place.rstrip("0123456789")) if place else self._column + 1
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "is":
            self._text = ""  # some programs write the same text as a value too
        elif tag == "rPh":
            self._before_phonetics = self._text

    def end(self, tag: str) -> None:
        tag = local_name(tag)
        self._depth -= 1
        if tag == "t" or (tag == "v" and not self._text):
            self._text += "".join(self.pieces)
            if len(self._text) > _LONGEST_CELL:
                raise ValueError("an endless cell")
        elif tag == "c":
            if self._text:
                self._put(self._value(self._cell, self._text))
            elif self._formula and self._cell.get("t") != "str":
                self._put(ErrorCell("a formula that was never calculated"))
        elif tag == "row" and self._cells:
            self.rows.append((self._row, self._cells))
            self._cells = []
        elif tag == "si":
            self.texts.append(unescape(self._text))
            self._text = ""
        elif tag == "f":
            self._formula = True
        elif tag == "rPh":
            self._text = self._before_phonetics

    def check_bounds(self) -> None:
        if self._depth > _DEEPEST or sum(map(len, self.pieces)) > _LONGEST_CELL:
            raise ValueError("an endless element")
        if len(self.texts) > limits.MAX_SHEET_TEXTS:
            raise limits.too_large(f"{limits.MAX_SHEET_TEXTS:,} different texts in a workbook")

    def _put(self, value: str) -> None:
        gap = self._column - len(self._cells) - 1
        if gap < 0 or self._column > limits.MAX_COLUMNS:
            raise ValueError("a cell out of place")
        if self._row * self._column > limits.MAX_SHEET_CELLS or self._row > limits.MAX_ROWS:
            limits.check_rows(self._row)
            remedy = f"Delete what lies far from the table, as in row {self._row}."
            raise limits.too_large(f"{limits.MAX_SHEET_CELLS:,} cells in a sheet's range", remedy)
        if gap:
            self._cells += [""] * gap
        self._cells.append(value)


@lru_cache(maxsize=256)
def local_name(tag: str) -> str:
    return tag.rpartition(":")[2]


@lru_cache(maxsize=1024)
def column_of(letters: str) -> int:
    """A is 1."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[:4][::-1]))


def unescape(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text
