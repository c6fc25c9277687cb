"""The design, its versions, and the forms that amend it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from fastapi import Response

from plts.contract.requests import Amendment
from plts.contract.validation import parse
from plts.design import Design
from plts.refusals.console import ConsoleRefusal
from plts.trials.access import RESULT_READERS, STATISTICIANS
from plts.trials.allocation import amendments
from plts.web.forms import REASON, Field, confirmation
from plts.web.pages.design_fields import CAP, GUARD_RAILS, LIMITS, SAFEGUARD_FIELDS, with_value
from plts.web.pages.participants import site_field
from plts.web.pages.recovery import first_made
from plts.web.routing import SignedIn, console_router, form_page

Values = dict[str, Any]

router = console_router(STATISTICIANS)
readers = console_router(RESULT_READERS)


@dataclass(frozen=True)
class _AmendmentForm:
    """The form for one kind of amendment.

    `request` turns the values of `fields` into an amendment's. The Design page links to it while
    it is `offered`.
    """

    title: str
    lead: str
    fields: Callable[[Design], list[Field]]
    request: Callable[[Design, Values], Values]
    offered: Callable[[Design], bool] = lambda _: True
    has_preview: bool = True


def _open_arms(design: Design) -> dict[str, str]:
    return {arm: arm for arm in design.arms if arm not in design.closed_arms}


def _new_arm_fields(_: Design) -> list[Field]:
    return [
        Field("name", "Name of the arm", required=True),
        Field("share", "Start-up share", "number", "Of all allocations, such as 0.25.", True),
        Field("participants", "Start-up participants", "integer", "How long that lasts.", True),
    ]


def _cap_fields(design: Design) -> list[Field]:
    by_arm = design.arm_cap if isinstance(design.arm_cap, dict) else {}
    return [
        replace(CAP, default=None if by_arm else design.arm_cap or None),
        *(
            Field(f"caps.{place}", f"Cap on {arm}", "integer", default=by_arm.get(arm))
            for place, arm in enumerate(design.arms)
        ),
    ]


def _caps(design: Design, values: Values) -> Values:
    by_arm = {design.arms[int(place)]: cap for place, cap in values.get("caps", {}).items()}
    if by_arm and "arm_cap" in values:
        raise ConsoleRefusal.two_kinds_of_cap()
    return {"arm_cap": by_arm or values.get("arm_cap")}


def _stock_fields(design: Design) -> list[Field]:
    limited = {site: site for site in design.site_arms}
    hint = "Tick two or more. Tick none to give the site every arm again."
    return [
        Field("site", "Site", hint="Exactly as in its keys.", required=True, choices=limited),
        Field("arms", "Arms in stock", "ticks", hint, choices=_open_arms(design)),
    ]


def _dosing_fields(design: Design) -> list[Field]:
    stopped = {arm: arm for arm in design.stopped_dosing}
    given = {arm: arm for arm in design.arms if arm not in stopped}
    resume = (
        [Field("resume_dosing", "Resume dosing with", "ticks", choices=stopped)] if stopped else []
    )
    return [Field("stop_dosing", "Stop dosing with", "ticks", choices=given), *resume]


_AMENDMENT_FORMS = {
    "resume-crossover": _AmendmentForm(
        "Resume crossover",
        "Crossover is suspended when a rule that closed an arm is no longer met. Once it is "
        "resumed, sites can cross people over again at once. The closed arm stays closed.",
        lambda _: [],
        lambda _, __: {"resume_crossover": True},
        offered=lambda design: design.crossover_suspended,
        has_preview=False,
    ),
    "open-arm": _AmendmentForm(
        "Open an arm",
        "A new arm has a fixed share at first, so that it is neither starved nor flooded.",
        _new_arm_fields,
        lambda _, values: {"open_arms": [values]},
    ),
    "close-arms": _AmendmentForm(
        "Close arms",
        "A closed arm never opens again. Its participants are still followed.",
        lambda design: [
            Field("close_arms", "Arms to close", "ticks", "", True, _open_arms(design))
        ],
        lambda _, values: values,
    ),
    "dosing": _AmendmentForm(
        "Stop or resume dosing",
        "For safety. The pharmacist is told “Do not give” at once, and the arm closes for good. "
        "Dosing of those already in it can be resumed.",
        _dosing_fields,
        lambda _, values: values,
    ),
    "guard-rails": _AmendmentForm(
        "Change the guard rails",
        "Leave the control's share empty to let it adapt.",
        lambda design: [
            replace(one, default=getattr(design, one.name), required=one.name != "control_share")
            for one in GUARD_RAILS
        ],
        lambda _, values: {"control_share": None, **values},
    ),
    "caps": _AmendmentForm("Change the caps", "Leave all empty for no cap.", _cap_fields, _caps),
    "limits": _AmendmentForm(
        "Change the limits on enrolment",
        "They apply to newcomers only. Leave one empty to have no such limit.",
        lambda design: [replace(one, default=getattr(design, one.name)) for one in LIMITS],
        lambda _, values: {one.name: values.get(one.name) for one in LIMITS},
    ),
    "safeguards": _AmendmentForm(
        "Change eligibility and access",
        "New criteria apply to those whose eligibility has not been confirmed yet.",
        lambda design: [with_value(one, getattr(design, one.name)) for one in SAFEGUARD_FIELDS],
        lambda _, values: (
            {"eligibility": [], "second_factor": False, "investigator_unblinds": False} | values
        ),
    ),
    "variants": _AmendmentForm(
        "Add a variant's name",
        "For a target variant that laboratories now report under a new name. Earlier reports "
        "under that name count too. A name is never taken away.",
        lambda _: [Field("add_variants", "New names", "lines", "One on each line.", True)],
        lambda _, values: values,
    ),
    "stock": _AmendmentForm(
        "Set a site's stock",
        "A site is allocated only the arms that it has in stock.",
        _stock_fields,
        lambda _, values: {"site_arms": {values["site"]: values.get("arms")}},
    ),
}
_AGREED = confirmation("This amendment is agreed, and applies from the next allocation.")


@readers.get("/design")
async def design(console: SignedIn) -> Response:
    versions = await console.call.read_queue(amendments.list_designs)
    return await console.page("design.html", versions=versions, amendments=_AMENDMENT_FORMS)


def _add_page(name: str, change: _AmendmentForm) -> None:
    @form_page(router, f"/design/{name}")
    async def amend(console: SignedIn) -> Response:
        current = (await console.call.read_queue(amendments.list_designs))[-1].design
        sites, shown = console.trial.site_names, current
        if console.trial.lost_since:  # so that a closing can be repeated with the right time
            shown = current.model_copy(update={"closed_arms": ()})
        fields = (
            site_field(sites, required=True) if one.name == "site" and sites else one
            for one in change.fields(shown)
        )
        previewing, preview = "preview" in console.typed, None
        closing = [replace(one, required=not previewing) for one in (REASON, _AGREED)]
        form = console.form([*fields, *first_made(console), *closing])
        if console.posted:
            with form.attempt():
                values = form.values()
                reason = {"reason": values.pop("reason", "A preview")}
                reason |= {one: values.pop(one) for one in ("made_at", "redate") if one in values}
                request = parse(Amendment, change.request(current, values) | reason)
                if previewing:
                    preview = await console.call.write_queue(amendments.preview, request)
                else:
                    _, changed, warnings = await console.call.urgent_queue(
                        amendments.amend, request
                    )
                    return console.redirect(
                        "/design", "amended" if changed else "unchanged", warnings
                    )
        return await console.page(
            "amend.html", form=form, title=change.title, change=change, preview=preview
        )


for _name, _change in _AMENDMENT_FORMS.items():
    _add_page(_name, _change)
