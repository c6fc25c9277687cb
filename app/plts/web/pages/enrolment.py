"""Enrolling, randomising and crossing over, and the slip that shows the result.

Each confirmation is a GET, so going back to it asks the record again. Only the request that made
an allocation announces it as new; every other way to a slip says that it was made before.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from fastapi import Response

from plts.contract.id_patterns import keyboard
from plts.contract.requests import NewCrossover, NewEnrollment
from plts.contract.validation import parse
from plts.design import id_matcher
from plts.errors import NotFound, PltsError
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.console import ConsoleRefusal
from plts.trials import lookups
from plts.trials.access import RECORDERS, STATISTICIANS, hash_key
from plts.trials.allocation import amendments
from plts.trials.recording import crossover, enrolment, identities
from plts.trials.recording.batches import write_one
from plts.web.console_request import ConsoleRequest
from plts.web.forms import PARTICIPANT_ID, Field, Form, confirmation
from plts.web.pages.participants import ask_who, dated, factor_fields, find, site_field
from plts.web.pages.record_forms import TIME_ON_THE_SLIP
from plts.web.routing import SignedIn, console_router, form_page

_REPLAYED = "This trial replays past dates. Left empty, it is now."
_CHECKED = confirmation("This ID is the right person's, and they are eligible and have consented.")

_RANDOMISED_AT = Field("allocated_at", "Date of randomisation", required=True)
_SLIP_CODE = Field(
    "code", "Code on their slip", hint="If they have one. It gives the arm by itself."
)

router = console_router(RECORDERS)
statisticians = console_router(STATISTICIANS)


def _new_id_field(console: ConsoleRequest) -> Field:
    hint = "Exactly as on their forms: capitals and zeros count."
    return replace(PARTICIPANT_ID, hint=hint, keyboard=keyboard(console.trial.id_pattern))


async def _explain_wrong_id(console: ConsoleRequest, form: Form) -> str | None:
    """Show an example beside an ID of the wrong form. Returns it in capitals, if that is right."""
    pattern, typed = console.trial.id_pattern, form.text("participant_id")
    if not (pattern and typed and "participant_id" in form.errors) or id_matcher(pattern)(typed):
        return None
    example = await console.call.write_queue(identities.example_id)
    form.errors["participant_id"] = (
        f"This is not in the form of the trial's IDs{f', such as {example}' if example else ''}. "
        "Check capitals, spaces and dashes against the participant's forms."
    )
    return typed.upper() if id_matcher(pattern)(typed.upper()) else None


def _enrolment_fields(console: ConsoleRequest) -> list[Field]:
    fields = [_new_id_field(console)]
    if console.caller.site is None:
        fields.append(site_field(console.trial.site_names, required=bool(console.trial.site_names)))
    if console.trial.clock == "replay":
        fields.append(dated(console, Field("enrolled_at", "Date of enrolment", hint=_REPLAYED)))
    return [*fields, *factor_fields(console)]


@router.get("/enrol")
async def enrol(console: SignedIn) -> Response:
    return await console.page("enrol.html", form=console.query(_enrolment_fields(console)))


@form_page(router, "/enrol/confirm")
async def confirm(console: SignedIn) -> Response:
    if console.request.query_params.get("in", console.trial.id) != console.trial.id:
        raise ConsoleRefusal.stale_form()
    details, check = console.query(_enrolment_fields(console)), console.form(_checks(console))
    with details.attempt():
        request = details.parse(NewEnrollment, allocate="later" not in console.typed)
        who, known = request.participant_id, None
        if console.posted:
            with check.attempt():
                said = request.model_dump(exclude_unset=True)
                request = parse(NewEnrollment, said | _consent(console, check.values()))
            if not check.errors:
                try:
                    return await _record(console, request)
                except PltsError as refusal:
                    # Beside its own box, with the ticks kept. Any other is about the details.
                    if refusal.field != "consented_at":
                        raise
                    check.show(refusal)
        with suppress(NotFound):
            known = await console.call.write_queue(lookups.find_participant, who)
        if known and known.allocation:
            return console.redirect("/slip", participant_id=who)
        id_warnings = (await console.call.write_queue(identities.check_id, who)).warnings
        return await console.page(
            "confirm.html",
            form=check,
            enrolment=request,
            known=known,
            id_warnings=id_warnings,
            typed={name: details.text(name) for name in details.fields},
        )
    offer = None
    if capitals := await _explain_wrong_id(console, details):
        offer = {name: details.text(name) for name in details.fields}
        offer |= {"participant_id": capitals, "in": console.trial.id}
    return await console.page("enrol.html", form=details, offer=offer)


def _checks(console: ConsoleRequest) -> list[Field]:
    """The boxes to fill in before enrolment is confirmed.

    Someone who is only enrolled may still be awaiting their screening.
    """
    needed = "later" not in console.typed
    criteria = [
        Field(f"criteria.{hash_key(text)[:12]}", text, "tick", required=needed)
        for text in console.trial.eligibility
    ]
    if not criteria:
        return [_CHECKED]
    criteria[0] = replace(criteria[0], hint="Tick each eligibility criterion that they meet.")
    consent = Field("consented_at", "Date of consent", "date", required=needed)
    return [*criteria, consent, confirmation("This ID is the right person's.")]


def _consent(console: ConsoleRequest, checked: dict[str, Any]) -> dict[str, object]:
    every = 0 < len(checked.get("criteria", ())) == len(set(console.trial.eligibility))
    confirmed = {"eligibility_confirmed": True} if every else {}
    return {"consented_at": checked.get("consented_at"), **confirmed}


async def _record(console: ConsoleRequest, request: NewEnrollment) -> Response:
    record, created, warnings = await console.call.write_queue(
        write_one, enrolment.record_enrolment, request
    )
    who = record.participant_id
    if record.allocations:
        return console.redirect(
            "/slip", "randomised" if created else None, warnings, participant_id=who
        )
    return console.redirect(
        "/participant", "enrolled" if created else "unchanged", warnings, participant_id=who
    )


def _time_fields(console: ConsoleRequest) -> list[Field]:
    """A lost slip's time places it before or after an amendment of the same day."""
    date = replace(dated(console, _RANDOMISED_AT, "the site's time zone"), timezone="")
    return [date, TIME_ON_THE_SLIP] if date.kind == "date" else [date]


