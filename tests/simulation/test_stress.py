import csv
import json
import math
import shlex

import pytest

import plts as package
from plts.cli.simulation_tables import print_stress
from plts.errors import InvalidInput
from plts.simulation.reporting.html_report import write_report
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.loading import built_in_scenarios, load_scenario
from plts.simulation.stress.conditions import conditions
from plts.simulation.stress.study import StressRun
from plts.stats.planned_test import Plan
from tests.simulation.test_report import MARKUP, Page
from tests.support.commands import plts

SMALL = {
    "participants": 4000,
    "days": 10,
    "hazard": 0.03,
    "ve": {"placebo": 0, "a": 0.9, MARKUP: 0.8},
    "designs": {MARKUP: {"policy": "plts", "cohort_days": 0, "min_probability": 0.05}},
}


@pytest.fixture(scope="module")
def stressed():
    return package.simulate(SMALL, stress=True, replicates=40, seed=5, jobs=1)


def test_the_stresses_are_what_they_say():
    scenario = load_scenario("rollout")
    stopping = {"efficacy_margin": 0.5, "unlikely_best": 0.01, "close": ["efficacy"]}
    scenario = scenario.revise(designs={"it": {"arms": scenario.arms, "stopping": stopping}})
    found = {one.name: one.scenario for one in conditions(scenario, "it")}
    ground_truths = {name: GroundTruth(one) for name, one in found.items()}

    assert not ground_truths["no_efficacy"].theta.any()
    assert ground_truths["at_margin"].ratio[1:, 14:] == pytest.approx(0.5)
    assert ground_truths["risk_rising"].recruit_risk[[0, -1]] == pytest.approx([0.5, 2])
    # Day 45 would begin a cohort.
    stepping = ground_truths["risk_stepping"].recruit_risk
    assert stepping[[0, 47, 48, -1]].tolist() == [4, 4, 0.25, 0.25]
    assert found["waning"].waning_half_life == dict.fromkeys("abcde", 180)
    assert ground_truths["high_risk_minority"].high_risk * 0.1 == pytest.approx(0.8)
    assert ground_truths["late_reports"].delay[8:].sum() == pytest.approx(0.25)
    assert found["uneven_sites"].design("it").site_arms == {"quiet": ("placebo", "a", "c", "e")}
    assert {one.daily_arrivals.sum() for one in ground_truths.values()} == {60_000}
    assert ground_truths["one_works"].ratio[1:, -1] == pytest.approx([0.5] * 4 + [math.exp(-3)])
    assert ground_truths["one_harms"].ratio[1, 14:] == pytest.approx(1.5)
    assert ground_truths["one_doubles_risk"].ratio[1, 14:] == pytest.approx(2)
    assert ground_truths["early_harm"].ratio[5, 13:15] == pytest.approx([5, math.exp(-3)])
    lasts, fades = 1 - ground_truths["unequal_waning"].ratio[4:, [14, 54]]
    assert [*lasts, *fades] == pytest.approx([0.55, 0.55, 0.98, 0.49])
    before, after = ground_truths["variant_escapes"].ratio_from(0)[4:, 99:101].T
    assert max(*before, after[0]) < 0.2
    assert after[1] == 1
    watched = found["as_given"].design("it").stopping
    assert (len(watched.rules), watched.futility_margin, watched.close) == (5, 0.5, ("efficacy",))


def test_any_scenario_can_be_stressed():
    for name in built_in_scenarios():
        scenario = load_scenario(name)
        assert len(conditions(scenario, next(iter(scenario.designs)))) == 18
    least = {"participants": 1, "hazard": [1.0], "ve": {"p": 0, "v": 0.0}, "designs": {"it": {}}}
    result = package.simulate(least, stress=True, replicates=1, jobs=1)
    assert [run.summary()["false_claim"] for run in result.runs] == [0] * 15


