"""Reports, corrections and emergency unblinding: each a form about one participant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fastapi import Response

from plts.charts.formats import when
from plts.contract.replies import Participant
from plts.contract.requests import (
    AboutParticipant,
    Correction,
    NewDose,
    NewInfection,
    NewWithdrawal,
    Unblinding,
)
from plts.contract.validation import parse
from plts.refusals.allocations import AllocationRefusal
from plts.trials import life_cycle, unblinding
from plts.trials.access import RECORDERS
from plts.trials.ledger.transaction import Ledger
from plts.trials.people.own_account import confirm_password
from plts.trials.recording import corrections, doses, infections, withdrawals
from plts.trials.recording.batches import write_one
from plts.web.console_request import ConsoleRequest
from plts.web.forms import PASSWORD, REASON, Field, confirmation
from plts.web.pages.participants import ask_who, dated, factor_fields, find, site_field
from plts.web.routing import SignedIn, console_router, form_page
from plts.web.wording import ENDINGS

router = console_router(RECORDERS)


@dataclass(frozen=True)
class _RecordForm:
    """The form for one kind of report or correction.

    `fixed` is the part of the request that the form does not ask for, or that may be empty.
    """

    title: str
    lead: str
    fields: tuple[Field, ...]
    fixed: Mapping[str, object] = field(default_factory=dict)
    model: type[AboutParticipant] = Correction
    apply: Callable[[Ledger, Any], object] = corrections.record_correction
    button: str = "Save the correction"
    notice: str = "corrected"


def _date(name: str, label: str) -> Field:
    return Field(name, label, "date", required=True)


_WHICH = Field("infection", "Which infection", "select", required=True)
_VARIANT = Field("variant", "Variant")
_FURTHER = Field("reinfection", "This is a further infection, not one already recorded.", "tick")
_WHY_WITHDRAWN = Field("reason", "Reason", "paragraph", "Monitors can read it: name no arm.")
_ENDING = Field("kind", "What happened", "select", choices=ENDINGS)
_NUMBER = Field(
    "number", "Which dose", "integer", "1 for the first. After a crossover, 1 again.", True
)
_WHICH_DOSE = (
    replace(_NUMBER, name="dose"),
    Field("crossover", "It was given after the crossover.", "tick"),
)
_LOT = Field("lot", "Lot")
_PRODUCT = Field("arm", "Product given", "select", "As the vial's label has it.")
_ARM = Field("allocated_arm", "Right arm", "select", required=True)
_FACTORS = Field("factors", "Factors")  # stands for one field for each
_KEPT = "The allocation stays on record, but the participant leaves the analysis."
_RECORD_FORMS = {
    "infection": _RecordForm(
        "Report an infection",
        "Give the date of the infection, however long ago it was.",
        (_date("infected_at", "Date of infection"), _VARIANT, _FURTHER),
        model=NewInfection,
        apply=infections.report_infection,
        button="Record the infection",
        notice="infection",
    ),
    "dose": _RecordForm(
        "Record a dose",
        "Record what was really given, and when.",
        (_NUMBER, _date("given_at", "Date given"), _LOT, _PRODUCT),
        model=NewDose,
        apply=doses.record_dose,
        button="Record the dose",
        notice="dose",
    ),
    "correct-dose": _RecordForm(
        "Correct a dose",
        "Fill in only what was wrong.",
        (*_WHICH_DOSE, Field("given_at", "Right date", "date"), _LOT, _PRODUCT, REASON),
        {"crossover": False},
    ),
    "retract-dose": _RecordForm(
        "Retract a dose",
        "For a dose that was not given, or was entered for the wrong person.",
        (*_WHICH_DOSE, REASON),
        {"retract": "dose", "crossover": False},
    ),
    "correct-factors": _RecordForm(
        "Correct the factors", "The subgroups will follow the new levels.", (_FACTORS, REASON)
    ),
    "withdrawal": _RecordForm(
        "Report a withdrawal",
        "Follow-up ends on this date. What happened before it stays in the analysis.",
        (_date("withdrawn_at", "Date of withdrawal"), _ENDING, _WHY_WITHDRAWN),
        model=NewWithdrawal,
        apply=withdrawals.report_withdrawal,
        button="Record the withdrawal",
        notice="withdrawal",
    ),
    "correct-enrolment": _RecordForm(
        "Correct the date of enrolment",
        "The allocation does not change.",
        (_date("enrolled_at", "Right date of enrolment"), REASON),
    ),
    "correct-consent": _RecordForm(
        "Correct the date of consent",
        "As on the signed form.",
        (_date("consented_at", "Right date of consent"), REASON),
    ),
    "correct-allocation": _RecordForm(
        "Correct the date of randomisation",
        "Only for an allocation made elsewhere. Time at risk will begin on the new date.",
        (_date("allocated_at", "Right date of randomisation"), REASON),
    ),
    "correct-arm": _RecordForm(
        "Correct the arm",
        "Only for an allocation made elsewhere, whose arm was mistyped.",
        (_ARM, REASON),
    ),
    "correct-crossover-arm": _RecordForm(
        "Correct the arm of the crossover",
        "Only for a crossover made elsewhere, whose arm was mistyped.",
        (_ARM, REASON),
        {"crossover": True},
    ),
    "ineligible": _RecordForm(
        "Mark as not eligible",
        "They will not be randomised or dosed. An allocation that they have stays.",
        (REASON,),
        {"eligibility_confirmed": False},
    ),
    "eligible": _RecordForm(
        "Mark as eligible after all",
        "This confirms that they meet each of the trial's criteria.",
        (REASON,),
        {"eligibility_confirmed": True},
    ),
    "correct-site": _RecordForm(
        "Move to another site",
        "The old site will no longer see this participant.",
        (Field("site", "Right site", required=True), REASON),
    ),
    "correct-infection": _RecordForm(
        "Correct the date of an infection",
        "The analysis will use the new date.",
        (_WHICH, _date("infected_at", "Right date of infection"), REASON),
    ),
    "correct-variant": _RecordForm(
        "Correct the variant of an infection",
        "Leave the variant empty if it is not known.",
        (_WHICH, _VARIANT, REASON),
        {"variant": None},
    ),
    "retract-infection": _RecordForm(
        "Retract an infection",
        "For an infection that did not happen, or was entered for the wrong person.",
        (_WHICH, REASON),
        {"retract": "infection"},
    ),
    "correct-withdrawal": _RecordForm(
        "Correct the date of withdrawal",
        "Follow-up will end on the new date.",
        (_date("withdrawn_at", "Right date of withdrawal"), REASON),
    ),
    "correct-ending": _RecordForm(
        "Correct how follow-up ended",
        "The date stays as it is.",
        (replace(_ENDING, name="withdrawal_kind", required=True), REASON),
    ),
    "retract-withdrawal": _RecordForm(
        "Retract the withdrawal",
        "Follow-up goes on as if the participant had never withdrawn.",
        (REASON,),
        {"retract": "withdrawal"},
    ),
    "in-error": _RecordForm(
        "Mark as randomised in error", _KEPT, (REASON,), {"exclude": "randomised_in_error"}
    ),
    "duplicate": _RecordForm(
        "Mark as a duplicate",
        f"For one person with two IDs. {_KEPT}",
        (Field("duplicate_of", "ID of the record that stays", required=True), REASON),
        {"exclude": "duplicate"},
    ),
    "retract-exclusion": _RecordForm(
        "Retract the exclusion",
        "The participant returns to the analysis.",
        (REASON,),
        {"retract": "exclusion"},
    ),
}


async def _fields(console: ConsoleRequest, found: Participant, spec: _RecordForm) -> list[Field]:
    """The form's fields that this trial, this caller and this record need."""
    names_arms = _PRODUCT in spec.fields or _ARM in spec.fields
    arms = (await console.call.read_queue(life_cycle.own_trial)).arms if names_arms else None
    fields = []
    for one in spec.fields:
        if one is _FACTORS:
            fields += factor_fields(console, found.factors)
        elif one is _PRODUCT:
            choices = {"": "As allocated", **{arm: arm for arm in arms or ()}}
            fields += [replace(one, choices=choices)] if arms else []
        elif one is _ARM:
            made = found.crossover if spec.fixed.get("crossover") else found.allocation
            if not (made and made.external and arms):
                raise AllocationRefusal.no_allocation_by_hand()
            choices = {"": "Choose", **{arm: arm for arm in arms}}
            fields.append(replace(one, choices=choices, hint=f"It is recorded as {made.arm}."))
        elif one is _LOT:
            fields += [one] if arms else []
        elif (one is not _FURTHER or found.infections) and (
            one.name != "crossover" or found.crossover
        ):
            fields.append(_for_participant(console, found, one))
    return fields


