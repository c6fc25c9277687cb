"""The recommended design and its two comparators, in any scenario."""

import pytest

from plts.design import RECOMMENDED, Design
from plts.simulation.run import simulate
from plts.simulation.scenarios.loading import load_scenario, with_standard_designs

WORLD = {"participants": 300, "hazard": [0.05] * 6, "ve": {"placebo": 0, "a": 0.9, "b": 0.5}}


@pytest.mark.parametrize("name", ["covid", "recommended", "rollout", "close_rivals", "one_works"])
def test_the_three_differ_only_in_how_they_allocate(name):
    scenario = with_standard_designs(load_scenario(name))
    recommended = Design(arms=scenario.arms, onset_days=scenario.onset_days, **RECOMMENDED)
    ordinary = recommended.model_copy(update={"policy": "rct", "control_share": None})
    dropping = {"unlikely_best": 0.005, "close": ("efficacy", "harm", "unlikely_best")}
    assert scenario.design("recommended") == recommended
    assert scenario.design("ordinary") == ordinary
    assert scenario.design("drop_losers") == ordinary.model_copy(
        update={"stopping": ordinary.stopping.model_copy(update=dropping)}
    )


def test_they_run_when_named_and_never_replace_a_scenarios_own():
    scenario = WORLD | {"follow_up_days": 4, "designs": {"ordinary": {"policy": "dew"}}}
    options = {"replicates": 2, "jobs": 1}
    assert list(simulate(scenario, **options).designs) == ["ordinary"]
    played = simulate(scenario, designs=["ordinary", "recommended"], **options).designs
    assert [one.design.policy for one in played.values()] == ["dew", "plts"]
    assert played["recommended"].design.follow_up_days == 4


def test_a_design_based_on_one_changes_only_the_fields_that_it_gives():
    changes = {"based_on": "recommended", "crossover": "never", "stopping": {"planned_cases": 90}}
    mine = load_scenario(WORLD | {"designs": {"mine": changes}}).design("mine").model_dump()
    expected = load_scenario(WORLD).design("recommended").model_dump()
    expected["stopping"]["planned_cases"] = 90
    assert mine == expected | {"crossover": "never"}