def test_watching_every_claim_leaves_the_trial_as_it_was(stressed):
    plain = package.simulate(SMALL, replicates=40, seed=5, jobs=1).designs[MARKUP]
    assert (stressed.runs[0].result.outcomes.participants == plain.outcomes.participants).all()


def test_watching_efficacy_does_not_steer_the_crossovers():
    stopping = {"control_certainty": 0.999999, "settling_days": 0, "close": ["control_certainty"]}
    keys = SMALL | {"ve": {"placebo": 0, "a": 0.95, "b": 0}, "hazard": 0.2, "days": 3}
    scenario = load_scenario(keys | {"designs": {"it": {"policy": "rct", "stopping": stopping}}})
    plain, watched = (
        package.simulate(one, replicates=5, seed=5, jobs=1).designs["it"].outcomes.crossovers
        for one in (scenario, conditions(scenario, "it")[0].scenario)
    )
    assert plain[:, 2].all()
    assert (watched == plain).all()


@pytest.mark.parametrize("margin", [0.3, -0.5])
def test_every_stress_keeps_a_planned_test(margin):
    stopping = {"efficacy_margin": margin, "planned_cases": 60, "looks": [20], "spending": "pocock"}
    scenario = load_scenario(SMALL | {"designs": {"it": {"stopping": stopping}}})
    designs = [one.scenario.design("it") for one in conditions(scenario, "it")]
    assert {(Plan.of(one), one.update) for one in designs} == {
        (Plan.of(scenario.design("it")), "cohort")
    }


@pytest.mark.parametrize(("plan", "above"), [({}, False), ({"planned_cases": 60}, True)])
def test_a_planned_test_is_held_to_half_of_alpha(plan, above):
    design = {"policy": "rct", "stopping": {"efficacy_margin": 0.3} | plan}
    scenario = load_scenario(SMALL | {"participants": 1, "designs": {"it": design}})
    condition = next(one for one in conditions(scenario, "it") if one.name == "at_margin")
    result = package.simulate(condition.scenario, replicates=100, jobs=1).designs["it"]
    result.outcomes.met_on["efficacy"][:4, 1] = 3
    found = StressRun(condition, "it", result).summary()
    assert (found["false_efficacy"], found["above_alpha"]) == (4, above)


def test_it_shows_the_durable_vaccine_closed_and_who_is_given_harm():
    stopping = {"unlikely_best": 0.005, "settling_days": 0, "close": ["unlikely_best"]}
    designs = {"eager": {"policy": "rct", "stopping": stopping}, "patient": {"policy": "rct"}}
    scenario = load_scenario(SMALL | {"days": 20, "enrolment": [1], "designs": designs})

    def under(stress, name):
        condition = next(one for one in conditions(scenario, name) if one.name == stress)
        result = package.simulate(condition.scenario, replicates=30, seed=5, jobs=1)
        return StressRun(condition, name, result.designs[name]).summary()

    assert under("unequal_waning", "eager")["durable_closed"] > 80
    patient, harmed = under("unequal_waning", "patient"), under("one_harms", "patient")
    assert (patient["durable_closed"], patient["given_harmful"]) == (0, None)
    assert harmed["given_harmful"] == pytest.approx(4000 / 3, abs=4 * harmed["given_harmful_se"])


def test_it_shows_how_the_rule_for_harm_does(tmp_path, capsys):
    stopping = {"harm_alpha": 0.05, "close": ["harm"]}
    scenario = SMALL | {"designs": {"it": {"policy": "rct", "stopping": stopping}}}
    result = package.simulate(scenario, stress=True, replicates=10, seed=5, jobs=1)
    found = {name: one["designs"]["it"] for name, one in result.summary()["stresses"].items()}
    early, useless = found["early_harm"]["harm"], found["no_efficacy"]["harm"]
    assert early["stopped"] == 100
    assert early["cases"] < found["one_doubles_risk"]["harm"]["cases"]
    assert useless["stopped"] is useless["day"] is None
    assert useless["harmless_stopped"] <= useless["any_harmless_stopped"]
    print_stress(result)
    shown = capsys.readouterr().out
    assert "The rule for harm" in shown
    assert "No verdict: 10 simulated trials" in shown
    assert "at least 72" in " ".join(shown.split())
    write_report(result, tmp_path / "report.html")
    assert {"The rule for harm", "With cases"} <= set(Page(tmp_path / "report.html").texts)


