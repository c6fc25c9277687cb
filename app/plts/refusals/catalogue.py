"""How a refusal is declared, and how its one template is worded for each kind of reader.

A template holds its own parameters and three kinds of blank that the reader fills:
`{do[correct]}`, where something is done; `{name[burn_in]}`, a field; and `{subject}`, the field
at fault. Parameters are never read as templates, so a user's text stays text.
"""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from enum import Enum
from string import Formatter
from typing import Any

from plts.errors import Fault, PltsError


class _Names(dict[str, str]):
    def __missing__(self, field: str) -> str:
        return field


class Reader(Formatter):
    """Someone's words for remedies, fields and times. `own` replaces whole templates, by code."""

    def __init__(
        self,
        remedies: Mapping[str, str],
        names: Mapping[str, str] | None = None,
        own: Mapping[str, str] | None = None,
        time_format: str | None = None,
    ) -> None:
        self.remedies, self.own = remedies, own or {}
        self._names, self._time_format = _Names(names or {}), time_format

    def word(self, fault: Fault, subject: str | None = None) -> str:
        """`subject` stands in for the field's name, as beside that field in a form."""
        if fault.template is None:
            return fault.message
        return self.fill(
            self.own.get(fault.code, fault.template), fault.field, fault.parameters, subject
        )

    def fill(
        self,
        template: str,
        field: str | None,
        parameters: Mapping[str, object],
        subject: str | None = None,
    ) -> str:
        subject = subject or (self._names[field] if field else "The body")
        blanks = {"do": self.remedies, "name": self._names, "subject": subject}
        return self.vformat(template, (), {**blanks, **parameters})

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, Fault):
            return self.word(value)
        if isinstance(value, list | tuple):
            return ", ".join(self.format_field(one, format_spec) for one in value)
        if isinstance(value, date) and not format_spec:
            if isinstance(value, datetime) and self._time_format:
                return f"{value:{self._time_format}}"
            return value.isoformat()
        return format(value, format_spec)


# The API's readers, and so the client's and the command line's.
PROGRAMS = Reader(
    {
        "enrol": "with POST /enrollments",
        "allocate": "use GET /allocate",
        "report_infection": "with POST /infections",
        "report_withdrawal": "with POST /withdrawals",
        "correct": "with POST /corrections",
        "confirm_redate": "set redate",
        "confirm_reinfection": "set reinfection",
        "confirm_given_twice": "report it with again set to true",
        "resume_crossover": "amend the design with resume_crossover",
        "compare_in_cohorts": "Add ?cohort_days=7",
        "register_site": "with POST /trials/{trial_id}/sites",
        "change_site": "with POST /trials/{trial_id}/site-changes",
        "repeat": "Send the same request again",
        "order_dates": "Set date_order to dmy, mdy or ymd",
    }
)


def worded(code: str, template: str, field: str | None = None, /, **parameters: object) -> Fault:
    message = PROGRAMS.fill(template, field, parameters)
    return Fault(message, field, code=code, template=template, parameters=parameters)


class Caution(Enum):
    """A warning: declare `code = template`, and `ledger.warn(Subject.code(parameter=...))`."""

    @property
    def template(self) -> str:
        return str(self.value)

    def __call__(self, **parameters: object) -> Fault:
        return worded(self.name, self.template, **parameters)


class Refusal(Enum):
    """Declare `code = Kind, template[, field]`, and `raise Subject.code(parameter=...)`."""

    def __init__(self, kind: type[PltsError], template: str, field: str | None = None) -> None:
        self.kind, self.template, self.field = kind, template, field

    def __call__(
        self, field: str | None = None, *, faults: Sequence[Fault] = (), **parameters: object
    ) -> PltsError:
        return self.kind(self.fault(field, **parameters), faults=faults)

    def fault(self, field: str | None = None, **parameters: object) -> Fault:
        return worded(self.name, self.template, field or self.field, **parameters)

    def objection(self, field: str | None = None, **parameters: object) -> ValueError:
        """For a model's validator, from which pydantic takes only a ValueError."""
        return ValueError(self.fault(field, **parameters))
