"""The process that `datasets.convert` starts, which reads a dataset from its standard input."""

import io
import json
import os
import re
import resource
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import chain, repeat
from typing import Any

from plts.files import limits
from plts.files.datasets import TOO_LARGE

_MOST_BYTES = 3 * 2**30
_SAMPLED_ROWS = 20
_SHORT_TEXT = 200  # characters, the most that CDISC allows
_SAS_EPOCH = datetime(1960, 1, 1)  # noqa: DTZ001
_TIMES = re.compile(
    r"%-?t[cC]|DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([EB]|IS)8601D[TN]|YMDHMS",
    re.IGNORECASE,
)
# The months that began after a leap second, which Stata's %tC counts.
_YEARS_BY_MONTH = {
    1: (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017),
    7: (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015),
}
_LEAP_SECONDS = sorted(
    _SAS_EPOCH.replace(year, month) for month, years in _YEARS_BY_MONTH.items() for year in years
)
_DAYS = re.compile(
    r"%-?t?d|([AEJS]?DATE|YYMMDD|DDMMYY|MMDDYY|[EB]8601DA|IS8601DA|WORDDAT|WEEKDAT|NLDATE)",
    re.IGNORECASE,
)

Rows = Iterable[Sequence[object]]


class _LongText(str):
    """The heading of a column of Stata's long texts, which is left empty unless it is asked for.

    Any number of rows may point to one such text, so a small file can fill the memory.
    """

    __slots__ = ()


def _of_a_program(
    kind: str, data: bytes, encoding: str | None, long_texts: Sequence[str] = ()
) -> Rows:
    """The rows of a SAS, Stata or SPSS file, with dates as dates and labels in place of codes."""
    import pyreadstat

    read: Any = {
        "SAS transport": pyreadstat.read_xport,
        "sas7bdat": pyreadstat.read_sas7bdat,
        "Stata": pyreadstat.read_dta,
        "SPSS": pyreadstat.read_sav,
    }[kind]
    options = {"output_format": "dict", "encoding": encoding}
    _, about = read(io.BytesIO(data), metadataonly=True, **options)
    if kind == "SAS transport":
        _require_whole_rows(data, sum(about.variable_storage_width.values()))
    formats = {one for one in about.original_variable_types.values() if one}
    of_sas = kind in ("SAS transport", "sas7bdat")
    times = [one for one in formats if _TIMES.match(one)]
    days = [one for one in formats if _DAYS.match(one) and one not in times]
    names, widths = about.column_names, about.variable_storage_width
    left = {name for name in names if kind == "Stata" and not widths[name]} - {*long_texts}
    if left:  # Stata's `compress` stores short texts in this way too, if they repeat
        first, _ = read(io.BytesIO(data), usecols=[*left], row_limit=_SAMPLED_ROWS, **options)
        left = {name for name in left if any(len(one or "") > _SHORT_TEXT for one in first[name])}
    columns, about = read(
        io.BytesIO(data),
        usecols=[name for name in names if name not in left] if left else None,
        row_limit=limits.MAX_ROWS + 1,
        extra_datetime_formats=times,
        extra_date_formats=days,
        disable_datetime_conversion=of_sas,  # the library takes some formats of times for dates
        **options,
    )
    for name, shown_as in about.original_variable_types.items():
        if padded := re.fullmatch(r"N(\d+)|Z(\d+)\.?|%0(\d+)\.0f", shown_as or ""):
            digits = int(max(padded.groups("")))
            columns[name] = [_padded(value, digits) for value in columns[name]]
        elif of_sas and shown_as:
            columns[name] = [_sas_value(value, shown_as) for value in columns[name]]
        elif re.match("%-?tC", shown_as or ""):
            columns[name] = [*map(_without_leap_seconds, columns[name])]
        elif kind != "SPSS" and not shown_as and (by_name := _format_by_name(name)):
            columns[name] = [_sas_value(value, by_name) for value in columns[name]]
    for name, labels in about.variable_value_labels.items():
        columns[name] = [labels.get(value, value) for value in columns[name]]
    rows = max(map(len, columns.values()), default=0)
    cells = (repeat(None, rows) if name in left else columns[name] for name in names)
    headings = [_LongText(name) if name in left else name for name in names]
    return chain([headings], zip(*cells, strict=True))


