"""Columns that are not read, though they bear on who was at risk and when."""

from collections.abc import Iterator

from plts.errors import Fault
from plts.files.cells import bare, trim
from plts.files.columns import HEADINGS
from plts.files.table import Table
from plts.refusals.files import FileWarning

_ENDINGS = ("eosdt", "rfendt", "rfendtc", "rfpendtc", "lastcontactdate")
_DEATHS = ("dthdt", "dthdtc", "deathdate", "dateofdeath")
_WITH_ITS_KIND = (
    "withdrawn_at to it, and withdrawal_kind to a column that says who completed, withdrew, was "
    "lost or died. Without that, they all count as having dropped out"
)


def warnings_of(table: Table, positions: dict[str, int]) -> Iterator[Fault]:
    if positions.keys().isdisjoint(("event", "censored")):
        # They are not read unasked, for a time-to-event table may give other dates for the same.
        for name in () if "withdrawn_at" in positions else _ENDINGS:
            if heading := _filled(table, name):
                yield FileWarning.ending_not_read(heading=heading, advice=_WITH_ITS_KIND)
        heading = _filled(table, *_DEATHS)
        if heading and "withdrawal_kind" not in positions and "later_death_at" not in positions:
            yield FileWarning.ending_not_read(heading=heading, advice="later_death_at to it")
        if "infected_at" not in positions and (heading := _filled(table, *HEADINGS["event_at"])):
            yield FileWarning.event_not_read(heading=heading)
    else:
        yield FileWarning.censored_as_completed()
        yield from _later_entry(table, positions)


def _filled(table: Table, *names: str) -> str | None:
    at = table.find(*names)
    return table.headings[at] if at is not None and table.distinct(at, 1) else None


def _later_entry(table: Table, positions: dict[str, int]) -> Iterator[Fault]:
    origin, allocated = table.find("startdt"), positions.get("allocated_at")
    if origin is not None and allocated not in (None, origin):
        assert allocated is not None
        if any(trim(cells[origin]) != trim(cells[allocated]) for _, cells in table.rows()):
            yield FileWarning.entry_not_read(heading=table.headings[origin])
    late = table.find("t0", "tstart")
    if late is not None and any(trim(bare(cell)).strip("0.") for cell in table.cells(late)):
        yield FileWarning.entry_not_read(heading=table.headings[late])