def _next_dose(console: ConsoleRequest, found: Participant) -> int:
    course = [dose.number for dose in found.doses if dose.crossover == bool(found.crossover)]
    return min(max(course, default=0) + 1, len(console.trial.dose_days))


def _for_participant(console: ConsoleRequest, found: Participant, one: Field) -> Field:
    if one is _NUMBER or one in _WHICH_DOSE:
        return replace(one, default=console.request.query_params.get(one.name))
    if one.kind == "date":
        return dated(console, one, found.timezone)
    if one.name == "site":
        return site_field(console.trial.site_names, one.label, required=True)
    if one is _WHICH:
        known = {
            case.infected_at.isoformat(): f"{when(case.infected_at)} {case.variant or ''}"
            for case in found.infections
        }
        return replace(one, choices=known, default=console.request.query_params.get("infection"))
    if one is _VARIANT and (targets := console.trial.target_variants):
        hint = f"The analysis counts only these: {', '.join(targets)}."
        return replace(one, hint=hint, choices={name: name for name in targets})
    return one


def _add_page(name: str, spec: _RecordForm) -> None:
    @form_page(router, f"/participant/{name}")
    async def record(console: SignedIn) -> Response:
        found, asking = await find(console)
        if found is None:
            return await ask_who(console, asking, spec.title)
        who = {"participant_id": found.participant_id}
        if name == "dose" and not (console.posted or "number" in console.request.query_params):
            # In the address, so that going back opens the same dose, and not the next.
            return console.redirect("/participant/dose", **who, number=_next_dose(console, found))
        form = console.form(await _fields(console, found, spec))
        if console.posted:
            with form.attempt():
                request = form.parse(spec.model, **spec.fixed, **who)
                _, created, warnings = await console.call.write_queue(
                    write_one, spec.apply, request
                )
                notice = spec.notice if created else "unchanged"
                said = [one for one in warnings if one.code != "nothing_changed"]
                return console.redirect("/participant", notice, said, **who)
        words = {"title": spec.title, "lead": spec.lead, "button": spec.button}
        return await console.page("form.html", 200, form=form, participant=found, **words)


