"""The statistician's routes: results by arm, stopping rules and amendments."""

from typing import Annotated

from fastapi import Query, Response

from plts.api.routing import REPEAT, Called, examples, keyed_router, reply, written
from plts.contract.replies import DesignVersion, TrialSummary
from plts.contract.requests import Amendment, AnalysisOptions, View, WithReason
from plts.contract.results import AmendmentPreview, Analysis, Posterior, StoppingStatus
from plts.contract.vaccine_results import Breakdown, Waning
from plts.design import Name
from plts.trials import recovery
from plts.trials.allocation import amendments, looks
from plts.trials.results import analysis, breakdown, posterior, waning

router = keyed_router("Statistician")


@router.get("/posterior", response_model=Posterior)
async def read_posterior(call: Called, site: Name | None = None) -> Response:
    """The fit that steers allocation, and claims nothing. Give `site` for its own stock."""
    return reply(await call.read_queue(posterior.read_posterior, site))


@router.get("/analysis", response_model=Analysis)
async def read_analysis(call: Called, options: Annotated[AnalysisOptions, Query()]) -> Response:
    """Efficacy within cohorts, with confidence sequences, of the days up to `as_of`."""
    return reply(await call.read_queue(analysis.read_analysis, options))


@router.get("/analysis/waning", response_model=Waning)
async def read_waning(call: Called, options: Annotated[AnalysisOptions, Query()]) -> Response:
    """Each vaccine's efficacy by the time since allocation, with a band for one look."""
    return reply(await call.read_queue(waning.read_waning, options))


@router.get("/analysis/breakdown", response_model=Breakdown)
async def read_breakdown(call: Called, view: Annotated[View, Query()]) -> Response:
    """Every population with its flow and rates; each variant, subgroup and site; deviations."""
    return reply(await call.read_queue(breakdown.read_breakdown, view))


@router.post("/amendments/preview", response_model=AmendmentPreview)
async def preview_amendment(call: Called, body: Amendment) -> Response:
    """The probabilities that an amendment would give. Nothing is changed."""
    return reply(await call.write_queue(amendments.preview, body))


@router.post("/looks", status_code=201, response_model=StoppingStatus)
async def look(call: Called) -> Response:
    """Judge the stopping rules now, and record what they find."""
    return reply(await call.write_queue(looks.look_now), 201)


@router.get("/designs", response_model=list[DesignVersion])
async def list_designs(call: Called) -> Response:
    """Every version of the design, oldest first."""
    return reply(await call.read_queue(amendments.list_designs))


@router.post("/amendments", status_code=201, response_model=DesignVersion, responses=REPEAT)
async def amend(
    call: Called,
    body: Annotated[
        Amendment,
        examples(
            open_an_arm={
                "open_arms": [{"name": "vaccine_c", "share": 0.25, "participants": 2000}],
                "reason": "Protocol version 2",
            },
            close_an_arm={"close_arms": ["placebo"], "reason": "The committee's advice"},
            guard_rail={"min_probability": 0.05, "reason": "Protocol version 3"},
        ),
    ],
) -> Response:
    """Open or close arms, or change guard rails or sites' stock, as a new design version."""
    return written(await call.urgent_queue(amendments.amend, body))


@router.post("/secrets", status_code=201, response_model=TrialSummary)
async def replace_secret(
    call: Called, body: Annotated[WithReason, examples(leak={"reason": "A backup was mislaid"})]
) -> Response:
    """Replace the secret behind the draws. Past draws still verify. Publish the new hash."""
    return reply(await call.urgent_queue(recovery.replace_secret, body), 201)
