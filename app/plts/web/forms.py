"""Forms: their fields, what was typed in them, and each refusal beside its field."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from starlette.datastructures import FormData

from plts.api.problems import status_of
from plts.contract.id_patterns import Keyboard
from plts.contract.validation import Model, parse
from plts.errors import Fault, InvalidInput, PltsError
from plts.refusals.console import ConsoleRefusal
from plts.web.wording import plain

Kind = Literal[
    "text",
    "password",
    "email",
    "hidden",
    "readonly",
    "paragraph",
    "lines",
    "date",
    "datetime-local",
    "time",
    "integer",
    "number",
    "signed",  # a number, in a box for which a phone offers a minus sign
    "integers",
    "ranges",
    "named-lists",
    "select",
    "tick",
    "ticks",
    "file",
]


@dataclass(frozen=True)
class Field:
    """One box of a form.

    `name` is the request's own, with dots for nesting. `choices` maps values to labels.

    Fields with a `section` are folded away under that title.
    """

    name: str
    label: str
    kind: Kind = "text"
    hint: str = ""
    required: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)
    default: object = None
    section: str = ""
    autocomplete: str = ""
    keyboard: Keyboard = "text"
    timezone: str = ""  # of a date, where it is not the reader's own


PARTICIPANT_ID = Field("participant_id", "Participant ID", required=True)
REASON = Field("reason", "Reason", "paragraph", "It is kept in the audit trail.", required=True)
HOLD_DOSING = Field(
    "hold_dosing",
    "Hold dosing too.",
    "tick",
    "A pause alone lets doses go on. A hold stays until it is lifted, under Holds.",
)


PASSWORD = Field("password", "Your password", "password", "", True, autocomplete="current-password")
NEW_PASSWORD = tuple(
    Field(name, label, "password", hint, True, autocomplete="new-password")
    for name, label, hint in (
        ("new_password", "New password", "12 characters or more. Four unrelated words do well."),
        ("again", "The same again", ""),
    )
)


def confirmation(statement: str) -> Field:
    """A box that must be ticked, and is no part of the request."""
    return Field("confirmed", statement, "tick", required=True)


class Form:
    """A form's fields, with what was typed in them.

    `errors` has a message for each field at fault; that of no one field is under "".
    """

    def __init__(self, fields: Iterable[Field], typed: FormData | None, method: str = "post"):
        self.fields = {one.name: one for one in fields}
        self.method = method
        self.errors: dict[str, str] = {}
        self.bad_rows: list[Fault] = []
        self.status = 200
        self.unfolded = ""  # a section that holds a remedy
        self.restored = False  # it holds what was sent after a session had ended
        self._typed = typed

    def texts(self, name: str) -> list[str]:
        if self._typed is None:
            default = self.fields[name].default
            several = default if isinstance(default, list) else [default]
            return [str(one) for one in several if one is not None]
        # Phones add a space after a word, and browsers send line ends as CR LF.
        given = (one for one in self._typed.getlist(name) if isinstance(one, str))
        return [text.replace("\r\n", "\n").strip() for text in given if text.strip()]

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def sections(self) -> list[tuple[str, list[Field]]]:
        """Each run of fields that have one section."""
        runs: list[tuple[str, list[Field]]] = []
        for one in self.fields.values():
            if not runs or runs[-1][0] != one.section:
                runs.append((one.section, []))
            runs[-1][1].append(one)
        return runs

    def values(self) -> dict[str, Any]:
        """What was filled in, converted and nested. Empty fields are left out."""
        values: dict[str, Any] = {}
        faults = []
        for name, one in self.fields.items():
            try:
                value = _convert(one, self.texts(name))
            except ValueError as error:
                faults.append(ConsoleRefusal.badly_filled.fault(name, advice=str(error)))
                continue
            if value is not None and name != "confirmed":
                group, _, inner = name.partition(".") if "." in name else ("", "", name)
                (values.setdefault(group, {}) if group else values)[inner] = value
        if faults:
            raise InvalidInput(faults[0], faults=faults)
        return values

    def parse(self, model: type[Model], **given: object) -> Model:
        """Validate the form as a request.

        What was filled in takes the place of anything `given`.
        """
        return parse(model, given | self.values())

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Keep a refusal, so that the form can be shown again as it was typed."""
        try:
            yield
        except PltsError as error:
            if error.code == "sign_in_needed":
                raise
            self.show(error)

    def show(self, error: PltsError) -> None:
        self.status = status_of(error)
        of_rows = [fault for fault in error.faults if fault.row]
        self.bad_rows = [] if error.field in self.fields else of_rows
        of_fields = [fault for fault in error.faults if not fault.row]
        for fault in of_fields or [error.fault]:
            self._place(fault)

    def _place(self, fault: Fault) -> None:
        # A form may ask for one item of a list in the request, or for a whole list in one box.
        path = [part for part in (fault.field or "").split(".") if not part.isdecimal()]
        known = (fault.field, ".".join(path), ".".join(path[1:]))
        name = next((name for name in known if name in self.fields), None)
        self.errors.setdefault(name or "", plain(fault, beside_field=name is not None))


def _convert(one: Field, texts: list[str]) -> object:
    if not texts:
        if one.required and one.kind != "file":
            advice = {"tick": "Tick this to go on.", "ticks": "Tick at least one."}
            raise ValueError(advice.get(one.kind, "Fill this in."))
        return None
    text = texts[0]
    match one.kind:
        case "tick":
            return True
        case "ticks":
            return texts
        case "lines":
            return [line.strip() for line in text.split("\n") if line.strip()]
        case "integer":
            if not re.fullmatch(r"[0-9]{1,15}", text):
                raise ValueError("Give a whole number in digits alone, such as 600.")
            return int(text)
        case "integers":
            if not re.fullmatch(r"[0-9]{1,9}([ ,]+[0-9]{1,9})*|(?i:none)", text):
                raise ValueError("Give whole numbers between commas, such as 0, 21.")
            return [int(number) for number in re.findall("[0-9]+", text)]
        case "ranges":
            span = r"([0-9]{1,9}) *(?:to|-|\N{EN DASH}) *([0-9]{1,9})"
            if not re.fullmatch(f"{span}( *, *{span})*", text):
                raise ValueError("Give the least and the most, with commas between: 19 to 42")
            return [[int(least), int(most)] for least, most in re.findall(span, text)]
        case "named-lists":
            lines = [line.partition(":") for line in text.split("\n") if line.strip()]
            lists = {
                name.strip(): [one.strip() for one in rest.split(",")] for name, _, rest in lines
            }
            if len(lists) < len(lines) or not all(colon for _, colon, _ in lines):
                raise ValueError("Give each name once, on a line of its own, as in age: 18-64, 65+")
            return lists
        case "number" | "signed":
            text = text.replace("\N{MINUS SIGN}", "-")
            if not re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)(e-?[0-9]+)?", text):
                raise ValueError("Give a number with a decimal point, such as 0.25.")
            return float(text)
        case _:
            return text