def test_a_design_that_compares_everyone_is_caught(stressed, capsys):
    found = {name: one["designs"][MARKUP] for name, one in stressed.summary()["stresses"].items()}
    assert found["risk_stepping"]["above_alpha"]
    assert found["risk_stepping"]["false_claim"] >= found["risk_stepping"]["false_efficacy"] > 20
    assert found["at_margin"]["power"] is None
    assert found["as_given"]["power"] > 90
    chance = found["risk_stepping"]["false_claim"] / 100
    error = 100 * math.sqrt(chance * (1 - chance) / 39)
    assert found["risk_stepping"]["false_claim_se"] == pytest.approx(error)
    print_stress(stressed)
    shown = capsys.readouterr().out
    assert ["Risk", "drops", "overnight", "above"] in [
        line.split()[:4] for line in shown.splitlines()
    ]
    assert shown.startswith("False claims are above a limit")


def test_the_report_has_what_a_board_asks_for(stressed, tmp_path):
    write_report(stressed, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    texts, whole = set(page.texts), " ".join(page.texts)
    assert "script" not in page.tags
    assert {run.condition.reason for run in stressed.runs} <= texts
    assert {MARKUP, "5", f"plts {stressed.version}", stressed.command, stressed.verdict} <= texts
    assert "Claims compare everyone" in whole
    assert "proven effective" in next(text for text in page.texts if text.startswith("day "))
    stepping = stressed.summary()["stresses"]["risk_stepping"]["designs"][MARKUP]
    lower, upper = stepping["false_claim_interval"]
    assert {"above", f"{stepping['false_claim']:.1f}% ({lower:.1f} to {upper:.1f})"} <= texts
    assert not [
        run for run in stressed.runs if "_" in run.condition.name and run.condition.name in whole
    ]
    assert len(page.links) == 5
    assert all(link.startswith("data:") for link in page.links)


def test_the_command_that_a_study_gives_reproduces_it(tmp_path):
    path, table = tmp_path / "my trial.toml", tmp_path / "all.csv"
    path.write_text(
        "participants = 300\nhazard = [0.2, 0.1]\nve = { p = 0, v = 0.9 }\n[designs.a]\n[designs.b]"
    )
    first = package.simulate(path, stress=True, replicates=5, jobs=1, designs=["b"]).summary()
    again = plts(*shlex.split(first["command"])[1:], "--json", "--jobs", 1, "--csv", table)
    assert json.loads(again.stdout) == first
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["stress"] for row in rows[::5]] == list(first["stresses"])


def test_the_command_names_the_standard_designs_that_the_scenario_lacks():
    keys = SMALL | {"participants": 1, "days": 1, "designs": {"recommended": {}}}
    names = ["ordinary", "drop_losers", "recommended"]
    result = package.simulate(keys, stress=True, replicates=1, jobs=1, designs=names)
    assert result.command.endswith(f"designs={names})")


def test_a_design_too_short_for_a_stress_is_spared_it_alone():
    keys = SMALL | {"participants": 1, "designs": {"short": {"follow_up_days": 3}, "long": {}}}
    stresses = package.simulate(keys, stress=True, replicates=1, jobs=1).summary()["stresses"]
    assert list(stresses["early_harm"]["designs"]) == ["long"]
    assert list(stresses["variant_escapes"]["designs"]) == ["short", "long"]


def test_options_that_a_stress_study_would_ignore_are_refused():
    with pytest.raises(InvalidInput, match="leave out daily_coverage"):
        package.simulate(stress=True, daily_coverage=True)
    assert "use --csv" in plts("simulate", "--stress", "--by-arm", exits=2).stderr
