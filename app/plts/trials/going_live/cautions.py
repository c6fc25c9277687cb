"""What is unwise in a draft, or missing from it."""

from collections.abc import Iterator

from plts.design import Design
from plts.errors import Fault
from plts.refusals.designs import DesignWarning
from plts.refusals.people import PeopleWarning
from plts.store.keys import trial_keys
from plts.trials.allocation.availability import standing_warnings
from plts.trials.allocation.design_risks import risks_of
from plts.trials.ledger.snapshot import TrialSnapshot

_MANY_SITES, _ENOUGH_FOR_AN_ARM = 10, 5


def cautions_on(snapshot: TrialSnapshot) -> Iterator[Fault]:
    yield from _on_the_design(snapshot.design)
    yield from risks_of(snapshot.design)
    yield from standing_warnings(snapshot)
    yield from _on_sites(snapshot)
    yield from roles_missing(snapshot)


def _on_the_design(design: Design) -> Iterator[Fault]:
    adapts, rules = design.policy != "rct", design.stopping
    unwise = (
        (not design.blinded, PeopleWarning.open_label),
        (design.follow_up_days is None, PeopleWarning.no_end_of_follow_up),
        (adapts and not (design.burn_in or design.update == "cohort"), PeopleWarning.no_burn_in),
        (adapts and not (design.min_probability or design.control_share), PeopleWarning.no_floor),
        (adapts and design.blinded and design.power, DesignWarning.pharmacist_sees_the_leader),
        (design.id_pattern is None, PeopleWarning.no_id_pattern),
        (
            not (design.primary_onset or (design.primary and design.primary.population)),
            PeopleWarning.no_onset_wait,
        ),
        (not design.cohort_days, PeopleWarning.not_in_cohorts),
        (rules is None, PeopleWarning.no_rules),
        (design.clock == "replay", PeopleWarning.replay_clock),
        (not design.eligibility, PeopleWarning.no_criteria),
        (not design.second_factor, PeopleWarning.no_second_factor),
        (
            design.blinded and rules and rules.close and not rules.confirm,
            DesignWarning.closing_is_visible,
        ),
    )
    return (caution() for applies, caution in unwise if applies)


def _on_sites(snapshot: TrialSnapshot) -> Iterator[Fault]:
    design, sites = snapshot.design, snapshot.register.names
    if not sites:
        yield PeopleWarning.no_sites()
    elif unknown := sorted(design.site_arms.keys() - sites):
        yield PeopleWarning.stock_at_unknown_site(sites=unknown)
    if design.by_site and design.cohort_days and len(sites) >= _MANY_SITES:
        people = _ENOUGH_FOR_AN_ARM * len(design.arms)
        yield PeopleWarning.small_strata(sites=len(sites), people=people, days=design.cohort_days)


def roles_missing(snapshot: TrialSnapshot) -> Iterator[Fault]:
    """A caution for each role that the design needs and no one holds."""
    design, sites = snapshot.design, snapshot.register.names
    held = [
        key for key in trial_keys(snapshot.connection, snapshot.trial.trial) if not key.revoked_at
    ]
    if not any(key.role == "statistician" and key.person for key in held):
        yield PeopleWarning.no_statistician()
    needed = {"pharmacist": design.blinded, "investigator": design.investigator_unblinds}
    for role in (role for role, wanted in needed.items() if wanted):
        if lacking := sorted({*sites} - {key.site for key in held if key.role == role}):
            yield PeopleWarning.site_lacks_role(role=role, sites=lacking)
