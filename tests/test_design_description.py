"""The one description of a design, which the review, the console and the reports all show."""

from types import SimpleNamespace

import pytest

from plts.contract.design_description import describe, summarise
from plts.design import Design, Stopping

RULES = {"efficacy_margin": 0.3, "close": ["efficacy"]}
BASE = {"arms": ["placebo", "a", "b"], "stopping": RULES}
# Another value for each field. A new field needs one here, and a sentence that shows it.
DESIGN_CHANGES = {
    "arms": ["placebo", "a", "c"],
    "policy": "plts",
    "beta": 0.7,
    "eta": 0.2,
    "prior_sd": 2,
    "ties": "efron",
    "resolution": "instant",
    "timezone": "Asia/Tokyo",
    "clock": "replay",
    "target_variants": ["delta"],
    "exact_variants": True,
    "by_site": True,
    "onset_days": 14,
    "cohort_days": 0,
    "update": "cohort",
    "follow_up_days": 365,
    "dose_days": [0, 21],
    "dose_window_days": 3,
    "dose_gaps": [[19, 42]],
    "crossover_suspended": True,
    "primary": {"population": "itt"},
    "stopped_dosing": ["a"],
    "factors": {"age": ["young", "old"]},
    "burn_in": 300,
    "power": 0.5,
    "min_probability": 0.05,
    "control_share": 0.2,
    "arm_cap": 100,
    "site_arms": {"north": ["placebo", "a"]},
    "closed_arms": ["a"],
    "held_arms": ["a"],
    "startup": {"b": {"share": 0.2, "participants": 50}},
    "crossover": "never",
    "id_pattern": "N-[0-9]+",
    "max_participants": 1000,
    "eligibility": ["Adult"],
    "blinded": True,
    "investigator_unblinds": True,
    "second_factor": True,
    "practice": True,
    "alpha": 0.01,
    "stopping": None,
}
STOPPING_CHANGES = {
    "efficacy_margin": 0.5,
    "futility_margin": 0.2,
    "harm_alpha": 0.1,
    "inferiority": True,
    "best_arm": True,
    "control_certainty": 0.99,
    "unlikely_best": 0.01,
    "planned_arms": 5,
    "settling_days": 3,
    "close": [],
    "confirm": True,
    "planned_cases": 164,
    "looks": [82],
    "spending": "pocock",
    "protect": False,
}
# What a design must also have for the field to have any effect.
NEEDS = {
    "dose_gaps": {"dose_days": [0, 21]},
    "looks": {"planned_cases": 164},
    "spending": {"planned_cases": 164},
    "eta": {"policy": "dew"},
    "exact_variants": {"target_variants": ["delta"]},
    "stopped_dosing": {"closed_arms": ["a"]},
    "investigator_unblinds": {"blinded": True},
}


@pytest.mark.parametrize("field", Design.model_fields)
def test_each_field_of_a_design_is_described(field):
    before = BASE | NEEDS.get(field, {})
    after = before | {field: DESIGN_CHANGES[field]}
    assert describe(Design(**after)) != describe(Design(**before))


@pytest.mark.parametrize("field", Stopping.model_fields)
def test_each_field_of_the_stopping_rules_is_described(field):
    before = RULES | NEEDS.get(field, {})
    after = before | {field: STOPPING_CHANGES[field]}
    old, new = (describe(Design(**BASE | {"stopping": rules})) for rules in (before, after))
    assert new != old


def test_the_summary_has_the_sites_and_leaves_out_the_details():
    north = SimpleNamespace(name="north", timezone=None, cap=2000)
    assert summarise(Design(**BASE), [north]) == [
        "It compares a and b with the control, placebo.",
        "Newcomers go more often to the likeliest best arm and its closest rival.",
        "The site north enrols in UTC time, up to 2,000 people.",
        "A dose is due on day 0 after allocation, give or take 7 days.",
        "Everyone who works on the trial sees each participant's arm.",
        "A first infection counts from day 1 after allocation until the trial is locked.",
        "Claims compare people allocated in the same 7 days.",
        "The chance of any false claim is held to 5%.",
        "If the control closes, its participants can cross over to a vaccine.",
        "When a vaccine's efficacy proves to be above 30%, the statistician and the committee "
        "are told. The control then closes at once.",
        "Once a vaccine is proven, those who cross over get only proven vaccines.",
        "A vaccine that is then shown to be worse than a proven one closes.",
    ]
