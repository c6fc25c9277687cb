"""Warnings of columns that are not read, though they would change a result."""

import re
from collections.abc import Iterator

from plts.errors import Fault
from plts.files.cells import bare, trim
from plts.files.columns import HEADINGS, STATUS, holds_statuses
from plts.files.table import Table, simplify
from plts.refusals.files import FileWarning

_ENDINGS = ("eosdt", "rfendt", "rfendtc", "rfpendtc", "lastcontactdate")
_DEATHS = ("dthdt", "dthdtc", "deathdate", "dateofdeath")
_WITH_ITS_KIND = (
    "withdrawn_at to it, and withdrawal_kind to a column that says who completed, withdrew, was "
    "lost or died. Without that, they all count as having dropped out"
)
_KINDS = r"(withdrawal)?(kind|type)(ofwithdrawal)?|dcsreas|dcdecod|dsdecod|eosstt"
_IN_DOUBT = ("probable", "possible", "pending")
# For a field that is not read: the field that it describes, headings that may hold it, and what
# follows.
_DETAILS = {
    "infection_status": ("infected_at", f".*{STATUS}", "every infection counts as confirmed"),
    "severe": ("infected_at", ".*sever(e|ity).*", "no infection counts as severe"),
    "withdrawal_kind": ("withdrawn_at", _KINDS, "everyone who left counts as having dropped out"),
    "term": ("participant_id", "aedecod|aeterm|term", "no adverse event is recorded"),
}


def warnings_of(table: Table, places: dict[str, int]) -> Iterator[Fault]:
    """`places` has the position of each field that is read."""
    timed = not places.keys().isdisjoint(("event", "censored"))
    if timed:
        yield FileWarning.censored_as_completed()
        yield from _later_entry(table, places)
    else:
        # They are not read unasked, for a time-to-event table may give other dates for the same.
        for name in () if "withdrawn_at" in places else _ENDINGS:
            if heading := _filled(table, name):
                yield FileWarning.ending_not_read(heading=heading, advice=_WITH_ITS_KIND)
        if "infected_at" not in places and (heading := _filled(table, *HEADINGS["event_at"])):
            yield FileWarning.event_not_read(heading=heading)
    deaths_read = "later_death_at" in places or table.find(*_DEATHS) in places.values()
    if not deaths_read and (heading := _filled(table, *_DEATHS)):
        if timed or "withdrawal_kind" in places:
            effect = "safety by arm may lack those deaths"
            yield FileWarning.column_not_read(
                heading=heading, effect=effect, column="later_death_at"
            )
        else:
            yield FileWarning.ending_not_read(heading=heading, advice="later_death_at to it")
    yield from _details(table, places, timed=timed)


def fatal_events(table: Table) -> Iterator[Fault]:
    """For a listing of adverse events, which records no death."""
    outcomes = [at for at in map(table.find, ("aesdth", "aeout")) if at is not None]
    if any(one.lower() in ("y", "fatal") for at in outcomes for one in table.distinct(at)):
        yield FileWarning.deaths_not_read()


def _details(table: Table, places: dict[str, int], *, timed: bool) -> Iterator[Fault]:
    for field, (described, pattern, effect) in _DETAILS.items():
        if field in places or not (described in places or (timed and field == "severe")):
            continue
        for at, heading in enumerate(table.headings):
            if at in places.values() or not re.fullmatch(pattern, simplify(heading)):
                continue
            if field == "infection_status":
                in_doubt = any(one.lower() in _IN_DOUBT for one in table.distinct(at))
                matters = in_doubt or holds_statuses(table, at, places[described])
            else:
                matters = bool(table.distinct(at, 1))
            if matters:
                yield FileWarning.column_not_read(heading=heading, effect=effect, column=field)


def _filled(table: Table, *names: str) -> str | None:
    """The heading of the first of these columns that the table has, unless it is empty."""
    at = table.find(*names)
    return table.headings[at] if at is not None and table.distinct(at, 1) else None


def _later_entry(table: Table, places: dict[str, int]) -> Iterator[Fault]:
    origin, allocated = table.find("startdt"), places.get("allocated_at")
    if origin is not None and allocated not in (None, origin):
        assert allocated is not None
        if any(trim(cells[origin]) != trim(cells[allocated]) for _, cells in table.rows()):
            yield FileWarning.entry_not_read(heading=table.headings[origin])
    late = table.find("t0", "tstart")
    if late is not None and any(trim(bare(cell)).strip("0.") for cell in table.cells(late)):
        yield FileWarning.entry_not_read(heading=table.headings[late])