def _require_whole_rows(data: bytes, width: int) -> None:
    """The format states no count, so a file that was cut short shows only by its last row."""
    rows = data[data.index(b"HEADER RECORD*******OBS") + 80 :]
    if len(data) % 80 or rows[len(rows) // width * width :].strip(b" \0"):
        raise ValueError("cut short")


def _format_by_name(name: str) -> str:
    """In ADaM, a number whose name ends in DT is a SAS date, and in DTM a time."""
    return "DATE" if name.endswith("DT") else "DATETIME" if name.endswith("DTM") else ""


def _without_leap_seconds(value: object) -> object:
    for leap in _LEAP_SECONDS:
        if isinstance(value, datetime) and value > leap:
            value -= timedelta(seconds=1)
    return value


def _padded(value: object, digits: int) -> object:
    whole = isinstance(value, int | float) and float(value).is_integer()
    return f"{value:0{digits}.0f}" if whole else value


def _of_json(data: bytes) -> Rows:
    """The rows of Dataset-JSON 1.0, or of 1.1 as one object or with a line for each row."""
    text = data.decode("utf-8-sig").lstrip()
    whole, end = json.JSONDecoder().raw_decode(text)
    later = [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    while later and isinstance(later[0], dict):  # early drafts spread the heading over lines
        whole |= later.pop(0)
    if "columns" in whole:
        columns, rows = whole["columns"], [*whole.get("rows", ()), *later]
    else:
        [whole] = (whole.get("clinicalData") or whole["referenceData"])["itemGroupData"].values()
        columns, rows = whole["items"], whole["itemData"]
    if whole.get("records", len(rows)) != len(rows):
        raise ValueError("cut short")
    formats = [column.get("displayFormat") or _format_by_name(column["name"]) for column in columns]
    dated = ([_sas_value(*pair) for pair in zip(row, formats, strict=True)] for row in rows)
    return chain([[column["name"] for column in columns]], dated)


def _sas_value(value: object, shown_as: str) -> object:
    if not shown_as or not isinstance(value, int | float) or value != value:
        return value
    if _TIMES.match(shown_as):
        return _SAS_EPOCH + timedelta(seconds=value)
    return (_SAS_EPOCH + timedelta(value)).date() if _DAYS.match(shown_as) else value


def _cell(value: object) -> str:
    """A value as `datasets.read_rows` takes it: a letter for its kind, and then its text."""
    if value is None or value != value:
        return "t"
    if isinstance(value, _LongText):
        return f"l{value}"
    if isinstance(value, date):
        return f"d{value.isoformat()}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"n{int(value)}" if abs(value) < 1e15 and value == int(value) else f"n{value:.15g}"
    return f"t{value}"


def _lines(
    kind: str, data: bytes, encoding: str | None, long_texts: Sequence[str]
) -> Iterator[bytes]:
    rows = None
    if kind == "Dataset-JSON":
        rows = _of_json(data)
    elif kind == "SAS transport" and not encoding:
        # The format names no encoding, and SAS on Windows writes this one.
        with suppress(UnicodeDecodeError):
            rows = _of_a_program(kind, data, None)
        encoding = "WINDOWS-1252"
    for row in rows or _of_a_program(kind, data, encoding, long_texts):
        yield (
            json.dumps([*map(_cell, row)], separators=(",", ":"), ensure_ascii=False).encode()
            + b"\n"
        )


def _is_too_long(line: bytes) -> bool:
    most = limits.MAX_ROW_CHARACTERS
    return len(line) > most and sum(map(len, json.loads(line))) > most


def main(kind: str, seconds: str, encoding: str, *long_texts: str) -> int:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each thread would take its share of the memory
    bounds = {resource.RLIMIT_AS: _MOST_BYTES, resource.RLIMIT_CPU: int(seconds)}
    for limit, most in (bounds | {resource.RLIMIT_CORE: 0}).items():
        with suppress(ValueError, OSError):  # it is lower already
            resource.setrlimit(limit, (most, most))
    try:
        return _write(_lines(kind, sys.stdin.buffer.read(), encoding or None, long_texts))
    except MemoryError:
        return TOO_LARGE


def _write(lines: Iterator[bytes]) -> int:
    size = 0
    for count, line in enumerate(lines):
        size += len(line)
        if count > limits.MAX_ROWS or size > limits.MAX_FILE_BYTES or _is_too_long(line):
            return TOO_LARGE
        sys.stdout.buffer.write(line)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
