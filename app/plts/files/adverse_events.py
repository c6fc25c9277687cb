"""Listings of adverse events, such as CDISC's AE and ADAE, of which only the serious are read."""

import re
from collections.abc import Iterator
from dataclasses import replace

from plts.files.cells import FLAGS, Row, is_filled, words
from plts.files.table import Table
from plts.refusals.files import FileRefusal

COLUMNS = ("began_at", "term", "related", "serious")
_HOUR_ALONE = re.compile(r"\d{4}-\d\d-\d\dT\d\d")
_UNRELATED = re.compile(
    r"none|unrelated|not related|remote|doubtful|(unlikely|not likely)( to be)?( related)?"
)
_RELATED = re.compile(r"((possibl|probabl)[ey]|definite(ly)?|likely)( related)?|related|certain")


def is_listing(table: Table, places: dict[str, int]) -> bool:
    """Whether a table lists adverse events, serious or not.

    Its other columns, such as ADAE's arms and dates, then describe the event and not the record.
    """
    return "term" in places and ("serious" in places or table.find("aedecod", "aeterm") is not None)


def has_other_records(table: Table, places: dict[str, int]) -> bool:
    """Whether a table is of participants after all, with some columns for an adverse event."""
    if not places.keys().isdisjoint(("infected_at", "withdrawn_at", "crossed_at", "dose_number")):
        return True
    of_events = [places[column] for column in COLUMNS if column in places]
    return not places.keys().isdisjoint(("enrolled_at", "allocated_at")) and any(
        not any(is_filled(cells[at]) for at in of_events) for _, cells in table.rows()
    )


def prepared(table: Table, places: dict[str, int]) -> Table:
    """A listing with CDISC's gaps filled: a term that is not coded yet, and an hour's minutes."""
    if "serious" not in places:
        raise FileRefusal.seriousness_unknown(columns=table.list_columns())
    verbatim = table.find("aeterm")

    def source() -> Iterator[Row]:
        for number, cells in table.rows():
            if verbatim is not None and not is_filled(cells[places["term"]]):
                cells[places["term"]] = cells[verbatim]
            if _HOUR_ALONE.fullmatch(cells[places["began_at"]]):
                cells[places["began_at"]] += ":00"
            yield number, cells

    return replace(table, source=source)


def read_related(cell: str) -> bool | None:
    """Yes or no, or a grade of causality. From "possible" up, an event is taken as related."""
    text = words(cell)
    if text in ("", "unknown", "u", "not applicable"):
        return None
    if text in FLAGS:
        return FLAGS[text]
    if _RELATED.fullmatch(text) or _UNRELATED.fullmatch(text):
        return bool(_RELATED.fullmatch(text))
    raise ValueError("must be yes or no, or a grade such as none, unlikely, possible or probable")
