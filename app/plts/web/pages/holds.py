"""Listing, placing and lifting holds. None of it waits behind other work."""

from dataclasses import replace

from fastapi import Response

from plts.contract.requests import DatedChange, NewHold
from plts.contract.values import HoldScope, TrialId
from plts.refusals.safety import SafetyRefusal
from plts.trials import life_cycle, site_register
from plts.trials.access import ADMINISTRATORS, EVERY_ROLE, RECORDERS
from plts.trials.safety import holds
from plts.web.console_request import ConsoleRequest
from plts.web.forms import PARTICIPANT_ID, REASON, Field
from plts.web.pages.recovery import first_made
from plts.web.routing import SignedIn, console_router, form_page
from plts.web.wording import HOLD_TITLES, held

_EFFECTS: dict[HoldScope, str] = {
    "participant": "They get no dose until the hold is lifted. Their follow-up goes on.",
    "lot": "Every pharmacist is told not to use this lot until the hold is lifted.",
    "arm": "No one is given this product, or randomised to it, until the hold is lifted.",
    "site": "No one is dosed or randomised at the site until the hold is lifted.",
    "trial": "No one is dosed or randomised at any site until the hold is lifted.",
}

trial_staff = console_router(EVERY_ROLE)
router = console_router(EVERY_ROLE + ADMINISTRATORS)
placers = console_router(RECORDERS + ADMINISTRATORS)


@trial_staff.get("/holds")
async def own_holds(console: SignedIn) -> Response:
    return await list_holds(console, console.trial.id)


@router.get("/trials/{trial_id}/holds")
async def list_holds(console: SignedIn, trial_id: TrialId) -> Response:
    found = await console.call.urgent_queue(holds.list_holds, trial_id)
    scopes = [scope for scope, roles in holds.MAY_PLACE.items() if console.caller.role in roles]
    return await console.page("holds.html", holds=found[::-1], scopes=scopes, trial_id=trial_id)


@form_page(placers, "/trials/{trial_id}/hold/{scope}")
async def place_hold(console: SignedIn, trial_id: TrialId, scope: HoldScope) -> Response:
    console.caller.require(holds.MAY_PLACE[scope], "place this hold")
    await console.call.urgent_queue(life_cycle.trial_number, trial_id)
    target = await _target_fields(console, trial_id, scope)
    form = console.form([*target, *first_made(console), REASON])
    back = _list_path(console, trial_id)
    if console.posted:
        with form.attempt():
            _, placed, warnings = await console.call.urgent_queue(
                holds.place, form.parse(NewHold), trial_id
            )
            return console.redirect(back, "held" if placed else "unchanged", warnings)
    return await console.page(
        "form.html",
        form=form,
        title=HOLD_TITLES[scope],
        lead=_EFFECTS[scope],
        button="Hold dosing now",
        grave=True,
        back=back,
    )


@form_page(placers, "/trials/{trial_id}/holds/{hold_id}/lift")
async def lift_hold(console: SignedIn, trial_id: TrialId, hold_id: TrialId) -> Response:
    found = await console.call.urgent_queue(holds.list_holds, trial_id)
    hold = next((one for one in found if one.id == hold_id), None)
    if hold is None:
        raise SafetyRefusal.unknown_hold()
    form = console.form([*first_made(console, repeatable=False), REASON])
    back = _list_path(console, trial_id)
    if console.posted:
        with form.attempt():
            _, lifted, warnings = await console.call.urgent_queue(
                holds.lift, hold_id, form.parse(DatedChange), trial_id
            )
            return console.redirect(back, "lifted" if lifted else "unchanged", warnings)
    return await console.page(
        "form.html",
        form=form,
        title=f"Lift the hold on {held(hold)}",
        lead="Dosing can go on at once, unless another hold stops it.",
        button="Lift the hold",
        back=back,
    )


def _list_path(console: ConsoleRequest, trial_id: str) -> str:
    return "/holds" if console.caller.trial else f"/trials/{trial_id}/holds"


async def _target_fields(console: ConsoleRequest, trial_id: str, scope: HoldScope) -> list[Field]:
    """The box that names what to hold. It is required: naming nothing holds the whole trial."""
    match scope:
        case "participant":
            named = console.request.query_params.get(PARTICIPANT_ID.name)
            return [replace(PARTICIPANT_ID, default=named)]
        case "lot":
            return [Field("lot", "Lot", hint="As the vial's label has it.", required=True)]
        case "arm":
            names = (await console.call.urgent_queue(life_cycle.own_trial)).arms or []
        case "site":
            sites = await console.call.urgent_queue(site_register.list_sites, trial_id)
            names = [site.name for site in sites]
        case "trial":
            return []
    choices = {"": "Choose", **{name: name for name in names}}
    return [Field(scope, scope.capitalize(), "select", required=True, choices=choices)]
