import json

import numpy as np
import pytest

from plts import Client
from plts.errors import InvalidInput
from plts.simulation.replay.hosted_trial import HostedTrial
from plts.simulation.replay.run import replay
from plts.simulation.run import simulate
from tests.support.commands import plts
from tests.support.trials import ADMIN_KEY

SMALL = {"participants": 24, "days": 2, "hazard": 0.3, "ve": {"placebo": 0, "vaccine": 0.9}}


def test_the_command_plays_a_new_trial_each_time(service, tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(
        "participants = 300\nhazard = [0.2, 0.1]\nve = { p = 0, v = 0.9 }\n[designs.it]\n"
        "dose_days = [0, 21]"
    )
    command = ("replay", path, "--url", service.url, "--seed", 1)
    shown = plts(*command, PLTS_ADMIN_KEY=ADMIN_KEY).stdout
    summary = json.loads(plts(*command, "--json", "--admin-key", ADMIN_KEY).stdout)
    assert "90.0%" in shown
    assert "Equal randomisation would be expected to cost" in shown
    assert "never stops" in shown
    assert "support no claim" in shown
    assert "The simulator ignores designs.it.dose_days" in shown
    assert summary["trial"] not in shown
    assert sum(arm["participants"] for arm in summary["arms"]) == 300


@pytest.mark.slow
def test_it_honours_sites_delay_dropout_new_arms_blinding_and_crossover(service):
    scenario = {
        "participants": 2000,
        "days": 12,
        "hazard": 0.08,
        "theta": {"placebo": 0, "late": 2, "a": 3},
        "dropout": 0.02,
        "reporting_delay": [1, 1],
        "opens": {"late": 3},
        "recruit_risk": [1.5, 1.2, 1],
        "high_risk": {"share": 0.5, "ratio": 3},
        "follow_up_days": 9,
        "sites": {"x": {}, "y": {"start_day": 2, "arms": ["placebo", "a"]}},
    }
    design = {
        "blinded": True,
        "target_variants": ["delta"],
        "startup": {"late": {"share": 0.3, "participants": 50}},
        "stopping": {"efficacy_margin": 0.0, "settling_days": 1, "close": ["efficacy"]},
    }
    played = replay(service.url, ADMIN_KEY, scenario | {"designs": {"it": design}}, seed=2)
    with Client(service.url, played.statistician_key) as statistician:
        assert statistician.verify().ok
        analysis = statistician.analysis()
        fit, people = statistician.posterior(), list(statistician.participants(site="y"))
        made = list(statistician.allocations())
        everyone = list(statistician.participants())
    summary = played.summary
    assert fit.events == summary["infections"] > 0
    first = {one.participant_id: one for one in made if not one.crossover}
    second = {one.participant_id: one for one in made if one.crossover}
    moved = [who for who, one in second.items() if one.arm != first[who].arm]
    assert len(moved) == summary["crossovers"] > 50
    # Whom a site sends must say nothing of their arm: it is all who stayed well and were followed.
    (sent_at,) = {one.allocated_at for one in second.values()}
    due = {who for who, one in first.items() if one.allocated_at < sent_at}
    well = {one.participant_id for one in everyone if not (one.infections or one.withdrawal)}
    assert due & well <= second.keys() <= due
    assert {first[who].arm for who in second} >= {"placebo", "a"}
    assert len(people) == pytest.approx(1000, abs=4 * 21)  # its share, and chance
    assert any(person.withdrawal for person in people)
    # The service numbers a late arm last and the scenario does not, so a mix-up would show here.
    efficacy = {"placebo": 0} | {arm.arm: arm.ve for arm in analysis.efficacy}
    served = {arm.arm: (arm.infections, efficacy[arm.arm]) for arm in fit.arms}
    assert {arm["arm"]: (arm["infections"], arm["ve"]) for arm in summary["arms"]} == served
    assert served["a"][1] > 0.5

    equal = simulate(scenario | {"designs": {"it": {"policy": "rct"}}}, seed=3, jobs=1)
    expected = equal.summary()["designs"]["it"]
    assert summary["infections_under_equal_randomisation"] == pytest.approx(
        expected["infections"], abs=4 * expected["infections_se"]
    )


@pytest.mark.parametrize("one_by_one", [False, True])
def test_it_plays_as_three_sites_and_stops_when_only_the_control_is_left(one_by_one, service):
    scenario = SMALL | {"participants": 60, "designs": {"it": {"arm_cap": {"vaccine": 5}}}}
    played = replay(service.url, ADMIN_KEY, scenario, one_by_one=one_by_one)
    assert len(played.site_keys) == 3
    assert played.summary["arms"][1]["participants"] == 5
    with Client(service.url, played.statistician_key) as statistician:
        assert list(statistician.allocations())[-1].arm == "vaccine"


@pytest.mark.parametrize(
    ("policies", "chosen"),
    [
        ({"a": "rct", "b": "dew", "c": "ttplts"}, "c"),
        ({"a": "rct", "b": "plts"}, "b"),
        ({"a": "ttplts", "mine": "rct"}, "mine"),
    ],
)
def test_the_default_design(policies, chosen, service):
    designs = {name: {"policy": policy} for name, policy in policies.items()}
    scenario = SMALL | {"name": "mine", "days": 1, "designs": designs}
    assert replay(service.url, ADMIN_KEY, scenario).summary["design"] == chosen


def test_it_confirms_closings_stops_at_the_largest_size_and_uses_its_own_ids(service):
    stopping = {"efficacy_margin": 0.0, "settling_days": 0, "close": ["efficacy"], "confirm": True}
    design = {"policy": "rct", "stopping": stopping, "max_participants": 440, "id_pattern": "X."}
    scenario = SMALL | {"participants": 500, "days": 4, "hazard": 0.6, "designs": {"it": design}}
    summary = replay(service.url, ADMIN_KEY, scenario, seed=4).summary
    assert summary["participants"] == 440
    # 125 arrive each day, and 65 on the last find room. Half get each arm.
    ill = -np.expm1(-np.outer([4, 3, 2, 1], [0.6, 0.06])).mean(axis=1)
    expected = ill @ [125, 125, 125, 65]
    assert summary["infections_under_equal_randomisation"] == pytest.approx(expected)
    assert summary["crossovers"] > 0


def test_a_blinded_replay_sends_no_one_who_was_never_offered_the_closed_arm(service):
    stopping = {"inferiority": True, "settling_days": 0, "close": ["inferiority"]}
    design = {"policy": "rct", "blinded": True, "crossover": "closed_arms", "stopping": stopping}
    scenario = {
        "participants": 500,
        "days": 4,
        "hazard": 0.6,
        "ve": {"placebo": 0, "dud": 0, "a": 0.99},
        "sites": {"x": {"share": 9}, "y": {"arms": ["placebo", "a"]}},
        "designs": {"it": design},
    }
    played = replay(service.url, ADMIN_KEY, scenario, seed=5)
    with Client(service.url, played.statistician_key) as statistician:
        sent = {one.participant_id for one in statistician.allocations() if one.crossover}
        elsewhere = {one.participant_id for one in statistician.participants(site="y")}
    assert len(sent) > played.summary["crossovers"] > 0
    assert not sent & elsewhere


@pytest.mark.parametrize("blinded", [False, True])
def test_a_planned_test_crosses_people_only_where_a_proven_vaccine_is_in_stock(blinded, service):
    rules = {"efficacy_margin": 0.3, "planned_cases": 60, "settling_days": 0}
    # Were it efficacy that closed the control, the dud would close too, and be barred anyway.
    rules |= {"control_certainty": 0.99, "close": ["control_certainty"]}
    design = {"control_share": 0.3, "prior_sd": 2, "blinded": blinded, "stopping": rules}
    scenario = {
        "participants": 800,
        "days": 4,
        "hazard": 0.6,
        "ve": {"placebo": 0, "dud": 0, "a": 0.99},
        "sites": {"x": {"share": 5}, "y": {"arms": ["placebo", "dud"]}},
    }
    played = replay(service.url, ADMIN_KEY, scenario | {"designs": {"it": design}}, seed=6)
    with Client(service.url, played.statistician_key) as statistician:
        assert statistician.verify().ok
        made = list(statistician.allocations())
        elsewhere = {one.participant_id for one in statistician.participants(site="y")}
    first = {one.participant_id: one.arm for one in made if not one.crossover}
    crossed = [one for one in made if one.crossover and first[one.participant_id] == "placebo"]
    assert {one.arm for one in crossed} == {"a"}
    assert elsewhere.isdisjoint(one.participant_id for one in crossed)


def test_a_late_arm_needs_a_start_up_share(service):
    scenario = SMALL | {"opens": {"vaccine": 1}, "designs": {"it": {}}}
    with pytest.raises(InvalidInput, match=r"add startup\.vaccine"):
        replay(service.url, ADMIN_KEY, scenario)


def test_it_takes_a_standard_design_that_the_scenario_does_not_list(service):
    scenario = SMALL | {"designs": {"it": {}}}
    summary = replay(service.url, ADMIN_KEY, scenario, design="recommended").summary
    assert (summary["design"], summary["participants"]) == ("recommended", 24)


def test_under_a_per_protocol_primary_everyone_is_dosed_on_time(service):
    design = {
        "policy": "rct",
        "blinded": True,
        "dose_days": [0, 2],
        "dose_gaps": [[2, 2]],
        # For people dosed on time, and no others, the model then counts as the endpoint does.
        "onset_days": 3,
        "cohort_days": 0,
        "factors": {"age": ["young", "old"]},
        "primary": {"population": "per_protocol", "onset_days": 1, "subgroup": "age:old"},
        "stopping": {"efficacy_margin": 0.0, "settling_days": 0, "close": ["efficacy"]},
    }
    keys = {"participants": 300, "days": 11, "enrolment": [40] + [1] * 10, "hazard": 0.2}
    scenario = SMALL | keys | {"dropout": 0.01, "designs": {"it": design}}
    played = replay(service.url, ADMIN_KEY, scenario, seed=7)
    with Client(service.url, played.statistician_key) as statistician:
        primary, model = statistician.analysis().efficacy[0], statistician.posterior().arms[1]
    assert played.summary["crossovers"] > 0
    assert (primary.theta, primary.se) == pytest.approx((model.theta, model.se))


def test_it_resumes_a_crossover_that_the_service_has_suspended(service, monkeypatch):
    proven_arms, suspended = HostedTrial.proven_arms, []

    def once_the_control_has_closed(trial):
        client = trial.statistician
        for one in [] if suspended else list(client.participants()):
            if one.infections:
                client.correct(one.participant_id, reason="A false positive", retract="infection")
        suspended.append(client.analysis().stopping.crossover_suspended)
        return proven_arms(trial)

    monkeypatch.setattr(HostedTrial, "proven_arms", once_the_control_has_closed)
    stopping = {"efficacy_margin": 0.0, "settling_days": 0, "close": ["efficacy"]}
    keys = {"participants": 130, "days": 4, "enrolment": [40, 1, 1, 1], "ve": {"p": 0, "v": 0.999}}
    scenario = keys | {"hazard": 0.8, "designs": {"it": {"policy": "rct", "stopping": stopping}}}
    assert replay(service.url, ADMIN_KEY, scenario, seed=4).summary["crossovers"] > 0
    assert suspended[0]


def test_it_randomises_no_one_once_the_only_vaccine_is_held_for_harm(service):
    stopping = {"harm_alpha": 0.05, "close": ["harm"]}
    design = {"policy": "rct", "crossover": "closed_arms", "stopping": stopping}
    design |= {"dose_days": [0, 1], "primary": {"population": "per_protocol"}}
    keys = {"participants": 150, "days": 3, "hazard": 0.02, "ve": {"placebo": 0, "bad": -99}}
    played = replay(service.url, ADMIN_KEY, keys | {"designs": {"it": design}})
    assert (played.summary["participants"], played.summary["crossovers"]) == (50, 0)
