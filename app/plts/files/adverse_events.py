"""Listings of adverse events, such as CDISC's AE and ADAE, of which only the serious are read."""

import re
from collections.abc import Iterator
from dataclasses import replace

from plts.errors import Fault
from plts.files.cells import FLAGS, Row, bare, content
from plts.files.table import Table
from plts.refusals.files import FileRefusal, FileWarning

COLUMNS = ("began_at", "term", "related", "serious")
_UNRELATED = re.compile(r"none|unrelated|not related|remote|doubtful|unlikely( related)?")
_RELATED = re.compile(r"((possibl|probabl)[ey]|definite(ly)?|likely)( related)?|related|certain")


def is_listing(table: Table, places: dict[str, int]) -> bool:
    """Its other columns, such as ADAE's arms and dates, describe the event and not the record."""
    return "term" in places and ("serious" in places or table.find("aedecod", "aeterm") is not None)


def serious_rows(table: Table, places: dict[str, int]) -> tuple[Table, list[Fault]]:
    """The table without the rows that say their event was not serious, and a note of how many."""
    if "serious" not in places:
        raise FileRefusal.seriousness_unknown(columns=table.list_columns())

    def source() -> Iterator[Row]:
        for row in table.rows():
            if FLAGS.get((content(bare(row[1][places["serious"]])) or "").lower()) is not False:
                yield row

    serious = replace(table, source=source).held()
    left_out = sum(1 for _ in table.rows()) - sum(1 for _ in serious.rows())
    return serious, [FileWarning.not_serious(count=left_out)] if left_out else []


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
