"""The register of sites, for the administrator and the statistician."""

from dataclasses import replace

from fastapi import Response

from plts.contract.requests import NewSite, SiteChange
from plts.contract.validation import parse
from plts.contract.values import TrialId
from plts.refusals.sites import SiteRefusal
from plts.trials import site_register
from plts.trials.access import ADMINISTRATORS, STATISTICIANS
from plts.web.forms import HOLD_DOSING, REASON, Field
from plts.web.routing import SignedIn, console_router, form_page

_TIMEZONE = Field("timezone", "Time zone", hint="Such as Pacific/Auckland. Empty for the trial's.")
_CAP = Field("cap", "Cap", "integer", "The most people that the site may randomise.")

router = console_router(ADMINISTRATORS + STATISTICIANS)
statisticians = console_router(STATISTICIANS)


@statisticians.get("/sites")
async def own_sites(console: SignedIn) -> Response:
    return console.redirect(f"/trials/{console.trial.id}/sites")


@form_page(router, "/trials/{trial_id}/sites")
async def list_sites(console: SignedIn, trial_id: TrialId) -> Response:
    sites = await console.call.urgent_queue(site_register.list_sites, trial_id)
    waiting = {site.name: "" for site in sites if not site.registered}
    form = console.form([Field("name", "Name", required=True, choices=waiting), _TIMEZONE, _CAP])
    if console.posted:
        with form.attempt():
            request = form.parse(NewSite)
            _, created, warnings = await console.call.read_queue(
                site_register.register_site, trial_id, request
            )
            return console.redirect(
                f"/trials/{trial_id}/sites", "site" if created else "unchanged", warnings
            )
    return await console.page("sites.html", form=form, sites=sites, trial_id=trial_id)


@form_page(router, "/trials/{trial_id}/site")
async def change_site(console: SignedIn, trial_id: TrialId) -> Response:
    name, back = console.request.query_params.get("name", ""), f"/trials/{trial_id}/sites"
    sites = await console.call.urgent_queue(site_register.list_sites, trial_id)
    site = next((one for one in sites if one.name == name), None)
    if site is None:
        raise SiteRefusal.unknown_site(site=name)
    paused = Field(
        "paused", "Paused: the site randomises no one.", "tick", default=site.paused or None
    )
    shown = [replace(_TIMEZONE, default=site.timezone), replace(_CAP, default=site.cap)]
    was = Field("was_paused", "Was paused", "hidden", default=paused.default)
    form = console.form([paused, HOLD_DOSING, *shown, REASON, was])
    if console.posted:
        with form.attempt():
            values = {"name": name, "paused": False, "timezone": None, "cap": None} | form.values()
            # A page that was opened before a pause must not undo it.
            untouched = values["paused"] == bool(values.pop("was_paused", False))
            if untouched and "hold_dosing" not in values:
                del values["paused"]
            request = parse(SiteChange, values)
            _, changed, warnings = await console.call.urgent_queue(
                site_register.change_site, trial_id, request
            )
            return console.redirect(back, "site" if changed else "unchanged", warnings)
    return await console.page(
        "form.html",
        form=form,
        title=f"The site {name}",
        lead="A paused or full site still reports, corrects and unblinds.",
        button="Save",
        back=back,
    )