@form_page(statisticians, "/enrol/elsewhere")
async def record_external_allocation(console: SignedIn) -> Response:
    blinded = console.trial.blinded
    design = (await console.call.read_queue(amendments.list_designs))[-1].design
    form = console.form(
        [
            _new_id_field(console),
            site_field(console.trial.site_names),
            *([_SLIP_CODE] if blinded else []),
            Field(
                "arm",
                "Arm",
                "select",
                "",
                not blinded,
                {"": "Choose", **{arm: arm for arm in design.arms}},
            ),
            *(
                [Field("second", "This is their crossover, not their first allocation.", "tick")]
                if design.crossing_arms
                else []
            ),
            *_time_fields(console),
            confirmation("I have checked this against the site's own record."),
        ]
    )
    if console.posted:
        with form.attempt():
            values = form.values()
            if time := values.pop("time", None):
                values["allocated_at"] += f"T{time}"
            request: NewEnrollment | NewCrossover
            if values.pop("second", False):
                values.pop("site", None)
                request = parse(NewCrossover, {"crossed_at": values.pop("allocated_at"), **values})
                if not (request.arm or request.code):
                    raise AllocationRefusal.allocation_date_needs_arm()
                done = await console.call.write_queue(
                    write_one, crossover.record_crossover, request
                )
            else:
                request = parse(NewEnrollment, values)
                done = await console.call.write_queue(
                    write_one, enrolment.record_enrolment, request
                )
            _, created, warnings = done
            notice = "external_allocation" if created else "unchanged"
            return console.redirect(
                "/participant", notice, warnings, participant_id=request.participant_id
            )
        await _explain_wrong_id(console, form)
    return await console.page(
        "form.html",
        form=form,
        title="Randomised by hand, or lost in a restore",
        lead="For someone who was given an arm that plts has no record of. No one is randomised "
        "here.",
        button="Record the allocation",
        back="/enrol",
    )


@form_page(router, "/participant/crossover")
async def cross_over(console: SignedIn) -> Response:
    found, asking = await find(console)
    if found is None:
        return await ask_who(console, asking, "Cross over")
    who = found.participant_id
    if found.crossover:
        return console.redirect("/slip", participant_id=who, crossover="yes")
    date = dated(console, Field("crossed_at", "Date of crossover", hint=_REPLAYED), found.timezone)
    form = console.form([date, _CHECKED] if console.trial.clock == "replay" else [_CHECKED])
    if console.posted:
        with form.attempt():
            request = form.parse(NewCrossover, participant_id=who)
            _, created, warnings = await console.call.write_queue(
                write_one, crossover.record_crossover, request
            )
            notice = "randomised" if created else None
            return console.redirect("/slip", notice, warnings, participant_id=who, crossover="yes")
    return await console.page(
        "form.html",
        form=form,
        participant=found,
        title="Cross over",
        lead="This gives the participant a second allocation. It is made once and is final.",
        button="Cross over",
    )


@router.get("/slip")
async def slip(console: SignedIn) -> Response:
    found, asking = await find(console)
    if found is None:
        return await ask_who(console, asking, "Print a slip")
    second = "crossover" in console.typed
    allocation = found.crossover if second else found.allocation
    if allocation is None:
        return console.redirect("/participant", participant_id=found.participant_id)
    return await console.page("slip.html", participant=found, allocation=allocation, second=second)
