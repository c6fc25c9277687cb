"""What the tables say of power, harm, closings and the estimates at proof."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from plts.cli.simulation_tables import print_result
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.reporting.html_report import render_report
from plts.simulation.run import simulate

CASES = Path(__file__).parents[1] / "data" / "cases"
SMALL = {"participants": 300, "hazard": [0.05] * 10}


@pytest.fixture
def shown(capsys):
    def show(result):
        print_result(result, by_arm=False)
        return capsys.readouterr().out

    return show


def test_the_figures_of_four_trials_worked_by_hand():
    truth = {"ve": {"placebo": 0, "good": 0.5, "useless": 0.0, "harmful": -0.2}}
    result = simulate(SMALL | truth, designs=["ordinary"], replicates=4, jobs=1).designs["ordinary"]
    met_on, closed_on = np.full((2, 4, 4), NOT_MET)
    met_on[:3, 1] = 9, 4, 6
    met_on[[0, 3], 2] = 1  # false proofs, which count for neither power nor its day
    closed_on[3, 1] = closed_on[:, 3] = 5
    theta = np.full((4, 4), np.nan)
    theta[:3, 1] = -np.log([0.1, 0.3, 0.5])
    theta[[0, 3], 2] = 1
    outcomes = replace(
        result.outcomes,
        participants=np.tile([10, 20, 30, 40], (4, 1)),
        crossovers=np.tile([0, 1, 2, 3], (4, 1)),
        met_on={"efficacy": met_on},
        closed_on=closed_on,
        theta_at_proof=theta,
        se_at_proof=0 * theta + 0.3,
    )
    summary = replace(result, outcomes=outcomes).summary()

    keys = ("power", "proof_day", "given_harmful", "best_closed")
    assert [summary[key] for key in keys] == [75, 6, 43, 25]
    at_proof = summary["arms"]["good"]["at_proof"]
    keys = ("median_efficacy", "median_excess", "bias", "coverage")
    assert [at_proof[key] for key in keys] == pytest.approx(
        [70, 20, np.log(5 * 5 / 3) / 3, 200 / 3]
    )
    assert set(summary["arms"]["harmful"]["at_proof"].values()) == {None}


def test_the_papers_measures_lead_only_when_nothing_can_be_proven(shown):
    designs = {"bare": {}, "proving": {"based_on": "ordinary"}}
    scenario = SMALL | {"ve": {"placebo": 0, "vaccine": 0.1}, "designs": designs}
    bare = shown(simulate(scenario, designs=["bare"], replicates=2, jobs=1))
    assert "ISR" in bare
    assert "Power" not in bare
    both = simulate(scenario, replicates=2, jobs=1)
    assert both.summary()["designs"]["proving"]["power"] is None
    text = shown(both)
    assert "Day of proof" in text
    assert "a vaccine truly above it" in text
    assert "ISR" not in text


def test_a_harmful_vaccine_closes_and_its_recipients_are_counted(shown):
    result = simulate(CASES / "harmful.toml", replicates=60, seed=1, jobs=1)
    summary = result.summary()["designs"]["default"]
    harmful = summary["arms"]["harmful"]
    assert harmful["closed"] > 90
    assert harmful["crossovers"] == 0 < summary["crossovers"]
    for text in (shown(result), render_report(result)):
        assert "Given a harmful vaccine" in text
        assert f"placebo. On average {harmful['participants']:,.0f} people were given it" in text


def test_the_closing_of_a_durable_vaccine_is_shown(shown):
    options = {"designs": ["recommended"], "replicates": 40, "seed": 1, "jobs": 1}
    result = simulate(CASES / "unequal-waning.toml", **options)
    arms = result.summary()["designs"]["recommended"]["arms"]
    closed = arms["lasts"]["closed"]
    assert closed > 50
    # The other is proven early, while it truly is as good as it looks.
    assert arms["fades"]["at_proof"]["median_efficacy"] > 2 * arms["fades"]["efficacy"]
    assert arms["fades"]["at_proof"]["coverage"] > 80
    for text in (shown(result), render_report(result)):
        assert "Closes the best" in text
        assert f"lasts, truly the best over the whole trial, closed in {closed:.1f}%" in text


def test_no_name_is_broken_in_a_terminal_of_80_columns(shown, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "80")
    truth = {"ve": {"placebo": 0, "good": 0.9, "harmful": -0.5}}
    lines = shown(simulate(SMALL | truth, replicates=5, seed=1, jobs=1)).splitlines()
    # One row as a design, two for its vaccines and one for its rule.
    assert sum(line.split()[:1] == ["recommended"] for line in lines) == 5
