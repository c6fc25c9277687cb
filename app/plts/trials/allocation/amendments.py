"""Changing a running trial's design, as a new version beside the old ones."""

from contextlib import suppress
from datetime import datetime
from typing import Any

from plts.contract.replies import DesignVersion
from plts.contract.requests import Amendment
from plts.contract.results import AmendmentPreview, SiteShares
from plts.contract.validation import parse
from plts.design import Design
from plts.errors import InvalidInput, PltsError
from plts.records.trial import parse_design
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.designs import DesignRefusal, DesignWarning
from plts.refusals.sites import SiteWarning
from plts.store.database import Database
from plts.store.participants import infected_after
from plts.store.trials import design_versions
from plts.trials.access import RESULT_READERS, STATISTICIANS, Caller
from plts.trials.allocation.availability import standing_warnings
from plts.trials.allocation.design_changes import change_design
from plts.trials.allocation.losses import first_made, losses_of
from plts.trials.allocation.lost_amendments import LostAmendment
from plts.trials.allocation.randomisation import next_shares
from plts.trials.ledger.site_names import check_site, refuse_other_spelling
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, log_read, open_ledger, open_snapshot
from plts.trials.written import Written, with_warnings

_GUARD_RAILS = ("burn_in", "power", "min_probability")
_SAFEGUARDS = ("eligibility", "investigator_unblinds", "second_factor")


def amend(database: Database, caller: Caller, request: Amendment) -> Written[DesignVersion]:
    """An amendment that leaves the design as it is, such as a repeat, makes no version."""
    caller.require(STATISTICIANS, "amend the design")
    with open_ledger(database, caller) as ledger:
        changed = _apply(ledger, request)
        warnings = ledger.take_warnings() + standing_warnings(ledger)
        return Written(with_warnings(versions_of(ledger)[-1], warnings), changed, warnings)


class _Previewed(Exception):
    """Leaves the ledger, so that it is rolled back."""


def preview(database: Database, caller: Caller, request: Amendment) -> AmendmentPreview:
    """The amendment is made and undone, so this is just what it would give."""
    caller.require(STATISTICIANS, "amend the design")
    log_read(database, caller, "preview of an amendment")
    with suppress(_Previewed), open_ledger(database, caller) as ledger:
        sites = [None, *sorted({*ledger.design.site_arms, *request.site_arms})]
        before = [next_shares(ledger, site) for site in sites]
        _apply(ledger, request)
        shares = [
            SiteShares(site=site, before=was, after=next_shares(ledger, site))
            for site, was in zip(sites, before, strict=True)
        ]
        warnings = ledger.take_warnings() + standing_warnings(ledger)
        raise _Previewed
    return with_warnings(AmendmentPreview(sites=shares), warnings)


def _apply(ledger: Ledger, request: Amendment) -> bool:
    before, after = ledger.design, amended(ledger, request, ledger.design)
    made_at = first_made(ledger, request.made_at)
    if after != before:
        change_design(ledger, after, request.reason, sealed={"made_at": made_at} if made_at else {})
    elif made_at:
        _date_repeat(ledger, request, made_at)
    if after.blinded and {*before.stopped_dosing} < {*after.stopped_dosing} < {*after.arms}:
        ledger.warn(DesignWarning.stop_is_visible())
    if after.stopping and after.planned_arms > before.planned_arms:
        ledger.warn(DesignWarning.arm_beyond_the_plan(planned=before.planned_arms))
    if len(after.arms) > len(before.arms) and after.arms[0] in after.closed_arms:
        ledger.warn(DesignWarning.new_arm_without_control())
    if added := after.site_arms.keys() - before.site_arms.keys():
        in_use = {*ledger.sites_in_use, *ledger.register.sites}
        if in_use and (unknown := sorted(added - in_use)):
            ledger.warn(SiteWarning.stock_for_unknown_site(sites=unknown))
    if after.target_variants != before.target_variants:
        _count_again(ledger, before)
    return ledger.has_written


def _date_repeat(ledger: Ledger, request: Amendment, made_at: datetime) -> None:
    """A request that changes nothing may still give its time to the amendment that it repeats."""
    repeated = _put_back_by(ledger, request)
    if repeated is None:
        ledger.warn(DesignWarning.repeat_changed_nothing())
    elif repeated.made_at != made_at:
        if repeated.made_at and not request.redate:
            at = ledger.calendar.local(repeated.made_at)
            raise DesignRefusal.repeated_with_another_time(at=at)
        dating = {"made_at": made_at, "dates_version": repeated.version}
        change_design(ledger, ledger.design, request.reason, sealed=dating)


