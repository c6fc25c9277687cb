"""Going on after a restore, and replacing a secret that has leaked."""

from fastapi import Response

from plts.contract.requests import StatusChange, WithReason
from plts.trials import life_cycle, recovery
from plts.trials.access import STATISTICIANS
from plts.web.console_request import ConsoleRequest
from plts.web.forms import REASON, Field, confirmation
from plts.web.routing import SignedIn, console_router, form_page

router = console_router(STATISTICIANS)


def first_made(console: ConsoleRequest, *, repeatable: bool = True) -> list[Field]:
    """The box that dates a change which is being put back. There is none at other times."""
    if not (console.caller.trial and console.trial.lost_since):
        return []
    hint = (
        f"If you are repeating it after the restore: the date and time, in {console.trial.timezone}"
        ". For a new change, give the present time."
    )
    if console.trial.clock == "replay":
        hint += " This trial replays past dates: give the date that the replay had reached."
    redate = Field("redate", "I have put this back already, but with the wrong time.", "tick")
    when = Field("made_at", "When it was first made", "datetime-local", hint)
    return [when, redate] if repeatable else [when]


@router.get("/recovery")
async def steps(console: SignedIn) -> Response:
    return await console.page("recovery.html")


@form_page(router, "/recovery/end")
async def end(console: SignedIn) -> Response:
    """For a closed trial, which cannot be resumed."""
    if console.trial.status != "closed":
        return console.redirect("/recovery")
    form = console.form([REASON, confirmation("All that was lost has been put back.")])
    if console.posted:
        with form.attempt():
            request = form.parse(StatusChange, action="close")
            trial = await console.call.urgent_queue(
                life_cycle.change_status, console.trial.id, request
            )
            return console.redirect("/recovery", None, [one.fault for one in trial.warnings])
    return await console.page(
        "form.html",
        form=form,
        title="End the recovery",
        lead="The trial stays closed, and the notice of the restore goes.",
        button="End the recovery",
        back="/recovery",
    )


@form_page(router, "/design/secret")
async def replace_secret(console: SignedIn) -> Response:
    form = console.form([REASON, confirmation("I will publish the new hash.")])
    if console.posted:
        with form.attempt():
            await console.call.urgent_queue(recovery.replace_secret, form.parse(WithReason))
            return console.redirect("/design", "secret")
    return await console.page(
        "form.html",
        form=form,
        title="Replace the secret",
        lead="Do this if the database or a backup may have been seen. Whoever has the old secret "
        "can no longer foresee a draw. Past draws still verify. Past arms cannot be hidden again.",
        button="Replace the secret",
        back="/design",
    )
