"""Listings of adverse events, such as CDISC's AE and ADAE, of which only the serious are read."""

import re
from collections.abc import Iterator
from dataclasses import replace

from plts.errors import Fault
from plts.files.cells import FLAGS, Row, bare, content
from plts.files.table import Table
from plts.refusals.files import FileRefusal, FileWarning

COLUMNS = ("began_at", "term", "related", "serious")
_HOUR_ALONE = re.compile(r"\d{4}-\d\d-\d\dT\d\d")
_UNRELATED = re.compile(
    r"none|unrelated|not related|remote|doubtful|(unlikely|not likely)( to be)?( related)?"
)
_RELATED = re.compile(r"((possibl|probabl)[ey]|definite(ly)?|likely)( related)?|related|certain")


def is_listing(table: Table, places: dict[str, int]) -> bool:
    """Its other columns, such as ADAE's arms and dates, describe the event and not the record."""
    return "term" in places and ("serious" in places or table.find("aedecod", "aeterm") is not None)


def serious_rows(table: Table, places: dict[str, int]) -> tuple[Table, list[Fault]]:
    """The table without the rows that say their event was not serious, and a note of how many."""
    if "serious" not in places:
        raise FileRefusal.seriousness_unknown(columns=table.list_columns())

    verbatim = table.find("aeterm")

    def source() -> Iterator[Row]:
        for number, cells in table.rows():
            if FLAGS.get(_word(cells[places["serious"]])) is not False:
                # An event that is not coded yet has only the site's own words.
                if verbatim is not None and not _word(cells[places["term"]]):
                    cells[places["term"]] = cells[verbatim]
                if _HOUR_ALONE.fullmatch(cells[places["began_at"]]):
                    cells[places["began_at"]] += ":00"
                yield number, cells

    serious, notes = replace(table, source=source).held(), []
    if left_out := sum(1 for _ in table.rows()) - sum(1 for _ in serious.rows()):
        notes.append(FileWarning.not_serious(count=left_out))
    outcomes = [at for name in ("aesdth", "aeout") if (at := table.find(name)) is not None]
    if any(_word(cell) in ("y", "fatal") for at in outcomes for cell in serious.cells(at)):
        notes.append(FileWarning.deaths_not_read())
    return serious, notes


def _word(cell: str) -> str:
    return (content(bare(cell)) or "").lower()


def read_related(cell: str) -> bool | None:
    """Yes or no, or a grade of causality. From "possible" up, an event is taken as related."""
    text = " ".join((content(bare(cell)) or "").lower().replace("_", " ").split())
    if text in ("", "unknown", "u", "not applicable"):
        return None
    if text in FLAGS:
        return FLAGS[text]
    if _RELATED.fullmatch(text) or _UNRELATED.fullmatch(text):
        return bool(_RELATED.fullmatch(text))
    raise ValueError("must be yes or no, or a grade such as none, unlikely, possible or probable")
