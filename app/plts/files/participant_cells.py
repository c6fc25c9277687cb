"""Reading and writing the cells of a participant file, each by the type of its field."""

import json
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import lru_cache, partial
from typing import Any, Literal, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from plts.contract.validation import problem_with
from plts.contract.values import When
from plts.design import LARGEST_PART, MAX_ARMS, Criterion, Name
from plts.files import time_to_event
from plts.files.adverse_events import read_related
from plts.files.cells import FLAGS, bare, content, read_text, words
from plts.files.columns import DECLARED, FACTOR
from plts.records.fields import ARM, REQUIRED, Field, file_fields
from plts.records.participant import Offer

Reader = Callable[[str], Any]

_LIST_EXAMPLES = {
    "later_infections": '[["2021-06-01", "delta"]]',
    "doses": '[[1, "2021-06-01", "lot 7", null, 0]]',
    "adverse_events": '[["2021-06-01", "Myocarditis", 1]]',
}
_EXPONENT = re.compile(r"[0-9](\.[0-9]+)?[eE]\+?[0-9]+")
_OTHER_WORDS = {
    **dict.fromkeys(("death", "dead", "deceased"), "died"),
    **dict.fromkeys(("lost to follow up", "lost to followup"), "lost"),
    **dict.fromkeys(("withdrawn", "withdrawal by subject"), "withdrew"),
}


def reader_of(column: str) -> Reader | None:
    """What turns a column's cells into values. None for dates, which are read column by column."""
    if column == "related":
        return read_related
    if column in DECLARED:
        return _reader_of(DECLARED[column])
    return _OTHER_COLUMNS[FACTOR if column.startswith(FACTOR) else column]


def _reader_of(field: Field) -> Reader | None:
    if field.holds:
        return _list_reader(field)
    if field.type is datetime:
        return None
    if field.type is bool:
        return partial(_read_flag, field.column)
    if get_origin(field.annotation) is Literal:
        return partial(_read_choice, field)
    if ARM in field.marks:
        return _read_name
    return (_text_reader if field.type is str else _number_reader)(field.annotation)


def _text_reader(kind: Any) -> Callable[[str], str | None]:
    """A reader of text that is valid by the same rule as in a request's body."""
    adapter: TypeAdapter[str] = TypeAdapter(kind)
    is_name = kind in (Name, Criterion)

    def read(cell: str) -> str | None:
        text = read_text(cell)
        if text and is_name and not text.isascii():
            text = unicodedata.normalize("NFC", text.replace("\xa0", " "))
        return None if text is None else _validated(adapter, text)

    return read


def _number_reader(kind: Any) -> Reader:
    adapter: TypeAdapter[Any] = TypeAdapter(kind)

    def read(cell: str) -> Any:
        text = content(bare(cell))
        if text is None:
            return None
        return _validated(adapter, float(text) if _EXPONENT.fullmatch(text) else text, strict=False)

    return read


def _validated(adapter: TypeAdapter[Any], value: object, *, strict: bool | None = None) -> Any:
    try:
        return adapter.validate_python(value, strict=strict)
    except ValidationError as error:
        raise ValueError(problem_with(error.errors()[0])) from None


def _unknown_word(column: str, choices: str) -> ValueError:
    return ValueError(f"must be {choices}. For other words, set values to {column}:WORD=MEANING")


def _read_flag(column: str, cell: str) -> bool | None:
    """Yes or no, or the column's own word, as in "serious" and "not serious"."""
    text = words(cell)
    if text in (column, f"not {column}", f"non {column}"):
        return text == column
    if text and text not in FLAGS:
        raise _unknown_word(column, "yes or no")
    return FLAGS.get(text)


def _read_choice(field: Field, cell: str) -> str | None:
    text, choices = words(cell), get_args(field.annotation)
    if (choice := _OTHER_WORDS.get(text, text.replace(" ", "_"))) in choices:
        return choice
    if text and not (field.nullable and FLAGS.get(text) is False):
        raise _unknown_word(field.column, f"{', '.join(choices)} or empty")
    return None


def _list_reader(field: Field) -> Reader:
    """For a cell of several reports, each a list of its columns. Later columns may be left out."""
    fields = file_fields(field.holds)
    adapters: list[TypeAdapter[Any]] = [TypeAdapter(_in_a_list(one)) for one in fields]
    least = max(at for at, one in enumerate(fields, 1) if one.default is REQUIRED)
    example = _LIST_EXAMPLES.get(field.column, f"[[{', '.join(one.column for one in fields)}]]")

    def read(cell: str) -> list[dict[str, Any]] | None:
        text = read_text(cell)
        try:
            reports = [] if text is None else _LISTS.validate_json(text)
            if all(least <= len(values) <= len(fields) for values in reports):
                return [
                    {
                        one.name: adapter.validate_python(value)
                        for one, adapter, value in zip(fields, adapters, values, strict=False)
                    }
                    for values in reports
                ] or None
        except ValidationError:
            pass
        raise ValueError(f"must be a list such as {example}")

    return read


def _in_a_list(field: Field) -> Any:
    kind: Any = When if field.type is datetime else Name if ARM in field.marks else field.annotation
    return kind | None if field.nullable else kind


def write_list(reports: Sequence[Sequence[object]]) -> str:
    """The cell for several reports, each given as its columns."""
    return json.dumps(reports, ensure_ascii=False) if reports else ""


def _read_offer(cell: str) -> Offer | None:
    text = content(cell)
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]{1,2}(?:\+[0-9]{1,2})*)(?: part ([0-9]{1,7}))?", text)
    arms = {*map(int, found[1].split("+"))} if found else {MAX_ARMS}
    if not found or max(arms) >= MAX_ARMS or int(found[2] or 0) > LARGEST_PART:
        raise ValueError("must list positions of arms, as in 0+1+3, where the control is 0")
    return Offer(sum(1 << arm for arm in arms), int(found[2] or 0))


@lru_cache(maxsize=256)
def write_offer(offer: int | None, part: int = 0) -> str:
    arms = "+".join(str(arm) for arm in range(MAX_ARMS) if (offer or 0) >> arm & 1)
    return f"{arms} part {part}" if part else arms


_LISTS = TypeAdapter(list[list[Any]])
_read_name = _text_reader(Name)
# The columns that are no record's field.
_OTHER_COLUMNS: dict[str, Reader | None] = {
    **dict.fromkeys(
        ("arm", "crossover_arm", "code", "crossover_code", "kept_timezone", FACTOR), _read_name
    ),
    **dict.fromkeys(("allocated_at", "crossed_at", "event_at", "days_from")),
    **dict.fromkeys(("arms_on_offer", "crossover_arms_on_offer"), _read_offer),
    "days": time_to_event.read_days,
    "event": time_to_event.read_event,
    "censored": time_to_event.read_censored,
    **{column: partial(_read_flag, column) for column in ("reinfection", "serious")},
    "repeat_instance": content,
}
