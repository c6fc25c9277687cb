"""The statistician's results, safety, stopping rules, closed report and verification."""

from fastapi import Response

from plts.contract.requests import CutOff, View
from plts.trials.access import RESULT_READERS, STATISTICIANS
from plts.trials.allocation import looks
from plts.trials.results import committee_reports, uncounted
from plts.trials.safety import by_arm, holds
from plts.trials.safety.closed_report import read_closed_report
from plts.trials.verification import walk
from plts.web.forms import Field, confirmation
from plts.web.pages.oversight import CUT_OFF
from plts.web.pages.participants import after_id
from plts.web.report import committee_report
from plts.web.routing import SignedIn, console_router, form_page

_HEAD = Field(
    "head",
    "Lodged head",
    hint="An audit head that was kept elsewhere. The trail must still contain it.",
)

_VIEW = (
    CUT_OFF,
    Field("cohort_days", "Cohorts, in days", "integer", "Empty for the design's own."),
)

router = console_router(STATISTICIANS)
readers = console_router(RESULT_READERS)


@readers.get("/results")
async def results(console: SignedIn) -> Response:
    form = console.query(_VIEW)
    with form.attempt():
        closed = await console.call.read_queue(committee_reports.read_closed, form.parse(View))
        return await console.page("results.html", overview=closed, form=form, view=form.values())
    return await console.page("form.html", form=form, title="Results", button="Show")


@readers.get("/results/vaccine")
async def vaccine_analysis(console: SignedIn) -> Response:
    form = console.query(_VIEW)
    with form.attempt():
        full = await console.call.read_queue(committee_reports.read_full, form.parse(View))
        return await console.page("vaccine.html", overview=full, form=form, view=form.values())
    return await console.page(
        "form.html", form=form, title="Populations, waning and variants", button="Show"
    )


@readers.get("/safety")
async def safety(console: SignedIn) -> Response:
    form = console.query([CUT_OFF])
    with form.attempt():
        found = await console.call.read_queue(by_arm.read_safety, form.parse(CutOff))
        every = await console.call.read_queue(holds.list_holds)
        held = [*dict.fromkeys(one.arm for one in every if one.arm and not one.lifted_at)]
        return await console.page(
            "safety.html", safety=found, held_arms=held, form=form, view=form.values()
        )
    return await console.page("form.html", form=form, title="Safety", button="Show")


@readers.get("/reports/closed.html")
async def closed_report(console: SignedIn) -> Response:
    view = console.query(_VIEW).parse(View)
    return await committee_report(await console.call.read_queue(read_closed_report, view))


@router.get("/results/uncounted")
async def list_uncounted(console: SignedIn) -> Response:
    after = after_id(console)
    page = await console.call.read_queue(uncounted.list_uncounted, after=after, limit=50)
    return await console.page("uncounted.html", page=page)


@form_page(router, "/results/judge")
async def judge(console: SignedIn) -> Response:
    form = console.form([confirmation("I understand that a closed arm never opens again.")])
    if console.posted:
        with form.attempt():
            form.values()
            await console.call.write_queue(looks.look_now)
            return console.redirect("/results", "judged")
    return await console.page(
        "form.html",
        form=form,
        title="Judge the rules now",
        lead="The rules are judged once a day. Judge them again after late reports, or once "
        "recruitment has ended. A rule that is met is recorded, and closes its arm if the design "
        "says so.",
        button="Judge the rules",
        back="/results",
    )


@form_page(router, "/verification")
async def verify(console: SignedIn) -> Response:
    form, result = console.form([_HEAD]), None
    if console.posted:
        with form.attempt():
            result = await console.call.read_queue(walk.verify, form.values().get("head"))
    return await console.page("verification.html", form=form, result=result)
