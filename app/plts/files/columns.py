"""Which column of a participant file holds which field."""

import re
from collections.abc import Sequence
from datetime import datetime
from difflib import get_close_matches

from plts.files import adverse_events
from plts.files.cells import bare, is_filled, trim
from plts.files.table import Table, simplify
from plts.records.fields import Field, file_fields
from plts.records.participant import BASELINE_FIELDS, REPORT_LISTS, Dose, Participant
from plts.refusals.files import FileRefusal


def _dates(*events: str) -> tuple[str, ...]:
    forms = ("{}at", "{}on", "{}date", "{}dt", "date{}", "dateof{}")
    return tuple(form.format(event) for event in events for form in forms)


DECLARED: dict[str, Field] = {
    field.column: field
    for field in (
        *file_fields(Participant),
        *(field for reports in REPORT_LISTS for field in (*file_fields(reports.holds), reports)),
    )
}
"""The columns that are a record's field, by name."""

# Simplified headings. Where a file has several for one field, the field's own name wins, and then
# the first here: USUBJID before SUBJID, a date of randomisation before CDISC's of first dose.
_OTHER_HEADINGS: dict[str, tuple[str, ...]] = {
    "participant_id": (
        *("usubjid", "subjectid", "patientid", "recordid", "subjid"),
        *("participant", "subject", "id"),
    ),
    "site": ("redcapdataaccessgroup", "dataaccessgroup", "siteid", "centre", "center"),
    "arm": ("trt01p", "trtp", "armcd", "treatmentarm"),
    "enrolled_at": (*_dates("enrolled", "enrolment", "enrollment", "enrol", "enroll"), "enrldt"),
    "allocated_at": (
        *_dates("allocated", "allocation", "randomised", "randomized"),
        *_dates("randomisation", "randomization", "rand"),
        *("startdt", "rfstdtc"),
    ),
    "infected_at": _dates("infected", "infection"),
    "event_at": ("adt", *_dates("event")),
    "days": ("aval", "time", "futime", "survtime", "daystoevent", "timetoevent", "followupdays"),
    "days_from": (),
    "censored": ("cnsr",),
    "event": ("status",),
    "reinfection": (),
    "repeat_instance": ("redcaprepeatinstance",),
    "withdrawn_at": _dates("withdrawn", "withdrawal", "withdraw"),
    "withdrawal_reason": ("reasonforwithdrawal", "withdrawreason", "reason"),
    "crossover_arm": (),
    "crossed_at": _dates("crossover"),
    "arms_on_offer": (),
    "crossover_arms_on_offer": (),
    "dose_number": ("doseno", "dosenum"),
    "given_at": _dates("given", "dose", "vaccination"),
    "lot": ("lotnumber", "exlot"),
    "began_at": ("aestdtc", "astdt", "aestdt", "aestdat"),
    "term": ("aedecod", "aeterm"),
    "related": ("aerel", "causality", "relatedness"),
    "serious": ("aeser", "sae", "seriousness", "isserious"),
    "code": (),
    "crossover_code": (),
    "kept_timezone": (),
}
HEADINGS = _OTHER_HEADINGS | {column: () for column in DECLARED if column not in _OTHER_HEADINGS}
FACTOR = "factors."
_OF_A_DOSE = [one.column for one in file_fields(Dose)]
_CODES = ("code", "crossover_code")  # many files have a column of some other code
_TIMES, _FLAGS = ("event_at", "days"), ("censored", "event")
# Headings of what may be a flag, whose sense differs from one dataset to the next.
_MAYBE_A_FLAG = re.compile(
    r"(is)?(cnsr|cens(or.*)?|infected|infection|case|confirmed|outcome|event|status|fustat|delta"
    r"|pcr|(pcr|test|swab)result)"
    r"(fl|flag|ind|indicator|yn)?|.*(cnsr|censored|confirmed|infected|positive|adjudicated).*"
)
_YES, _NO = (
    r"[1-9](\.0)?|y(es)?|t(rue)?|event|infected|confirmed|pos\w*",
    r"0(\.0)?|no?|f(alse)?|(cens|neg|not |un[ci])[\w ]*",
)
_MOST_CODES = 9
STATUS = "(status|classification|adjudication|result|outcome)"
_STATUS_OF_A_CASE = re.compile(
    rf"(case|infection|covid(19)?|endpoint|event|diagnosis|pcr|lab|test|final|adjudicat(ed|ion))*{STATUS}"
)
_NOT_A_CASE = re.compile(r"discarded|excluded|ruled.out|no[nt].(a.)?case|(un|not.)confirmed")
_EVENTS = (
    "allocated_at",
    "crossed_at",
    *(column for column, one in DECLARED.items() if one.type is datetime or one.holds),
)


