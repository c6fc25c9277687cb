"""The register of a trial's sites."""

from typing import Annotated

from fastapi import Response

from plts.api.routing import REPEAT, Called, examples, keyed_router, reply, written
from plts.contract.replies import SiteSummary
from plts.contract.requests import NewSite, SiteChange
from plts.contract.values import TrialId
from plts.trials import site_register

router = keyed_router("Sites")


@router.get("/trials/{trial_id}/sites", response_model=list[SiteSummary])
async def list_sites(call: Called, trial_id: TrialId) -> Response:
    """Every site that the trial knows; for a site's own key, that one."""
    return reply(await call.urgent_queue(site_register.list_sites, trial_id))


@router.post(
    "/trials/{trial_id}/sites", status_code=201, response_model=SiteSummary, responses=REPEAT
)
async def register_site(
    call: Called,
    trial_id: TrialId,
    body: Annotated[
        NewSite, examples(one={"name": "north", "timezone": "Pacific/Auckland", "cap": 500})
    ],
) -> Response:
    """Administrator or statistician: register a site. From the first, other names are refused."""
    return written(await call.read_queue(site_register.register_site, trial_id, body))


@router.post(
    "/trials/{trial_id}/site-changes", status_code=201, response_model=SiteSummary, responses=REPEAT
)
async def change_site(
    call: Called,
    trial_id: TrialId,
    body: Annotated[
        SiteChange, examples(pause={"name": "north", "paused": True, "reason": "The fridge failed"})
    ],
) -> Response:
    """Administrator or statistician: pause or resume a site, or change its time zone or cap."""
    return written(await call.urgent_queue(site_register.change_site, trial_id, body))
