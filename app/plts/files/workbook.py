"""The rows of an xlsx workbook, streamed.

Readers that load a sheet whole need memory for its entire used range, and drop two things that
matter here: the format that shows 7 as 007, and the difference between #REF! and an empty cell.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from lzma import LZMAError
from xml.parsers import expat

from plts.files import limits
from plts.files.cells import DateCell, ErrorCell, Row
from plts.files.dates import EPOCH_1900, EPOCH_1904
from plts.files.number_formats import BUILT_IN, shown
from plts.files.sheet_xml import Attributes, CellReader, column_of, local_name, unescape
from plts.refusals.files import FileRefusal

_MERGED = re.compile(rb'mergeCell ref="(([A-Z]{1,3})(\d{1,9}):([A-Z]{1,3})(\d{1,9}))"')
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError)
_BLOCK = 2**16
_OTHERS = {
    "xl/workbook.bin": "a binary xlsb workbook",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
}


class Workbook:
    """An open xlsx file.

    `sheets` maps the name of each visible sheet to its part of the archive.
    """

    def __init__(self, data: bytes) -> None:
        with _refusing_damage():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            # Some programs write backslashes, or another case than their own links have.
            self._parts = {
                part.filename.replace("\\", "/").lstrip("/").lower(): part
                for part in self._archive.infolist()
            }
            if other := next((name for part, name in _OTHERS.items() if part in self._parts), None):
                raise FileRefusal.format_not_read(format=other)
            if "_rels/.rels" not in self._parts:
                raise FileRefusal.format_not_read(format="a zip archive")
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
            if len(set(self.sheets.values())) < len(self.sheets):
                raise ValueError("one part for several sheets")
            parts = {kind: part for kind, part in links.values() if part in self._parts}
            self._formats = self._read_formats(parts["styles"]) if "styles" in parts else {}
            self._texts: list[str] = []
            if "sharedStrings" in parts:
                self._texts = self._read_texts(parts["sharedStrings"])

    def check_sheet(self, sheet: str, header_row: int) -> dict[range, str]:
        """A quick pass for too many rows. Returns the columns that have cells merged down them."""
        rows, block, merged = 0, b"", dict[range, str]()
        with _refusing_damage(), self._archive.open(self._parts[self.sheets[sheet]]) as stream:
            while more := stream.read(2**20):
                rows += more.count(b"</row>")
                limits.check_rows(rows)
                block = block[-64:] + more
                for cells, left, first, right, last in _MERGED.findall(block):
                    if header_row < int(first) < int(last):
                        span = range(column_of(left.decode()) - 1, column_of(right.decode()))
                        merged.setdefault(span, cells.decode())
        return merged

    def read_rows(self, sheet: str) -> Iterator[Row]:
        reader = CellReader(self._value)
        with _refusing_damage():
            for _ in self._feed(self.sheets[sheet], reader):
                yield from reader.rows
                reader.rows.clear()

    def _value(self, cell: Attributes, text: str) -> str:
        kind = cell.get("t", "n")
        if kind == "s":
            return self._texts[int(text)]
        if kind == "n":
            return shown(text, self._formats.get(cell.get("s", "0"), ""), self.epoch)
        if kind == "b":
            return "TRUE" if text == "1" else "FALSE"
        if kind == "d":
            return DateCell(text.removesuffix("Z").removesuffix("T00:00:00"))
        return ErrorCell(text) if kind == "e" else unescape(text)

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """(kind, path) of each part that `part` refers to, by ID."""
        folder, name = posixpath.split(part)
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                _path(folder, link["Target"]),
            )
            for tag, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def _read_formats(self, part: str) -> dict[str, str]:
        """Each style's number format."""
        codes, formats = dict(BUILT_IN), dict[str, str]()
        section = ""
        for tag, found in self._elements(part):
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif (section, tag) == ("numFmts", "numFmt"):
                codes[found["numFmtId"]] = found["formatCode"][:255]
            elif (section, tag) == ("cellXfs", "xf"):
                formats[str(len(formats))] = codes.get(found.get("numFmtId", "0"), "")
        return formats

    def _read_texts(self, part: str) -> list[str]:
        limits.check_size(self._parts[part].file_size)
        reader = CellReader(self._value)
        deque(self._feed(part, reader), maxlen=0)
        return reader.texts

    def _feed(self, part: str, reader: CellReader) -> Iterator[None]:
        for _ in self._parse(part, reader.start, reader.end, reader.pieces.append):
            reader.check_bounds()
            yield

    def _elements(self, part: str) -> Iterator[tuple[str, Attributes]]:
        if self._parts[part].file_size > limits.MAX_STYLE_BYTES:
            excess = f"{limits.MAX_STYLE_BYTES // 2**20} MiB of styles or settings"
            raise limits.too_large(excess, "Save the sheet as CSV.")
        found: list[tuple[str, Attributes]] = []
        for _ in self._parse(part, lambda tag, given: found.append((local_name(tag), given))):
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
        with self._archive.open(self._parts[part]) as stream:
            while block := stream.read(_BLOCK):
                parser.Parse(block)
                if stream.tell() - parser.CurrentByteIndex > limits.MAX_ROW_CHARACTERS:
                    raise ValueError("an endless tag")
                yield
        parser.Parse(b"", True)
        yield


def _path(folder: str, target: str) -> str:
    path = posixpath.join(folder, target.replace("\\", "/"))
    return posixpath.normpath(path).lstrip("/").lower()


def _refuse_entities(*_: object) -> None:
    raise ValueError("a document type, whose entities could unpack without limit")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, LookupError, ValueError, OverflowError, StopIteration, LZMAError):
        raise FileRefusal.damaged_workbook() from None
