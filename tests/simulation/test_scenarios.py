import math
import re

import pytest

from plts.errors import InvalidInput, TooLarge
from plts.simulation.run import simulate
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.loading import built_in_scenarios, load_scenario
from tests.support.paths import shared_file

GOOD = {
    "participants": 100,
    "hazard": [0.01, 0.02, 0.03],
    "theta": {"placebo": 0, "vaccine": 1.9},
    "designs": {"it": {}},
}
CASES = "Date,Cases\n2021-01-01,10\n2021-01-02,20\n2021-01-03,30\n2021-01-05,50\n"


def changed(**keys):
    return {key: value for key, value in (GOOD | keys).items() if value is not None}


@pytest.mark.parametrize("name", built_in_scenarios())
def test_every_built_in_scenario_enrols_its_participants(name):
    scenario = load_scenario(name)
    assert GroundTruth(scenario).daily_arrivals.sum() == scenario.participants
    assert scenario.revise() == scenario


def test_shorthands():
    scenario = load_scenario(
        changed(
            theta=None,
            ve={"placebo": 0, "vaccine": 0.9},
            hazard="covid",
            days=5,
            reporting_delay=2,
            waning_half_life=90,
            sites={"x": {"hazard": 0.5}},
        )
    )
    assert scenario.theta == pytest.approx({"placebo": 0, "vaccine": math.log(10)})
    assert scenario.hazard == load_scenario("covid").hazard[:5]
    assert scenario.reporting_delay == (0, 0, 1)
    assert scenario.waning_half_life == {"vaccine": 90}
    assert scenario.sites["x"].hazard == (0.5,) * 5


def test_an_arm_may_be_called_variant():
    assert load_scenario(changed(theta={"original": 0, "variant": 1})).arms[1] == "variant"


def test_recruit_risk_runs_from_the_first_day_of_enrolment_to_the_last():
    keys = changed(hazard=[0.01] * 6, enrolment=[0, 1, 1, 1])
    trend = load_scenario(keys | {"recruit_risk": {"first": 2, "last": 0.5}})
    assert GroundTruth(trend).recruit_risk[1:4] == pytest.approx([2, 1, 0.5])
    listed = trend.revise(recruit_risk=[5, 3])
    assert GroundTruth(listed).recruit_risk.tolist() == [5, 3, 3, 3, 3, 3]


def test_the_cdc_download_as_it_is_gives_the_built_in_hazard():
    hazard = {
        "file": str(shared_file("data/cdc_case_daily_trends_us.csv")),
        "count_column": "7-Day Moving Avg",
        "population": 329_484_123,
        "start": "2020-03-09",
        "days": 200,
    }
    expected = pytest.approx(load_scenario("covid").hazard, rel=1e-8)
    assert load_scenario(changed(hazard=hazard)).hazard == expected