class Columns:
    """The headings to look for, given the user's FIELD=HEADING pairs."""

    def __init__(
        self, pairs: Sequence[str], factors: Sequence[str] = (), *, keep_codes: bool = False
    ) -> None:
        self._headings = HEADINGS | {f"{FACTOR}{name}": (simplify(name),) for name in factors}
        self._mapped: dict[str, str] = {}
        for pair in pairs:
            field, equals, heading = (part.strip() for part in pair.partition("="))
            if not equals or field not in self._headings or field in self._mapped:
                raise FileRefusal.invalid_map(pair=pair, fields=list(self._headings))
            self._mapped[field] = heading
        self._known = {
            field: (simplify(field), *others)
            for field, others in self._headings.items()
            if field not in self._mapped and (keep_codes or field not in _CODES)
        }

    def score(self, headings: Sequence[str]) -> int:
        """How many fields a row names, if the participant is one of them."""
        names = {simplify(heading) for heading in headings if heading}
        found = [field for field, known in self._known.items() if names.intersection(known)]
        found += [field for field, given in self._mapped.items() if simplify(given) in names]
        return len(found) if "participant_id" in found else 0

    def locate(self, table: Table, *, dated: bool = False) -> dict[str, int]:
        """The position of each field that the table has. If `dated`, the IDs alone are enough."""
        found = {field: table.column(name, "map") for field, name in self._mapped.items() if name}
        free = [
            (simplify(heading), at)
            for at, heading in enumerate(table.headings)
            if at not in found.values()
        ]
        for field, known in self._known.items():
            for name in known:
                places = [at for heading, at in free if heading == name]
                if len(places) > 1:
                    heading = table.headings[places[0]]
                    raise FileRefusal.column_twice(heading=heading)
                if places and (name != "reason" or "withdrawn_at" in found):
                    found[field] = places[0]
                    break
        if "participant_id" not in found:
            raise FileRefusal.no_id_column(columns=table.list_columns())
        if "began_at" not in found or "term" not in found:  # each alone may be of anything
            unsure = {*adverse_events.COLUMNS} - self._mapped.keys()
            found = {field: at for field, at in found.items() if field not in unsure}
        elif adverse_events.is_listing(table, found):
            asked_for = any(map(self._mapped.get, adverse_events.COLUMNS))
            if asked_for or not adverse_events.has_other_records(table, found):
                read = ("participant_id", *adverse_events.COLUMNS)
                return {field: found[field] for field in read if field in found}
            found = {x: at for x, at in found.items() if x not in adverse_events.COLUMNS}
        found = self._with_status(table, found)
        found = self._of_time_to_event(table, found)
        if "dose_number" not in found:  # a date or a lot alone may be of anything
            found = {
                field: at
                for field, at in found.items()
                if field not in _OF_A_DOSE or field in self._mapped
            }
        if not dated and not found.keys() & {
            *_EVENTS,
            *_TIMES,
            "arm",
            "code",
            "excluded",
            *(one.column for one in BASELINE_FIELDS),
            *(self._headings.keys() - HEADINGS),
        }:
            raise FileRefusal.no_event_column(columns=table.list_columns())
        return {field: found[field] for field in self._headings if field in found}

    def _with_status(self, table: Table, found: dict[str, int]) -> dict[str, int]:
        """Find `infection_status` under a heading such as "Status", by the words below it."""
        if "infected_at" not in found or "infection_status" in {*found, *self._mapped}:
            return found
        mapped = {found[field] for field in found if field in self._mapped}
        for at, heading in enumerate(table.headings):
            named = at not in mapped and _STATUS_OF_A_CASE.fullmatch(simplify(heading))
            if named and holds_statuses(table, at, found["infected_at"]):
                others = {field: place for field, place in found.items() if place != at}
                return others | {"infection_status": at}
        return found

    def _of_time_to_event(self, table: Table, found: dict[str, int]) -> dict[str, int]:
        """Keep one time and one flag, or neither: each alone may be of anything."""
        if {"_t", "_d"} <= {*table.headings}:  # as Stata's stset names them
            found = {
                "days": table.headings.index("_t"),
                "event": table.headings.index("_d"),
            } | found
        by_hand = [field for field in found if field in self._mapped]
        times = [field for field in (*by_hand, "infected_at", *_TIMES) if field in found]
        time = next((field for field in times if field in ("infected_at", *_TIMES)), None)
        # Beside a date of infection, a status may as well say who is still followed.
        trusted = ("censored",) if time == "infected_at" else _FLAGS
        flag = next((one for one in (*by_hand, *trusted) if one in _FLAGS and one in found), None)
        kept = {time, flag} if time and flag else set()
        if not kept and (needed := next((f for f in by_hand if f in (*_TIMES, *_FLAGS)), None)):
            raise FileRefusal.time_needs_flag(given=needed)
        if not kept and time and not self._mapped.keys() & {*_FLAGS}:
            others = {at for field, at in found.items() if field not in _FLAGS}
            _refuse_unread_flags(table, found[time], others)
        spare = {*_TIMES, *_FLAGS, *(["infected_at"] if kept else [])} - kept
        if "days" in kept and (origin := table.find("startdt")) not in (None, *found.values()):
            assert origin is not None
            found = {"days_from": origin} | found
        return {field: at for field, at in found.items() if field not in spare}


def _said_beside(table: Table, column: int, time: int) -> set[str]:
    """The words of a column, in the rows that have a time."""
    cells = {row[column] for _, row in table.rows() if is_filled(row[time])}
    return {trim(bare(cell)).lower() for cell in cells if is_filled(cell)}


def holds_statuses(table: Table, column: int, time: int) -> bool:
    """Whether a column has the statuses of the infections in `time`, however mistyped."""
    said = _said_beside(table, column, time)
    if any(get_close_matches(one, said, 1, 0.8) for one in ("suspected", "rejected")):
        return True
    plain_heading = simplify(table.headings[column]) == "status"
    return "confirmed" in said and (plain_heading or any(map(_NOT_A_CASE.fullmatch, said)))


def _refuse_unread_flags(table: Table, time: int, read: set[int]) -> None:
    """Refuse a column that marks some of the rows with a date as being no event."""
    for at, heading in enumerate(table.headings):
        if at not in read and _MAYBE_A_FLAG.fullmatch(name := simplify(heading)):
            said = _said_beside(table, at, time)
            yes, no = (any(re.fullmatch(words, one) for one in said) for words in (_YES, _NO))
            # One "yes" throughout agrees with the dates, unless it may say "censored".
            if no or (yes and (1 < len(said) <= _MOST_CODES or re.search("cnsr|cens", name))):
                raise FileRefusal.unexplained_flag(heading=heading, time=table.headings[time])
