"""What a cell's text stands for, and the escaping that keeps text from running as a formula."""

import re


class Number(str):
    """A workbook's number, in which a point is always the decimal point."""

    __slots__ = ()


class Formatted(str):
    """A workbook's number as its format shows it, such as VAC-007. `number` is the bare one."""

    number: Number


class DateCell(str):
    """A workbook's date or time, in ISO 8601."""

    __slots__ = ()


class ErrorCell(str):
    """A workbook's cell that has no value, such as #REF!."""

    __slots__ = ()


Row = tuple[int, list[str]]  # its number in the file, from 1, and its cells

FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
}
_MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", ".", "-"})
_ERRORS = frozenset({"#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"})
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")
# A whole number, after a program such as pandas or R has held it as a float.
FLOATED = re.compile(r"(0|[1-9][0-9]*)\.0+|[1-9](\.[0-9]+)?e\+(0[5-9]|1[0-4])")
_NUMERIC = re.compile(f"{_ROUNDED.pattern}|{FLOATED.pattern}")
_PADDING = " \t\r\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"
_QUOTED_FORMULA = re.compile(r'="([^"]*)"')

# A spreadsheet set to another delimiter starts a new cell after a semicolon, tab or line end.
_CELL_START = r"(?<![^;\t\r\n])"
_FORMULA = r"""(?=(?:['"]|[^\S\t\r\n])*+[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA)
_GUARD = re.compile(f"{_CELL_START}'{_FORMULA}")


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def bare(cell: str) -> str:
    """A cell without its number format.

    For a column of quantities or codes, where a format is only decoration.
    """
    return cell.number if isinstance(cell, Formatted) else cell


def content(cell: str) -> str | None:
    """The trimmed text, or None where the cell stands for no value. An error cell raises."""
    text = trim(cell)
    if text.lower() in _MISSING:
        return None
    if type(cell) is ErrorCell or text in _ERRORS:
        raise ValueError(f"holds {text} in place of a value. Mend the cell and save the file again")
    return text


def is_filled(cell: str) -> bool:
    return trim(cell).lower() not in _MISSING


def words(cell: str) -> str:
    """A cell that holds one of a few choices, in lower case and with a space between words."""
    return re.sub(r"(?<=\w)[\s_-]+", " ", (content(bare(cell)) or "").lower())


def read_text(cell: str) -> str | None:
    """A name or a remark, exactly as it was before `escape`."""
    text = content(cell)
    if text is None or (type(cell) is str and text.isalnum()):
        return text
    too_long = type(cell) is Number and (len(text.lstrip("0")) > 15 or "e" in text.lower())
    if too_long or type(cell) is DateCell or _ROUNDED.fullmatch(text):
        kind = "date" if type(cell) is DateCell else "rounded number"
        raise ValueError(
            f"has been turned into the {kind} {text} by a spreadsheet. "
            "Format the column as text and enter it again"
        )
    if quoted := _QUOTED_FORMULA.fullmatch(text):
        return trim(quoted[1]) or None
    return text[1:] if _is_marked(text) else _GUARD.sub("", text)


def escape(text: str) -> str:
    """Put an apostrophe wherever a formula could begin, and before what would be misread."""
    if not text or (text.isalnum() and text.lower() not in _MISSING):
        return text
    guarded = _UNGUARDED.sub("'", text)
    if guarded == text and (_is_special(text) or _is_marked(text)):
        return f"'{text}"
    return guarded


def _is_special(text: str) -> bool:
    return text.lower() in _MISSING or text in _ERRORS or bool(_NUMERIC.fullmatch(text))


def _is_marked(text: str) -> bool:
    """Whether a leading apostrophe only says "this is text", as in 'NA and '007 but not 't Zand."""
    rest = text.lstrip("'")
    return rest not in (text, "") and (rest.isdigit() or _is_special(rest))
