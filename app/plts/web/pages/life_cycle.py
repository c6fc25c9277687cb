"""Pausing, resuming, closing, locking and unlocking a trial."""

from fastapi import Response

from plts.contract.requests import StatusChange
from plts.contract.values import Transition, TrialId
from plts.trials import life_cycle
from plts.trials.access import ADMINISTRATORS, STATISTICIANS
from plts.web.forms import REASON, confirmation
from plts.web.routing import SignedIn, console_router, form_page

_EFFECTS: dict[Transition, str] = {
    "pause": "No site can randomise until the trial is resumed. Reports are still taken.",
    "resume": "Every site can randomise again at once.",
    "close": "No one is enrolled or randomised ever again. Late reports are still taken. "
    "This cannot be undone.",
    "lock": "Time stops for good, and the rules have their last look. No record can change, not "
    "even by a late report or a correction, unless the statistician unlocks the trial.",
    "unlock": "Late reports and corrections can be recorded again, and everyone is told. Time "
    "stays stopped at the lock, and the rules get no new look.",
}

router = console_router(ADMINISTRATORS + STATISTICIANS)


@form_page(router, "/trials/{trial_id}/status/{action}")
async def change_status(console: SignedIn, trial_id: TrialId, action: Transition) -> Response:
    if action == "unlock":
        console.caller.require(STATISTICIANS, "unlock a trial")
    await console.call.urgent_queue(life_cycle.trial_number, trial_id)
    back = "/design" if console.caller.trial else f"/trials/{trial_id}"
    form = console.form([REASON, confirmation(f"I mean to {action} the trial {trial_id}.")])
    if console.posted:
        with form.attempt():
            request = form.parse(StatusChange, action=action)
            await console.call.urgent_queue(life_cycle.change_status, trial_id, request)
            return console.redirect(back, "status")
    return await console.page(
        "form.html",
        form=form,
        title=f"{action.capitalize()} {trial_id}",
        lead=_EFFECTS[action],
        button=f"{action.capitalize()} the trial",
        grave=action in ("close", "lock", "unlock"),
        back=back,
    )
