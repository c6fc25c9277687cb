"""One simulated trial, fed through the real API, gets the same probabilities at every allocation.

It also closes the same arms, meets each rule on the same day and ends with the same estimates.
"""

import numpy as np
import pytest

from plts import ApiError
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.replay.hosted_trial import HostedTrial
from plts.simulation.scenarios.loading import load_scenario
from plts.stats.risk_sets import NEVER
from tests.simulation.named_people import NamedTrial
from tests.support.trials import ADMIN_KEY


class Service:
    """Tells a running service all that happens to the simulator's people."""

    def __init__(self, hosted, design):
        self.hosted, self.design = hosted, design
        self.simulated, self.served = [], []
        self.sequence, self.kept, self.estimates = 0, set(), {}

    def randomise(self, trial, site, people, probabilities):
        made = self._send(trial, site, people)
        self.simulated += [probabilities] * len(people)
        self.served += [[one.probabilities.get(arm, 0) for arm in self.design.arms] for one in made]
        assert not self.kept.intersection(people)
        return [self.design.arms.index(one.arm) for one in made]

    def end_day(self, trial):
        self._send_the_rest(trial)
        if self.design.primary and self.design.primary.population == "per_protocol":
            self.hosted.statistician.report_doses(
                {"participant_id": one.id, "number": n, "given_at": self.hosted.date_of(trial.day)}
                for n, dose_day in enumerate(self.design.dose_days, start=1)
                for one in trial.people
                if one.spells[-1][0] + dose_day == trial.day < one.known_on
            )

    def _send_the_rest(self, trial):
        """When a blinded trial closes an arm, those whom the simulator left alone go too."""
        if not self.design.blinded:
            return
        closed = [not one.open for one in self.hosted.statistician.posterior().arms]
        for site in range(len(self.hosted.sites)):
            rest = [
                person
                for person in trial.people
                if person.site == site and len(person.spells) == 1 and person not in self.kept
                for day, _, offer in person.spells
                if trial.is_well(person) and day + self.design.follow_up_days > trial.day
                if np.any(np.logical_and(offer, closed))
            ]
            if rest:
                arms = [one.arm for one in self._send(trial, site, rest)]
                assert arms == [self.design.arms[person.arm] for person in rest]
                self.kept.update(rest)

    def report(self, trial, people):
        client, date_of = self.hosted.statistician, self.hosted.date_of
        client.report_infections(
            {"participant_id": person.id, "infected_at": date_of(person.ill_on)}
            for person in people
            if person.ill_on != NEVER
        )
        client.report_withdrawals(
            {"participant_id": person.id, "withdrawn_at": date_of(person.known_on)}
            for person in people
            if person.ill_on == NEVER
        )
        self.hosted.open_arms(trial.day)
        if self.design.stopping and self.design.stopping.planned_cases:
            self.estimates[trial.day] = client.analysis().efficacy

    def _send(self, trial, site, people):
        client, today = self.hosted.sites[site], self.hosted.date_of(trial.day)
        if people[0].spells:
            client.cross_over_many({"participant_id": p.id, "crossed_at": today} for p in people)
        else:
            client.allocate_many({"participant_id": p.id, "enrolled_at": today} for p in people)
        made = list(self.hosted.statistician.allocations(after=self.sequence))
        self.sequence += len(made)
        assert [one.participant_id for one in made] == [person.id for person in people]
        return made


def lapsed(hosted):
    return any(one.kind == "rule_no_longer_met" for one in hosted.statistician.notices())


def play_without_a_lapse(scenario, design, service, monkeypatch):
    """The service's draws are its own, and late reports may undo a rule that closed an arm.

    It then looks again and suspends crossover, which the simulator does not model.
    """
    for _ in range(8):
        with HostedTrial(service.url, ADMIN_KEY, scenario, design) as hosted:
            registry, office = Service(hosted, design), hosted.statistician
            try:
                with monkeypatch.context() as patch:
                    outcomes = NamedTrial(scenario, design, registry, patch).run()
            except (ApiError, AssertionError):
                if not lapsed(hosted):
                    raise
            if not lapsed(hosted):
                return hosted, registry, outcomes, office.posterior().arms, office.analysis()
    pytest.fail("A rule lapsed in eight trials of eight.")


