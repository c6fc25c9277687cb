"""Turning a time and a flag into an infection, or into an end of follow-up."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from plts.errors import Fault
from plts.files.cells import FLAGS, bare, content
from plts.files.recoding import UNCLEAR_FLAG
from plts.files.table import Table, fold, simplify
from plts.refusals.files import FileRefusal, FileWarning

_OUTCOMES = {"event": True, "infected": True, "censored": False}
_WORDS = _OUTCOMES | FLAGS
_OF_DEATH = re.compile(r"\b(OS|PFS|DFS|EFS)\b|death|surviv|mortal|dth", re.IGNORECASE)


def read_event(cell: str) -> bool | None:
    text = content(bare(cell))
    if text is not None and text.lower() not in _WORDS:
        raise ValueError(UNCLEAR_FLAG.format(text[:40]))
    return None if text is None else _WORDS[text.lower()]


def read_censored(cell: str) -> bool | None:
    """Read a flag for censoring. CDISC numbers the reasons for censoring from 1."""
    text = (content(bare(cell)) or "").lower()
    if text in _OUTCOMES:
        return not _OUTCOMES[text]
    return bool(re.fullmatch(r"[1-9][0-9]?(\.0)?", text)) or read_event(cell)


def read_days(cell: str) -> int | None:
    text = content(bare(cell))
    if text is not None and not re.fullmatch(r"[0-9]{1,5}(\.0+)?", text):
        raise ValueError("must be a whole number of days")
    return None if text is None else int(float(text))


def check_table(table: Table, positions: dict[str, int], *, only: Sequence[str]) -> list[Fault]:
    """Refuse the times of another event, or in another unit."""
    if "_st" in table.headings and "0" in table.distinct(table.headings.index("_st")):
        raise FileRefusal.rows_set_aside()
    parameter, unit = table.find("paramcd", "param", "etype"), table.find("avalu", "unit", "units")
    if parameter is not None and len({*map(fold, found := table.distinct(parameter))}) > 1:
        raise FileRefusal.several_parameters(heading=table.headings[parameter], values=found)
    if unit is not None and "days" in positions:
        for name in table.distinct(unit):
            if simplify(name) not in ("d", "day", "days"):
                raise FileRefusal.time_not_in_days(unit=name)
    columns = [at for at in map(table.find, ("paramcd", "param")) if at is not None]
    if not (named := ", ".join(one for at in columns for one in table.distinct(at, 1))):
        return []
    if "days" in positions and (other := re.search("week|month|year", named, re.IGNORECASE)):
        raise FileRefusal.time_not_in_days(unit=f"{other[0]}s")
    chosen = any(simplify(pair.partition("=")[0]).startswith("param") for pair in only)
    if not chosen and _OF_DEATH.search(named):
        heading, values = table.headings[columns[0]], table.distinct(columns[0], 1)
        raise FileRefusal.parameter_is_no_infection(named=named, choice=f"{heading}={values[0]}")
    return [FileWarning.events_as_infections(named=named)]


def read_outcome(values: dict[str, Any], *, first_day: int, always_timed: bool) -> Fault | None:
    """Rewrite a row's time and flag as an infection or an end of follow-up.

    `first_day` is the number that the day of allocation has.
    """
    censored, origin = values.pop("censored", None), values.pop("days_from", None)
    happened = values.pop("event", None if censored is None else not censored)
    at, days = (
        values.pop("event_at", None) or values.pop("infected_at", None),
        values.pop("days", None),
    )
    if days is not None:
        if not (start := origin or values.get("allocated_at") or values.get("enrolled_at")):
            return FileRefusal.days_need_start.fault()
        at = start + timedelta(days - first_day)
    if (at and happened is None) or (not at and (happened or (always_timed and happened is False))):
        return FileRefusal.row_needs_time_and_flag.fault()
    if happened:
        values["infected_at"] = at
    elif at:
        for column in ("variant", "infection_status", "severe"):
            values.pop(column, None)
        if values.setdefault("withdrawn_at", at) == at and "withdrawal_reason" not in values:
            values.setdefault("withdrawal_kind", "completed")
        elif str(values["withdrawn_at"]) > str(at):
            values.update(withdrawn_at=at, withdrawal_kind="completed")
    return None
