"""Finding participants, by ID or by code."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from fastapi import Response

from plts.contract.id_patterns import keyboard
from plts.contract.replies import Participant
from plts.contract.requests import AboutParticipant, ParticipantFilter
from plts.design import Frozen, Name
from plts.errors import NotFound
from plts.trials import dispensing, lookups, worklist
from plts.trials.access import DISPENSERS, MEMBERS
from plts.web.console_request import ConsoleRequest
from plts.web.forms import PARTICIPANT_ID, Field, Form
from plts.web.routing import SignedIn, console_router
from plts.web.wording import STATES

_PAGE = 50
_MOST_DOSES = 200  # in each part of the worklist, until all are asked for

router = console_router(MEMBERS)
pharmacy = console_router(DISPENSERS)


class _Listing(ParticipantFilter):
    after: Name | None = None


class _Code(Frozen):
    code: Name


def dated(console: ConsoleRequest, field: Field, timezone: str | None = None) -> Field:
    """Fit a date's box to the trial's resolution.

    Where a trial counts instants, a date alone would mean midnight.
    """
    field = replace(field, timezone=timezone or "")
    if console.trial.resolution == "day":
        return replace(field, kind="date")
    hint = f"{field.hint} With the time, in {timezone or console.trial.timezone}.".strip()
    return replace(field, kind="datetime-local", hint=hint)


def site_field(
    names: Sequence[str], label: str = "Site", *, required: bool = False, blank: str = "Choose"
) -> Field:
    """The box for a site: a picker if any is registered. `blank` labels the empty choice."""
    if not names:
        return Field("site", label, required=required)
    return Field(
        "site", label, "select", "", required, {"": blank, **{name: name for name in names}}
    )


def factor_fields(console: ConsoleRequest, levels: Mapping[str, str] | None = None) -> list[Field]:
    return [
        Field(
            f"factors.{name}",
            name,
            "select",
            choices={"": "Not known", **{one: one for one in choices}},
            default=(levels or {}).get(name),
        )
        for name, choices in console.trial.factors.items()
    ]


def after_id(console: ConsoleRequest) -> str | None:
    """The participant ID after which this page of a list begins."""
    return console.query([Field("after", "After")]).parse(_Listing).after


async def find(console: ConsoleRequest) -> tuple[Participant | None, Form]:
    """The participant whom the address names, and the form that asks again if there is none."""
    # Never digits alone: an ID from before the pattern was set may have letters.
    capitals = keyboard(console.trial.id_pattern) == "capitals"
    form = console.query([replace(PARTICIPANT_ID, keyboard="capitals" if capitals else "text")])
    if PARTICIPANT_ID.name in console.request.query_params:
        with form.attempt():
            who = form.parse(AboutParticipant).participant_id
            return await console.call.write_queue(lookups.find_participant, who), form
        if (typed := form.text(PARTICIPANT_ID.name)) != typed.upper():
            with suppress(NotFound):
                await console.call.write_queue(lookups.find_participant, typed.upper())
                form.errors.clear()
                form.errors[PARTICIPANT_ID.name] = f"No one has this ID. Is it {typed.upper()}?"
    return None, form


async def ask_who(console: ConsoleRequest, form: Form, title: str) -> Response:
    """The page that asks for a participant's ID, before a form about them."""
    return await console.page("form.html", form=form, title=title, button="Find the participant")


@router.get("/participants")
async def list_participants(console: SignedIn) -> Response:
    return await _listing(console, "Participants", "/participants")


@router.get("/crossovers")
async def list_crossovers_due(console: SignedIn) -> Response:
    return await _listing(console, "Due to cross over", "/crossovers", state="crossover_due")


@router.get("/suspected")
async def list_suspected_cases(console: SignedIn) -> Response:
    return await _listing(console, "Suspected cases", "/suspected", state="suspected")


async def _listing(console: ConsoleRequest, title: str, here: str, **fixed: str) -> Response:
    blind_to = () if console.sees_outcomes else ("infected", "suspected", "crossover_due")
    states = {state: label for state, label in STATES.items() if state not in blind_to}
    fields = [Field("containing", "Part of an ID", default="")]
    if not fixed:
        fields.append(Field("state", "State", "select", choices={"": "Any", **states}))
    if console.caller.site is None:
        fields.append(replace(site_field(console.trial.site_names, blank="Any"), default=""))
    form, page = console.query(fields), None
    after = console.query([Field("after", "After")]).values()
    with form.attempt():
        chosen = form.parse(_Listing, **after, **fixed)
        page = await console.call.read_queue(
            lookups.list_participants, chosen, after=chosen.after, limit=_PAGE
        )
    return await console.page(
        "participants.html",
        title=title,
        here=here,
        form=form,
        page=page,
        chosen=form.values(),
        after=after,
    )


@router.get("/participant")
async def participant(console: SignedIn) -> Response:
    found, form = await find(console)
    if found is None:
        return await ask_who(console, form, "Find a participant")
    return await console.page("participant.html", participant=found)


@router.get("/doses")
async def list_due_doses(console: SignedIn) -> Response:
    hint = "Part of an ID, or a code" if console.trial.blinded else "Part of an ID"
    fields = [Field("containing", hint, default="")]
    if console.caller.site is None:
        fields.append(replace(site_field(console.trial.site_names, blank="Any"), default=""))
    form, found, chosen = console.query(fields), None, ParticipantFilter()
    with form.attempt():
        chosen = form.parse(ParticipantFilter)
        found = await console.call.read_queue(
            worklist.read_worklist, containing=chosen.containing, site=chosen.site
        )
    return await console.page(
        "doses.html",
        form=form,
        worklist=found,
        chosen=chosen.model_dump(exclude_none=True),
        days_ahead=worklist.DAYS_AHEAD,
        most=None if "all" in console.typed else _MOST_DOSES,
    )


@pharmacy.get("/codes")
async def look_up_code(console: SignedIn) -> Response:
    hint = "As on the slip, such as 7K2M-9QXD-4HBT. Each look-up is logged."
    form = console.query(
        [Field("code", "Randomisation code", hint=hint, required=True, keyboard="capitals")]
    )
    allocation = found = None
    if "code" in console.request.query_params:
        with form.attempt():
            code = form.parse(_Code).code
            found, allocation = await console.call.write_queue(dispensing.find_by_code, code)
    return await console.page("code.html", form=form, allocation=allocation, participant=found)