def play_both(keys, service, monkeypatch):
    scenario = load_scenario(keys)
    design = scenario.design("it")
    played = play_without_a_lapse(scenario, design, service, monkeypatch)
    hosted, registry, outcomes, fit, analysis = played
    np.testing.assert_allclose(registry.served, registry.simulated, rtol=0, atol=1e-8)
    assert [arm.theta for arm in analysis.efficacy] == pytest.approx(
        outcomes.theta[0, 1:], abs=1e-7
    )
    assert [arm.se for arm in analysis.efficacy] == pytest.approx(outcomes.se[0, 1:], rel=1e-7)
    held = analysis.stopping.held_arms if design.stopping else []
    offered = [one.open and one.arm not in held for one in fit]
    assert offered == (outcomes.closed_on[0] == NOT_MET).tolist()
    if design.stopping:
        assert {(one.rule, one.arm): one.day for one in analysis.stopping.recommendations} == {
            (rule, arm): hosted.date_of(day)
            for rule, days in outcomes.met_on.items()
            for arm, day in zip(design.arms, days[0], strict=True)
            if NOT_MET < day < scenario.days
        }
    return outcomes, registry


def distinct(registry):
    return len(np.unique(np.round(registry.served, 6), axis=0))


@pytest.mark.parametrize("policy", ["plts", "dew"])
def test_the_planned_test_with_updates_by_cohort_and_protect(policy, service, monkeypatch):
    design = {
        "policy": policy,
        "eta": 0.002,
        "cohort_days": 5,
        "burn_in": 420,
        "min_probability": 0.1,
        "control_share": 0.3,
        "startup": {"late": {"share": 0.2, "participants": 20}},
        "stopping": {
            "efficacy_margin": 0.3,
            "planned_cases": 150,
            "spending": "pocock",
            "settling_days": 1,
            "close": ["efficacy"],
        },
    }
    keys = {
        "participants": 1120,
        "days": 16,
        "hazard": 0.05,
        "theta": {"placebo": 0, "dud": -0.5, "weak": 0.7, "a": 2, "late": 1},
        "reporting_delay": [3, 1, 0, 1],
        "opens": {"late": 8},
        "designs": {"it": design},
    }
    outcomes, registry = play_both(keys, service, monkeypatch)
    proven_on, closed_on = outcomes.met_on["efficacy"][0], outcomes.closed_on[0]
    assert closed_on[0] == proven_on[3] != NOT_MET
    assert outcomes.crossovers[0, 3] == outcomes.crossovers.sum() > 50
    assert closed_on[1] >= closed_on[0]
    then = registry.estimates[proven_on[3]][2]
    at_proof = outcomes.theta_at_proof[0, 3], outcomes.se_at_proof[0, 3]
    assert (then.theta, then.se) == pytest.approx(at_proof, abs=1e-7)


@pytest.mark.parametrize(
    ("policy", "cohort_days"), [("ttplts", 7), ("plts", 0), ("dew", 3), ("rct", 7)]
)
def test_each_policy(policy, cohort_days, service, monkeypatch):
    design = {"policy": policy, "prior_sd": 1000, "eta": 0.02, "cohort_days": cohort_days}
    keys = {
        "participants": 600,
        "days": 10,
        "hazard": 0.04,
        "theta": {"placebo": 0, "a": 0.5, "b": 1, "c": 1.2},
        "designs": {"it": design},
    }
    _, registry = play_both(keys, service, monkeypatch)
    assert distinct(registry) == 1 if policy == "rct" else distinct(registry) > 5


@pytest.mark.parametrize(
    ("policy", "primary"),
    [
        ("plts", {"population": "per_protocol", "onset_days": 1}),
        ("dew", {"population": "itt"}),
    ],
)
def test_the_primary_endpoint_concludes_and_the_model_steers(policy, primary, service, monkeypatch):
    design = {
        "policy": policy,
        "eta": 0.005,
        "control_share": 0.4,
        "onset_days": 1,
        "dose_days": [0, 2],
        "primary": primary,
        "stopping": {"efficacy_margin": 0.0, "settling_days": 1, "close": ["efficacy"]},
    }
    keys = {
        "participants": 480,
        "days": 12,
        "hazard": 0.15,
        "theta": {"placebo": 0, "a": 2, "b": 1.5},
        "reporting_delay": [2, 1, 1],
        "designs": {"it": design},
    }
    outcomes, registry = play_both(keys, service, monkeypatch)
    assert distinct(registry) > 5
    assert outcomes.crossovers.sum() > 0


