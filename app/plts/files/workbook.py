"""The rows of an xlsx workbook, streamed.

Readers that load a sheet whole need memory for its entire used range, and drop two things that
matter here: the format that shows 7 as 007, and the difference between #REF! and an empty cell.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from xml.parsers import expat

from plts.errors import InvalidInput
from plts.files import limits
from plts.files.cells import Broken, Moment, Number, Row
from plts.files.dates import EPOCH_1900, EPOCH_1904, from_serial

Attributes = dict[str, str]

_DATE = -1  # in place of a format's count of digits
_BUILT_IN_DATES = frozenset((*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)))
_LITERALS = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError)
_BLOCK = 2**16


class Workbook:
    """`sheets` maps the name of each visible sheet to its part of the archive."""

    def __init__(self, data: bytes) -> None:
        with _refusing_damage():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(part.file_size for part in self._archive.infolist()) > limits.MAX_UNPACKED_BYTES:
                excess = f"{limits.MAX_UNPACKED_BYTES // 2**20} MiB unpacked"
                raise limits.too_large(excess, "Save the sheet as CSV, or split it.")
            book = dict(self._links("").values())["officeDocument"]
            links = self._links(book)
            self.epoch: datetime = EPOCH_1900
            self.sheets: dict[str, str] = {}
            for tag, found in self._elements(book):
                if tag == "workbookPr" and found.get("date1904") in ("1", "true"):
                    self.epoch = EPOCH_1904
                elif tag == "sheet" and found.get("state", "visible") == "visible":
                    link = next(value for name, value in found.items() if name.endswith(":id"))
                    self.sheets[found["name"]] = links[link][1]
            parts = dict(links.values())
            self._formats = self._read_formats(parts["styles"]) if "styles" in parts else {}
            self._texts: list[str] = []
            if "sharedStrings" in parts:
                self._texts = self._read_texts(parts["sharedStrings"])

    def check_rows(self, sheet: str) -> None:
        """Count rows without parsing them, to refuse too many at once."""
        rows = 0
        with _refusing_damage(), self._archive.open(self.sheets[sheet]) as stream:
            while block := stream.read(2**20):
                rows += block.count(b"</row>")
                limits.check_rows(rows)

    def read_rows(self, sheet: str) -> Iterator[Row]:
        reader = _CellReader(self._value)
        with _refusing_damage():
            for _ in self._parse(
                self.sheets[sheet], reader.start, reader.end, reader.pieces.append
            ):
                yield from reader.rows
                reader.rows.clear()

    def _value(self, cell: Attributes, text: str) -> str:
        kind = cell.get("t", "n")
        if kind == "s":
            return self._texts[int(text)]
        if kind == "n":
            return _number(text, self._formats.get(cell.get("s", "0"), 0), self.epoch)
        if kind == "b":
            return "TRUE" if text == "1" else "FALSE"
        if kind == "d":
            return Moment(text.removesuffix("Z").removesuffix("T00:00:00"))
        return Broken(text) if kind == "e" else _unescape(text)

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """(kind, path) of each part that `part` refers to, by ID."""
        folder, name = posixpath.split(part)
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for tag, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def _read_formats(self, part: str) -> dict[str, int]:
        """For each style, `_DATE` or the digits to which it pads a number with zeros."""
        codes = {str(number): _DATE for number in _BUILT_IN_DATES}
        formats: dict[str, int] = {}
        section = ""
        for tag, found in self._elements(part):
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif (section, tag) == ("numFmts", "numFmt"):
                code = _LITERALS.sub("", found["formatCode"][:255])
                zeros = 0 if code.strip("0") else len(code)
                codes[found["numFmtId"]] = _DATE if set(code.lower()) & set("dmyhs") else zeros
            elif (section, tag) == ("cellXfs", "xf"):
                formats[str(len(formats))] = codes.get(found.get("numFmtId", "0"), 0)
        return formats

    def _read_texts(self, part: str) -> list[str]:
        limits.check_size(self._archive.getinfo(part).file_size)
        reader = _CellReader(self._value)
        for _ in self._parse(part, reader.start, reader.end, reader.pieces.append):
            if len(reader.texts) > limits.MAX_SHEET_TEXTS:
                raise limits.too_large(f"{limits.MAX_SHEET_TEXTS:,} different texts in a workbook")
        return reader.texts

    def _elements(self, part: str) -> Iterator[tuple[str, Attributes]]:
        limits.check_size(self._archive.getinfo(part).file_size)
        found: list[tuple[str, Attributes]] = []
        for _ in self._parse(part, lambda tag, given: found.append((_local(tag), given))):
            yield from found
            found.clear()

    def _parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> Iterator[None]:
        """Pauses after each block, for the caller to take what the handlers have gathered."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text
        parser.StartDoctypeDeclHandler = _refuse_entities
        with self._archive.open(part) as stream:
            while block := stream.read(_BLOCK):
                parser.Parse(block)
                if stream.tell() - parser.CurrentByteIndex > limits.MAX_ROW_CHARACTERS:
                    raise ValueError("an endless tag")
                yield
        parser.Parse(b"", True)
        yield


class _CellReader:
    """Handlers that gather a sheet's `rows`, or the `texts` that its cells share."""

    def __init__(self, value: Callable[[Attributes, str], str]) -> None:
        self.rows: list[Row] = []
        self.texts: list[str] = []
        self.pieces: list[str] = []
        self._value = value
        self._cell: Attributes = {}
        self._cells: list[str] = []
        self._text = self._before_phonetics = ""
        self._row = self._column = 0
        self._formula = False

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = _local(tag)
        self.pieces.clear()
        if tag == "c":
            self._cell, self._text, self._formula = attributes, "", False
            place = attributes.get("r")
            self._column = _column(place.rstrip("0123456789")) if place else self._column + 1
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "rPh":
            self._before_phonetics = self._text

    def end(self, tag: str) -> None:
        tag = _local(tag)
        if tag == "v" or tag == "t":
            self._text += "".join(self.pieces)
            if len(self._text) > limits.MAX_ROW_CHARACTERS:
                raise ValueError("an endless cell")
        elif tag == "c":
            if self._text:
                self._put(self._value(self._cell, self._text))
            elif self._formula and self._cell.get("t") != "str":
                self._put(Broken("a formula that was never calculated"))
        elif tag == "row" and self._cells:
            self.rows.append((self._row, self._cells))
            self._cells = []
        elif tag == "si":
            self.texts.append(_unescape(self._text))
            self._text = ""
        elif tag == "f":
            self._formula = True
        elif tag == "rPh":
            self._text = self._before_phonetics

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
def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    """A is 1."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[:4][::-1]))


@lru_cache(maxsize=4096)
def _number(text: str, digits: int, epoch: datetime) -> str:
    number = float(text)
    if digits == _DATE and 0 <= number < 200_000:
        return Moment(from_serial(number, epoch).isoformat())
    if number.is_integer() and abs(number) < 1e15:
        return Number(str(int(number)).zfill(digits))
    return Number(f"{number:.15g}")


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


def _refuse_entities(*_: object) -> None:
    raise ValueError("a document type, whose entities could unpack without limit")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, LookupError, ValueError, StopIteration):
        raise InvalidInput(
            "The file is a damaged xlsx workbook, or another kind of archive. "
            "Save it again as xlsx or CSV."
        ) from None