for _name, _spec in _RECORD_FORMS.items():
    _add_page(_name, _spec)


@form_page(router, "/participant/unblind")
async def unblind(console: SignedIn) -> Response:
    """Unblind one participant in an emergency.

    The arm is in the reply to the POST alone, so no address shows it again unlogged.
    """
    title = "Emergency unblinding"
    await console.call.urgent_queue(unblinding.require_allowed)
    found, asking = await find(console, urgently=True)
    if found is None:
        return await ask_who(console, asking, title)
    needed = confirmation("This participant's care depends on knowing the arm.")
    form = console.form([REASON, needed, *([PASSWORD] if console.session else [])])
    if console.posted:
        with form.attempt():
            typed = form.values()
            password = typed.pop("password", "")
            request = parse(Unblinding, typed | {"participant_id": found.participant_id})
            if session := console.session:
                await console.call.urgent_queue(
                    lambda database, _: confirm_password(database, session, password)
                )
            shown = (await console.call.urgent_queue(unblinding.unblind, request)).reply
            return await console.page("unblinded.html", participant=shown)
    return await console.page(
        "form.html",
        form=form,
        participant=found,
        title=title,
        lead="This shows one participant's arm. It is logged with your name and your reason.",
        button="Show the arm",
        grave=True,
    )