def test_both_stop_the_same_harmful_arm_on_the_same_day(service, monkeypatch):
    design = {
        "policy": "plts",
        "min_probability": 0.25,
        "onset_days": 4,
        "cohort_days": 3,
        "crossover": "closed_arms",
        "stopping": {"harm_alpha": 0.001, "close": ["harm"]},
    }
    keys = {
        "participants": 480,
        "days": 8,
        "hazard": 0.04,
        "theta": {"placebo": 0, "bad": 2, "a": 2},
        "onset_days": 4,
        "onset_risk": {"bad": 12},
        "reporting_delay": [2, 1],
        "designs": {"it": design},
    }
    outcomes, _ = play_both(keys, service, monkeypatch)
    assert outcomes.closed_on[0, 1] == outcomes.met_on["harm"][0, 1] != NOT_MET
    assert not outcomes.crossovers.any()


@pytest.mark.parametrize("policy", ["ttplts", "dew"])
@pytest.mark.slow
def test_a_platform_trial(policy, service, monkeypatch):
    design = {
        "policy": policy,
        "eta": 0.005,
        "ties": "efron",
        "by_site": True,
        "onset_days": 2,
        "burn_in": 333,
        "power": 1.5,
        "min_probability": 0.05,
        "control_share": 0.3,
        "arm_cap": {"a": 150},
        "startup": {"late": {"share": 0.3, "participants": 60}},
        "crossover": "closed_arms",
        "stopping": {
            "efficacy_margin": 0.1,
            "inferiority": True,
            "settling_days": 2,
            "close": ["efficacy", "inferiority"],
        },
    }
    keys = {
        "participants": 2400,
        "days": 22,
        "hazard": 0.04,
        "theta": {"placebo": 0, "dud": -1, "a": 2.5, "b": 2.5, "late": 2},
        "onset_days": 1,
        "dropout": 0.01,
        "reporting_delay": [2, 1, 1, 0, 1],
        "recruit_risk": {"first": 1.5, "last": 0.5},
        "opens": {"late": 5},
        "sites": {
            "north": {"share": 2},
            "south": {"start_day": 3, "hazard": 0.06, "arms": ["placebo", "b", "late"]},
        },
        "designs": {"it": design},
    }
    outcomes, registry = play_both(keys, service, monkeypatch)
    assert distinct(registry) > 10
    assert (outcomes.closed_on[0, :2] != NOT_MET).all()
    assert outcomes.crossovers.sum() > 100
    assert (outcomes.participants + outcomes.crossovers)[0, 2] == 150


def test_a_blinded_trial_with_an_end_of_follow_up_and_rules_that_steer(service, monkeypatch):
    design = {
        "policy": "plts",
        "power": 0.0,
        "blinded": True,
        "follow_up_days": 6,
        "cohort_days": 4,
        "crossover": "closed_arms",
        "stopping": {
            "control_certainty": 0.999,
            "unlikely_best": 0.01,
            "settling_days": 1,
            "close": ["control_certainty", "unlikely_best"],
        },
    }
    keys = {
        "participants": 1800,
        "days": 18,
        "hazard": 0.08,
        "start_date": "2021-02-03",
        "sites": {"north": {"share": 3}, "south": {"arms": ["placebo", "weak", "a", "b"]}},
        "reporting_delay": [2, 1, 1],
        "theta": {"placebo": 0, "dud": -1, "weak": 1.5, "a": 3, "b": 3},
        "designs": {"it": design},
    }
    outcomes, registry = play_both(keys, service, monkeypatch)
    assert len(set(outcomes.closed_on[0].tolist()) - {NOT_MET}) > 1
    assert outcomes.crossovers.sum() > 30
    assert len(registry.kept) > 100