def test_a_hazard_file_is_found_beside_its_scenario(tmp_path):
    (tmp_path / "cases.csv").write_text(CASES)
    (tmp_path / "mine.toml").write_text(
        "\ufeffparticipants = 9\nve = { p = 0, v = 0.5 }\n[designs.it]\n[hazard]\n"
        'file = "cases.csv"\npopulation = 1000\nstart = 2021-01-02\ndays = 2\n'
    )
    scenario = load_scenario(tmp_path / "mine.toml")
    assert (scenario.name, scenario.hazard) == ("mine", (0.02, 0.03))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "no count for 2021-01-04"),
        ({"days": 9}, "hazard.days must be at most 5"),
        ({"start": "2020-01-01"}, "hazard.start must lie in the file"),
        ({"days": 3, "population": 15}, "hazard.population is below"),
        ({"population": 0}, "hazard.population must be greater than 0, not 0"),
        ({"file": "absent.csv"}, "hazard.file cannot be read"),
        ({"count_column": "Deaths"}, "Deaths"),
        ({"column": "Cases"}, "hazard.column is not a known key"),
    ],
)
def test_a_wrong_hazard_file(keys, words, tmp_path):
    (tmp_path / "cases.csv").write_text(CASES)
    hazard = {"file": str(tmp_path / "cases.csv"), "population": 1000} | keys
    with pytest.raises(InvalidInput, match=re.escape(words)):
        load_scenario(changed(hazard=hazard))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"participants": None}, "participants is missing"),
        ({"participants": "9000"}, "participants must be a valid integer, not '9000'"),
        ({"partcipants": 5}, "partcipants is not a known key"),
        ({"hazard": None}, "hazard is missing"),
        ({"hazard": []}, "hazard must have at least 1 item"),
        ({"hazard": [0.1, 7]}, "hazard[1] must be less than or equal to 1"),
        ({"hazard": [math.nan]}, "hazard[0] must be a finite number"),
        ({"hazard": 0.1}, "add days"),
        ({"hazard": "cases.csv"}, "hazard names no built-in scenario"),
        ({"days": 4}, "days is 4 but hazard has 3"),
        ({"theta": None}, "add a table [theta] or [ve]"),
        ({"theta": {"vaccine": 1, "placebo": 0}}, "theta.vaccine must be 0"),
        ({"ve": {"p": 0, "v": 0.5}}, "ve and theta both"),
        ({"theta": None, "ve": {"p": 0, "v": 95}}, "ve.v must be a fraction below 1"),
        ({"designs": {"it": {"based_on": "best"}}}, "designs.it.based_on must be one of ordinary"),
        ({"designs": {"it": {"policy": "ucb"}}}, "designs.it.policy must be 'ttplts'"),
        (
            {"designs": {"it": {"based_on": "ordinary", "stopping": {"spending": "Pocock"}}}},
            "stopping.spending must be 'pocock' or 'obrien_fleming', in lower case, or a number",
        ),
        (
            {"designs": {"it": {"based_on": "ordinary", "stopping": {"looks": [0.25, 0.5]}}}},
            "stopping.looks must be whole numbers of cases, not fractions",
        ),
        ({"designs": {"it": {"arms": ["x", "y"]}}}, "designs.it.arms differs"),
        (
            {"designs": {"it": {"control_share": 0.9, "min_probability": 0.2}}},
            "designs.it.min_probability: min_",
        ),
        ({"designs": {"it": {"site_arms": {"x": ["placebo", "vaccine"]}}}}, "[sites.x]"),
        ({"theta": {"p": 0, "v": 1, "dropout": 0.1}}, "dropout is among the arms"),
        ({"enrolment": 5}, "enrolment must be a list"),
        ({"recruit_risk": 2}, "recruit_risk is not valid: give a table such as"),
        ({"recruit_risk": {"first": 2}}, "recruit_risk.last is missing"),
        ({"recruit_risk": {"first": 0, "last": 1}}, "recruit_risk.first must be greater"),
        ({"recruit_risk": [1, "2"]}, "recruit_risk[1] must be a valid number"),
        ({"recruit_risk": []}, "recruit_risk must have at least 1 item"),
        ({"recruit_risk": [1] * 4}, "recruit_risk has 4 days"),
        ({"high_risk": {"share": 10, "ratio": 5}}, "high_risk.share must be less than 1"),
        ({"high_risk": 0.1}, "high_risk must be a table"),
        ({"follow_up_days": 0}, "follow_up_days must be greater"),
        ({"start_date": 20200309}, "start_date is not valid: give a date"),
        ({"start_date": "9 March"}, "start_date must be a valid date"),
        ({"rct_pick": "rate"}, "rct_pick must be 'model'"),
        ({"dropout": 10}, "dropout must be less than 1"),
        ({"enrolment": [0, 0]}, "enrolment enrols no one"),
        ({"enrolment": [1] * 4}, "enrolment has 4 days"),
        ({"reporting_delay": 1.5}, "reporting_delay must be a whole number"),
        ({"reporting_delay": [0]}, "reporting_delay holds only zeros"),
        ({"opens": {"other": 1}}, "opens names 'other'"),
        ({"opens": {"vaccine": 3}}, "opens.vaccine must be below"),
        ({"sites": {"x": {"hazard": [0.1]}}}, "sites.x.hazard has 1 days"),
        ({"sites": {"x": {"start_day": 3}}}, "sites.x.start_day must be below"),
        ({"sites": {"x": {"arms": ["placebo", "z"]}}}, "sites.x.arms names 'z'"),
    ],
)
def test_a_wrong_scenario_names_the_key(keys, words):
    with pytest.raises(InvalidInput, match=re.escape(words)):
        load_scenario(changed(**keys))


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "or one of .*covid"), (b"hazard = [", "not valid TOML"), (b"\xff\xfea\0", "not UTF-8")],
)
def test_an_unreadable_file(content, words, tmp_path):
    if content:
        (tmp_path / "it.toml").write_bytes(content)
    with pytest.raises(InvalidInput, match=words):
        load_scenario(tmp_path / "it.toml")


def test_a_trial_too_large_to_hold_is_refused():
    with pytest.raises(TooLarge, match="lower participants or hazard"):
        simulate(changed(participants=10**9))
