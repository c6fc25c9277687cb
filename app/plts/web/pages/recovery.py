"""Going on after a restore, and replacing a secret that has leaked."""

from fastapi import Response

from plts.contract.requests import WithReason
from plts.trials import recovery
from plts.trials.access import STATISTICIANS
from plts.web.forms import REASON, confirmation
from plts.web.routing import SignedIn, console_router, form_page

router = console_router(STATISTICIANS)


@router.get("/recovery")
async def steps(console: SignedIn) -> Response:
    return await console.page("recovery.html")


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
