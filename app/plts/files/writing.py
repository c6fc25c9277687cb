"""Streamed CSV that a spreadsheet can open without running any of it."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice

from plts.files.cells import escape

Cell = str | int | float | None

_ROWS_AT_ONCE = 2000


def csv_chunks(headings: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    """Write rows as CSV, a chunk at a time.

    UTF-8 without a byte-order mark. Text is escaped, and None is an empty cell.
    """
    safe = lru_cache(maxsize=4096)(escape)
    remaining = chain([headings], rows)
    while chunk := list(islice(remaining, _ROWS_AT_ONCE)):
        text = io.StringIO()
        csv.writer(text).writerows(
            [safe(cell) if isinstance(cell, str) else cell for cell in row] for row in chunk
        )
        yield text.getvalue().encode()
