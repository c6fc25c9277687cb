import json

import pytest
from scipy.stats import skellam
from typer import Typer
from typer.testing import CliRunner

from plts.cli.sample_size import sample_size as command
from plts.errors import InvalidInput
from plts.simulation.sample_size import Attempt, _search, sample_size
from tests.support.commands import plts

SCENARIO = """
participants = 2000
hazard = [0.002]
[ve]
placebo = 0.0
vaccine = 0.5
[designs.equal]
policy = "rct"
stopping = { efficacy_margin = 0.0, futility_margin = 0.2 }
"""


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "one_day.toml"
    path.write_text(SCENARIO)
    return path


@pytest.mark.parametrize("needed", [1, 2, 7, 999, 1000, 1001, 16_000])
def test_the_search_ends_within_two_percent_above_a_step(needed):
    found = _search("it", lambda size: Attempt(size, 100.0 * (size >= needed), 0, 0, 0), 1000, 90)
    assert needed <= found <= 1.02 * needed


def test_the_answer_agrees_with_poisson_counts(scenario):
    def chance(participants):
        """Of fewer cases on the vaccine; the arms' random sizes break ties evenly."""
        lead = skellam(0.001 * participants, 0.0005 * participants)
        return 100 * (lead.sf(0) + lead.pmf(0) / 2)

    found = sample_size(scenario, power=0.9, replicates=1500, seed=1, jobs=1).designs["equal"]
    assert chance(found.participants) == pytest.approx(90, abs=3 * found.power_se)
    assert found.power == pytest.approx(chance(found.participants), abs=3 * found.power_se)
    assert chance(found.too_few) < 90 < chance(found.enough or 10**5)
    assert found.infections == pytest.approx(
        0.0015 * found.participants, abs=3 * found.infections_se
    )


def test_several_designs_are_sized_as_alone_and_compared_at_one_enrolment(scenario):
    scenario.write_text(SCENARIO + '[designs.uneven]\npolicy = "rct"\ncontrol_share = 0.9\n')
    given = ["sample-size", scenario, "--replicates", 300, "--seed", 4, "--jobs", 1]
    alone = json.loads(plts(*given, "--design", "equal", "--json").stdout)
    given += ["--design", "equal", "--design", "uneven"]
    both = json.loads(plts(*given, "--json").stdout)
    assert both["designs"]["equal"] == alone
    largest = both["designs"]["uneven"]["participants"]
    assert largest > alone["participants"]
    shown = plts(*given).stdout
    assert "only at equal enrolment" in shown
    for name, risk in {"equal": 0.0015, "uneven": 0.0019}.items():
        run = both["at_equal_enrolment"][name]
        assert run["infections"] == pytest.approx(risk * largest, abs=3 * run["infections_se"])
        assert f"{run['infections']:.1f} ±" in shown


def test_the_command_reports_a_rules_power(scenario):
    app = Typer()
    app.command()(command)
    given = [str(scenario), "--goal", "efficacy", "--arm", "vaccine", "--power", "0.1"]
    given += ["--replicates", "200", "--seed", "2", "--jobs", "1"]
    found = json.loads(CliRunner().invoke(app, [*given, "--json"]).stdout)
    # Picking the better arm one time in ten would take no one at all.
    assert found["participants"] > 10_000
    assert f"about {found['participants']:,} participants" in CliRunner().invoke(app, given).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 90}, "a fraction such as 0.9"),
        ({"power": float("nan")}, "a fraction such as 0.9"),
        ({"designs": ["equal", "other"]}, "choose from equal"),
        ({"goal": "best_arm"}, "choose from bip, efficacy, futility"),
        ({"arm": "vaccine"}, "goes with a stopping rule"),
        ({"goal": "efficacy", "arm": "other"}, "one of placebo, vaccine"),
        ({"goal": "futility"}, "not true of any arm"),
        ({"goal": "efficacy", "power": 0.99}, "Even 32,000 participants"),
        ({"replicates": 0}, "replicates must be"),
    ],
)
def test_a_hopeless_question_is_refused(scenario, options, message):
    with pytest.raises(InvalidInput, match=message):
        sample_size(scenario, **{"replicates": 50, "seed": 3, "jobs": 1} | options)


def test_one_of_several_designs_must_be_named():
    with pytest.raises(InvalidInput, match="Name a design"):
        sample_size("covid")
