"""Reports and corrections: each a page about one participant."""

from dataclasses import replace
from typing import Any

from fastapi import Response

from plts.charts.formats import when
from plts.contract.replies import AdverseEvent, Participant
from plts.contract.validation import parse
from plts.refusals.access import AccessRefusal
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.safety import SafetyRefusal
from plts.trials import dispensing, life_cycle
from plts.trials.access import RECORDERS
from plts.trials.recording.batches import write_one
from plts.web.console_request import ConsoleRequest
from plts.web.forms import Field, Form
from plts.web.pages import record_forms as forms
from plts.web.pages.participants import ask_who, dated, factor_fields, find, site_field
from plts.web.pages.record_forms import RECORD_FORMS, RecordForm
from plts.web.routing import SignedIn, console_router, form_page

# The notice and the participant's page say these already.
_NOT_WARNED_OF = ("nothing_changed", "not_counted_suspected", "not_counted_rejected")

router = console_router(RECORDERS)


async def _fields(console: ConsoleRequest, found: Participant, spec: RecordForm) -> list[Field]:
    """The form's fields that this trial, this caller and this record need."""
    names_arms = forms.PRODUCT in spec.fields or forms.ARM in spec.fields
    arms = (await console.call.read_queue(life_cycle.own_trial)).arms if names_arms else None
    fields = []
    for one in spec.fields:
        if one is forms.FACTORS:
            fields += factor_fields(console, found.factors)
        elif one is forms.PRODUCT:
            choices = {"": "As allocated", **{arm: arm for arm in arms or ()}}
            fields += [replace(one, choices=choices)] if arms else []
        elif one is forms.ARM:
            made = found.crossover if spec.fixed.get("crossover") else found.allocation
            if not (made and made.external and arms):
                raise AllocationRefusal.no_allocation_by_hand()
            choices = {"": "Choose", **{arm: arm for arm in arms}}
            fields.append(replace(one, choices=choices, hint=f"It is recorded as {made.arm}."))
        elif one is forms.LOT:
            fields += [one] if arms else []
        elif _is_needed(console, found, one):
            fields.append(_for_participant(console, found, one))
    return fields


def _is_needed(console: ConsoleRequest, found: Participant, one: Field) -> bool:
    if one is forms.REINFECTION:
        return any(case.status == "confirmed" for case in found.infections)
    if one is forms.AGAIN:
        return bool(found.doses)
    if one is forms.TIME_ON_THE_SLIP:
        return console.trial.resolution == "day"
    if one is forms.TIME_OF_DAY:
        return bool(found.doses) and console.trial.resolution == "day"
    if one is forms.WHICH_TIME:
        twice = len({(dose.crossover, dose.number) for dose in found.doses}) < len(found.doses)
        # A retraction that is sent again must not take the dose that was left.
        return twice or one.name in console.typed
    return one.name != "crossover" or bool(found.crossover)


def _for_participant(console: ConsoleRequest, found: Participant, one: Field) -> Field:
    """The field, with this participant's choices and what the address names filled in."""
    query = console.request.query_params
    if one is forms.NUMBER or one in forms.WHICH_DOSE:
        return replace(one, default=query.get(one.name))
    if one is forms.WHICH_TIME:
        times = {dose.given_at.isoformat(): when(dose.given_at) for dose in found.doses}
        return _choice_of(one, {"": "Choose", **times}, query.get(one.name))
    if one.kind == "date":
        return dated(console, one, found.timezone)
    if one.name == "site":
        return site_field(console.trial.site_names, one.label, required=True)
    if one is forms.WHICH_CASE:
        known = {
            case.infected_at.isoformat(): ", ".join(
                filter(None, (when(case.infected_at), case.variant, case.status))
            )
            for case in found.infections
        }
        return _choice_of(one, known, query.get(one.name))
    if one.name in ("status", "severe"):
        return _of_a_case(one, found, query.get("infection"))
    if one is forms.VARIANT and (targets := console.trial.target_variants):
        hint = f"The analysis counts only these: {', '.join(targets)}."
        if any(name.endswith("*") for name in targets):
            hint += " A star takes the sublineages too: give the full name, without it."
        names = [name.removesuffix("*").removesuffix(".") for name in targets]
        return replace(one, hint=hint, choices={name: name for name in names})
    return one


