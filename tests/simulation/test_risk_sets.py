"""The simulator's sparse risk sets against a plain count of named people."""

from collections import Counter
from datetime import date

import numpy as np
import pytest

from plts.simulation.scenarios.loading import load_scenario
from plts.stats.risk_sets import NEVER
from tests.simulation.named_people import NamedTrial

KEYS = {
    "participants": 1500,
    "days": 24,
    "hazard": 0.04,
    "theta": {"placebo": 0, "dud": -1, "a": 2.5, "b": 2.5, "late": 2},
    "dropout": 0.02,
    "reporting_delay": [2, 1, 1, 0, 1, 1],
    "opens": {"late": 5},
    "start_date": date(2021, 6, 2),
    "sites": {"x": {"share": 2}, "y": {}, "z": {"arms": ["placebo", "b", "late"]}},
}
DESIGN = {
    "policy": "rct",
    "arm_cap": {"a": 90},
    "crossover": "closed_arms",
    "stopping": {
        "efficacy_margin": 0.0,
        "inferiority": True,
        "harm_alpha": 0.05,
        "settling_days": 1,
        "close": ["efficacy", "inferiority"],
    },
}


class Notebook:
    def __init__(self):
        self.rng = np.random.default_rng(1)

    def randomise(self, trial, site, people, probabilities):
        return self.rng.choice(len(probabilities), len(people), p=probabilities).tolist()

    def end_day(self, trial):
        pass

    def report(self, trial, people):
        pass


def counted_by_hand(people, design, wait):
    """Each row's at risk and cases."""
    at_risk, cases = Counter(), Counter()
    for person in people:
        stop = min(person.ill_on, person.known_on, KEYS["days"])
        stop = min(stop, person.spells[0][0] + (design.follow_up_days or NEVER // 2))
        for second, (day, arm, offer) in reversed(list(enumerate(person.spells))):
            since_1970 = (KEYS["start_date"] - date(1970, 1, 1)).days + day
            cohort = design.cohort_days and (since_1970 // design.cohort_days, second, offer)
            stratum = (cohort, design.by_site and person.site)
            for time in range(day + wait + 1, stop + 1):
                at_risk[stratum, time, arm] += 1
                cases[stratum, time, arm] += time == person.ill_on
            stop = min(stop, day)
    return sorted(
        [counts[stratum, time, arm] for counts in (at_risk, cases) for arm in range(5)]
        for stratum, time in {key[:2] for key in +cases}
    )


@pytest.mark.parametrize(
    ("fields", "wait"),
    [
        ({}, 0),
        ({"by_site": True, "onset_days": 2, "follow_up_days": 12}, 2),
        ({"cohort_days": 0, "follow_up_days": 6}, 0),
        ({"cohort_days": 3, "onset_days": 1, "blinded": True, "burn_in": 100}, 1),
        ({"onset_days": 3, "follow_up_days": 9, "primary": {"population": "itt"}}, 0),
        ({"dose_days": [0, 2], "primary": {"population": "per_protocol", "onset_days": 1}}, 3),
        ({"dose_days": [0, 5], "onset_days": 1, "primary": {"onset_days": 2}}, 2),
    ],
    ids=str,
)
def test_every_row_is_a_count_of_the_people_in_its_cohort(fields, wait, monkeypatch):
    scenario = load_scenario(KEYS | {"designs": {"it": DESIGN | fields}})
    design = scenario.design("it")
    trial = NamedTrial(scenario, design, Notebook(), monkeypatch)
    observed = trial.engine.observed
    readers = [(observed.claims.follow(), wait), (observed.safety.follow(), 0)]
    outcomes = trial.run()
    for read, days in readers:
        table = read(99)
        rows = np.concatenate([table.at_risk[0], table.cases[0]], axis=1)
        assert sorted(rows.tolist()) == counted_by_hand(trial.people, design, days)
    assert outcomes.crossovers.sum() == sum(len(one.spells) > 1 for one in trial.people) > 10
    assert outcomes.infections.sum() == sum(one.ill_on != NEVER for one in trial.people)
