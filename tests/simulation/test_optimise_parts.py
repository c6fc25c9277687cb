"""The search's protocol, its space and its race, without simulating a trial."""

import numpy as np
import pytest
from scipy.stats import norm

from plts.design import RECOMMENDED, Design
from plts.errors import InvalidInput
from plts.simulation.optimisation import search
from plts.simulation.optimisation.outcome import Finalist
from plts.simulation.optimisation.protocol import Protocol
from plts.simulation.optimisation.race import Race
from plts.simulation.optimisation.scores import Floors, Sample, Score
from plts.simulation.optimisation.space import FAMILIES, Space, cases_needed
from plts.simulation.scenarios.loading import load_scenario


def protocol_with(design, ve=(0.4, 0.6), **keys):
    truth = {"placebo": 0.0} | dict(zip("ab", ve, strict=False))
    scenario = {"participants": 9000, "days": 90, "hazard": 0.001, "ve": truth, **keys}
    return Protocol.of([load_scenario(scenario | {"designs": {"mine": design}})])


def designs_of(protocol):
    rng = np.random.default_rng(0)
    for family in FAMILIES:
        space = Space.of(protocol, family, 0.9)
        for fields in [space.standard, *map(space.design, rng.random((40, len(space.values))))]:
            yield Design(arms=protocol.scenarios[0].arms, **fields)


def score_of(infections, power, trials=1000, seed=0):
    rng = np.random.default_rng(seed)
    proven_on = np.where(np.arange(trials) < power * trials, 50, np.inf)
    yes = np.ones(trials, dtype=bool)
    return Score({"scenario": Sample(rng.normal(infections, 20, trials), yes, ~yes, proven_on)})


def test_every_candidate_keeps_the_protocol():
    kept = {"alpha": 0.01, "onset_days": 7, "blinded": True, "follow_up_days": 60, "by_site": True}
    kept |= {"arm_cap": 5000, "max_participants": 8000, "cohort_days": 14, "crossover": "never"}
    rules = {"efficacy_margin": 0.1, "futility_margin": 0.05, "settling_days": 5, "protect": False}
    plan = {"planned_cases": 100, "looks": [50], "close": ["futility"]}
    for design in designs_of(protocol_with(kept | {"stopping": rules | plan})):
        assert {key: getattr(design, key) for key in kept} == kept
        assert {key: getattr(design.stopping, key) for key in rules} == rules
        assert {"efficacy", "futility"} <= set(design.stopping.close)
        assert design.stopping.looks == (round(design.stopping.planned_cases / 2),)


def test_no_candidate_lacks_cohorts_or_crosses_between_vaccines():
    designs = list(designs_of(protocol_with({"cohort_days": 0}, onset_days=14)))
    assert {(one.cohort_days, one.update, one.crossover, one.onset_days) for one in designs} == {
        (7, "cohort", "control", 14)
    }
    assert {one.policy for one in designs} == {"rct", "plts", "ttplts", "dew"}


def test_the_standard_design_of_a_built_in_scenario_is_the_recommended_one():
    scenario = load_scenario("rollout")
    standard = Space.of(Protocol.of([scenario]), "adaptive", 0.9).standard
    assert Design(arms=scenario.arms, **standard) == scenario.design("recommended")


def test_one_vaccine_still_has_adaptive_candidates():
    adaptive = [one for one in designs_of(protocol_with({}, ve=[0.6])) if one.policy != "rct"]
    assert all(one.control_share is None and one.min_probability >= 0.1 for one in adaptive[1:])


def test_a_kept_field_that_the_simulator_ignores_gets_a_note():
    notes = " ".join(protocol_with({"dose_days": [0, 21]}).notes())
    assert "ignores designs.mine.dose_days" in notes


def test_a_margin_that_no_vaccine_clears_is_refused():
    with pytest.raises(InvalidInput, match="above the margin of 60%"):
        protocol_with({"stopping": {"efficacy_margin": 0.6}})


def test_the_scale_of_the_plan_is_near_pfizers():
    """C4591001 planned 164 cases, with four interim looks, for 60% against 30%."""
    assert 140 < cases_needed(protocol_with({}, ve=[0.6]), 0.9) < 164


def test_the_day_of_proof_is_the_median_of_the_trials_that_have_one():
    none = np.zeros(5, dtype=bool)
    score = Score({"it": Sample(np.arange(5), none, none, np.array([10, 20, 30, 40, np.inf]))})
    assert score.samples["it"].summary()["proof_day"] == 25
    assert score.misses(Floors(0.8, by_day=20)) == [("it", "by_day")]
    assert score.misses(Floors(0.81, by_day=25)) == [("it", "power")]
    assert score.misses(Floors(0.8, bip=0.1)) == [("it", "bip")]


class KnownTruth:
    """Scores in which a smaller plan always saves infections, and costs power."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    @staticmethod
    def power(fields):
        return norm.cdf(np.log(fields["stopping"]["planned_cases"] / 95) / 0.6)

    def score(self, runs, replicates):
        return [self.one(fields, replicates) for _, fields in runs]

    def one(self, fields, trials):
        proven = self.rng.random(trials) < self.power(fields)
        infections = self.rng.normal(fields["stopping"]["planned_cases"] / 5, 20, trials)
        return Score({"it": Sample(infections, proven, ~proven, np.where(proven, 50, np.inf))})


def test_the_race_ends_just_above_a_floor_and_not_below_it():
    protocol, powers = protocol_with({}, ve=[0.6]), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        races = [Race(Space.of(protocol, one, 0.9), Floors(), 2000, rng) for one in FAMILIES]
        leaders = search._run(races, KnownTruth(seed), 2000)
        recommended = leaders.pop("recommended")
        assert recommended.fields["control_share"] == RECOMMENDED["control_share"]
        assert len(recommended.scores) == len(search.ROUNDS)
        powers += [KnownTruth.power(one.fields) for one in leaders.values()]
    # The plans on offer have powers of 85, 88, 92, 95, 97, 99 and 99.9%.
    assert min(powers) > 0.9
    assert np.median(powers) < 0.96


@pytest.mark.parametrize(
    ("own", "rival", "name", "wins"),
    [
        ((100, 0.95), (99.5, 0.95), "ordinary", False),
        ((100, 0.95), (90, 0.95), "ordinary", True),
        ((100, 0.95), (90, 0.89), "ordinary", False),
        ((100, 0.89), (120, 0.95), "ordinary", True),
        ((100, 0.89), (90, 0.80), "ordinary", False),
        ((100, 0.95), (99.5, 0.95), "recommended", True),
    ],
)
def test_when_the_confirmation_overturns_the_search(own, rival, name, wins):
    scores = {"adaptive": score_of(*own), name: score_of(*rival, seed=1)}
    for score, (mean, _) in zip(scores.values(), (own, rival), strict=True):
        score.samples["scenario"].infections[:] += mean - score.infections.mean()
    finalists = {key: Finalist({}, score) for key, score in scores.items()}
    assert search.confirmed_winner("adaptive", finalists, Floors()) == (
        name if wins else "adaptive"
    )