def _choice_of(one: Field, known: dict[str, str], named: str | None) -> Field:
    """A picker of a record's entries. An old link to one that has gone must not pick another."""
    gone = {named: "No longer recorded"} if named and named not in known else {}
    return replace(one, choices=known | gone, default=named)


def _of_a_case(one: Field, found: Participant, named: str | None) -> Field:
    """The box for a status or a severity: as recorded, or else with a reminder of an open case."""
    for case in found.infections:
        if case.infected_at.isoformat() == named:
            return replace(one, default=getattr(case, one.name) or None)
    still_open = [when(case.infected_at) for case in found.infections if case.status == "suspected"]
    if one is forms.STATUS and still_open:
        hint = (
            f"A case of {' and of '.join(still_open)} is still suspected. If this is its result, "
            "go back and confirm or reject that one."
        )
        return replace(one, hint=hint)
    return one


def _typed(form: Form) -> dict[str, Any]:
    """The form's values, as a request takes them."""
    values = form.values()
    if time := values.pop("time", None):
        if values.get("again"):
            values["given_at"] += f"T{time}"
        elif "allocated_at" in values:
            values["allocated_at"] += f"T{time}"
    if "related" in values:
        # Anything else is passed on, to be refused.
        answers = {"yes": True, "no": False, "unknown": None}
        values["related"] = answers.get(values["related"], values["related"])
    return values


def _named_event(console: ConsoleRequest, found: Participant) -> AdverseEvent:
    """The adverse event that the address names. An old link must not pick another."""
    query = console.request.query_params
    for one in found.adverse_events:
        if (one.began_at.isoformat(), one.term) == (query.get("began"), query.get("event")):
            return one
    raise SafetyRefusal.no_such_adverse_event()


def _add_page(name: str, spec: RecordForm) -> None:
    @form_page(router, f"/participant/{name}")
    async def record(console: SignedIn) -> Response:
        if spec.of_outcomes and not console.sees_outcomes:
            raise AccessRefusal.outcomes_out_of_reach(action=spec.title.lower())
        found, asking = await find(console)
        if found is None:
            return await ask_who(console, asking, spec.title)
        who = {"participant_id": found.participant_id}
        if name == "dose" and not (console.posted or "number" in console.request.query_params):
            # In the address, so that going back opens the same dose, and not the next.
            number = await console.call.write_queue(
                dispensing.number_to_record, found.participant_id
            )
            return console.redirect("/participant/dose", **who, number=number)
        lead, which = spec.lead, {}
        if spec.names_event:
            event = _named_event(console, found)
            lead = f"{event.term}, which began on {when(event.began_at)}. {lead}"
            which = {"adverse_event": event.began_at.isoformat(), "adverse_event_term": event.term}
        form = console.form(await _fields(console, found, spec))
        if console.posted:
            with form.attempt():
                values = _typed(form)
                request = parse(spec.model, {**spec.fixed, **who, **which, **values})
                _, created, warnings = await console.call.write_queue(
                    write_one, spec.apply, request
                )
                unconfirmed = name == "infection" and values.get("status") not in (
                    None,
                    "confirmed",
                )
                notice = "unconfirmed" if unconfirmed else spec.notice
                said = [one for one in warnings if one.code not in _NOT_WARNED_OF]
                return console.redirect(
                    "/participant", notice if created else "unchanged", said, **who
                )
        words = {"title": spec.title, "lead": lead, "button": spec.button}
        return await console.page("form.html", 200, form=form, participant=found, **words)


for _name, _spec in RECORD_FORMS.items():
    _add_page(_name, _spec)