def _put_back_by(ledger: Ledger, request: Amendment) -> LostAmendment | None:
    """The change that a request repeats. It may lack its time, as when a rule has made it again."""
    for one in (one for loss in losses_of(ledger) for one in reversed(loss.amendments)):
        before, after = parse_design(one.before), parse_design(one.after)
        with suppress(PltsError):
            if amended(ledger, request, before) != before and (
                amended(ledger, request, after) == after
            ):
                return one
    return None


def _count_again(ledger: Ledger, before: Design) -> None:
    """Each participant with a report of a variant that has just become a target."""
    affected = [
        one.participant_id
        for one in infected_after(ledger.connection, ledger.trial.trial)
        if any(
            ledger.design.counts_variant(found.variant) and not before.counts_variant(found.variant)
            for found in one.infections
        )
    ]
    for who in ledger.in_pages(affected, str):
        record = ledger.participant(who)
        ledger.change("recount", record, record, counted_by=before)
    if affected:
        ledger.warn(DesignWarning.reports_now_targets(count=len(affected)))


def list_designs(database: Database, caller: Caller) -> list[DesignVersion]:
    caller.require(RESULT_READERS, "read the design")
    with open_snapshot(database, caller, unblinded="designs") as snapshot:
        return versions_of(snapshot)


def versions_of(snapshot: TrialSnapshot) -> list[DesignVersion]:
    return [
        DesignVersion(**{**row._asdict(), "design": parse_design(row.design)})
        for row in design_versions(snapshot.connection, snapshot.trial.trial)
    ]


def amended(snapshot: TrialSnapshot, request: Amendment, design: Design) -> Design:
    fields: dict[str, Any] = design.model_dump()
    for arm in request.open_arms:
        startup = arm.model_dump(exclude={"name"})
        if arm.name not in fields["arms"]:
            fields["arms"] += (arm.name,)
            fields["startup"][arm.name] = startup
        elif fields["startup"].get(arm.name) != startup or arm.name in design.closed_arms:
            raise DesignRefusal.arm_exists(arm=arm.name)
    for field in ("stop_dosing", "resume_dosing"):
        for name in getattr(request, field):
            if name not in design.arms:
                raise AllocationRefusal.unknown_arm(field, arm=name, arms=design.arms)
    stopped = dict.fromkeys((*design.stopped_dosing, *request.stop_dosing))
    fields["closed_arms"] = tuple(
        dict.fromkeys((*design.closed_arms, *request.close_arms, *stopped))
    )
    # If one amendment names an arm in both, it stays stopped.
    resumed = {*request.resume_dosing} - {*request.stop_dosing}
    fields["stopped_dosing"] = tuple(name for name in stopped if name not in resumed)
    for name in (*_GUARD_RAILS, *_SAFEGUARDS):
        if (value := getattr(request, name)) is not None:
            fields[name] = value
    for name in request.model_fields_set & {
        "control_share",
        "arm_cap",
        "id_pattern",
        "max_participants",
    }:
        fields[name] = getattr(request, name)
    if request.resume_crossover:
        fields["crossover_suspended"] = False
    stock = fields["site_arms"] | request.site_arms
    fields["site_arms"] = {site: arms for site, arms in stock.items() if arms is not None}
    _check_stocked_sites(snapshot, fields["site_arms"])
    for variant in request.add_variants:
        if design.target_variants is None:
            raise DesignRefusal.every_variant_counts()
        if not any(design.same_variant(variant, one) for one in fields["target_variants"]):
            fields["target_variants"] += (variant,)
    try:
        return parse(Design, fields)
    except InvalidInput:
        # An arm that has finished its start-up no longer takes that share.
        allocated = dict(zip(design.arms, snapshot.trial.allocated, strict=False))
        fields["startup"] = {
            arm: start
            for arm, start in fields["startup"].items()
            if allocated.get(arm, 0) < start["participants"]
        }
        return parse(Design, fields)


def _check_stocked_sites(snapshot: TrialSnapshot, stock: dict[str, Any]) -> None:
    """The amendment's own list replaces the design's, so one amendment can mend a spelling."""
    for site in stock.keys() - snapshot.design.site_arms.keys():
        if snapshot.register.names:
            check_site(snapshot, site, "site_arms")
        elif site not in snapshot.sites_in_use:
            refuse_other_spelling(site, {*snapshot.sites_in_use, *stock}, "site_arms")
