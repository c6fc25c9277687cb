"""A plan's boundaries before there are data: from `plts boundaries`, and in the console."""

import json
import re

import pytest
from typer.testing import CliRunner

from plts.cli.main import app
from plts.errors import InvalidInput
from tests.support.trials import ok
from tests.web.console import cells_of, words

PLAN = "efficacy_margin = 0.3\nplanned_cases = 164\n"
FIVE = "looks = [32, 62, 92, 120]\n"


@pytest.fixture
def boundaries(tmp_path):
    def run(rules, *options, arms="placebo,a"):
        (file := tmp_path / "design.toml").write_text(f"[stopping]\n{rules}")
        given = ["boundaries", "--design", str(file), "--arms", arms, *options]
        return CliRunner().invoke(app, given, catch_exceptions=False).stdout

    return run


def rows(printed):
    return [line.split() for line in printed.splitlines() if re.match(r" *\d", line)]


@pytest.mark.parametrize(
    ("rules", "expected", "spent", "power"),
    [
        (FIVE + 'spending = "pocock"', [6, 15, 26, 36, 53], 0.02459, 0.889),
        (FIVE, [4, 14, 25, 36, 54], 0.02280, 0.911),
        (FIVE + 'spending = "obrien_fleming"', [0, 12, 24, 36, 54], 0.02132, 0.9095),
        ("", [4, 14, 24, 35, 53], 0.02498, 0.901),
    ],
)
def test_the_table_matches_an_independent_recursion(boundaries, rules, expected, spent, power):
    options = ("--at", "32,62,92", "--at", "120,164", "--efficacy", "0.6,0.3", "--json")
    looks = json.loads(boundaries(PLAN + rules, *options))["looks"]
    assert [look["boundary"] for look in looks] == expected
    assert looks[-1]["alpha_spent"] == pytest.approx(spent, abs=5e-6)
    assert looks[-1]["chance_crossed"][0] == pytest.approx(power, abs=5e-4)
    for look in looks:  # at the margin, a crossing is a false claim
        assert look["chance_crossed"][1] == pytest.approx(look["alpha_spent"])


def test_the_printed_table_says_what_it_assumes(boundaries):
    printed = boundaries(PLAN + FIVE, "--efficacy", "0.6")
    assert rows(printed)[-1] == ["164", "54", "50.9%", "0.02280", "91.1%"]  # 1 - 54 / 110
    assert "level of 0.025" in printed
    assert "equal arms" in printed
    assert "level of 0.0125" in boundaries(PLAN, arms="placebo,a,b")


def test_daily_looks_are_thinned_unless_all_are_asked_for(boundaries):
    early = PLAN + 'spending = "pocock"'
    every, some = rows(boundaries(early, "--all")), rows(boundaries(early))
    assert (len(every), len(some)) == (164, 11)
    assert every[0][:3] == ["1", "none", "-"]
    assert next(row for row in every if row[1] != "none") in some
    assert some[-1] == every[-1]


@pytest.mark.parametrize(
    ("rules", "options", "cause"),
    [
        ("efficacy_margin = 0.3", (), "Set planned_cases"),
        (PLAN + "look = [3]", (), "stopping.look"),
        (PLAN, ("--efficacy", "60"), "as 0.6, not '60'"),
        (PLAN, ("--efficacy", "nan"), "not 'nan'"),
        (PLAN, ("--at", "soon"), "whole numbers"),
        (PLAN + FIVE, ("--at", "60"), "nearest is at 62"),
        (PLAN, ("--at", "60", "--all"), "not both"),
    ],
)
def test_bad_input_is_refused_with_its_cause(boundaries, rules, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        boundaries(rules, *options)


def test_the_review_and_the_design_page_show_the_same(boundaries, service, new_trial, console):
    design = {"arms": ["p", "a"], "stopping": {"efficacy_margin": 0.3, "planned_cases": 164}}
    ok(service.admin.post("/drafts", id="with-a-plan", **design))
    for page in (
        console(service.admin).get("/trials/with-a-plan/review"),
        console(new_trial(**design).statistician).get("/design"),
    ):
        assert cells_of(page, "Boundaries") == rows(boundaries(PLAN))
        assert "equal arms" in words(page)
