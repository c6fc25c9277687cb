"""Every field of a design is simulated, or is noted as ignored, or cannot change a result."""

import pytest

from plts.design import Design, Primary, Stopping
from plts.simulation.reporting.html_report import write_report
from plts.simulation.run import simulate
from plts.simulation.scenarios.ignored_fields import IGNORED
from plts.simulation.scenarios.loading import load_scenario
from tests.support.commands import plts

SIMULATED = """
    arms policy beta eta prior_sd ties by_site onset_days cohort_days update follow_up_days burn_in
    power min_probability control_share arm_cap site_arms closed_arms startup crossover
    max_participants blinded alpha primary primary.population primary.onset_days stopping
    stopping.efficacy_margin stopping.planned_cases stopping.looks stopping.spending
    stopping.futility_margin stopping.inferiority stopping.best_arm stopping.control_certainty
    stopping.unlikely_best stopping.planned_arms stopping.settling_days stopping.close
    stopping.protect stopping.harm_alpha
"""
HARMLESS = """
    timezone clock exact_variants factors id_pattern eligibility investigator_unblinds
    second_factor practice
"""
SMALL = {"participants": 30, "days": 2, "hazard": 0.1, "ve": {"p": 0, "a": 0.5, "b": 0.5}}


def test_each_field_is_accounted_for_once():
    fields = [*Design.model_fields, *(f"stopping.{name}" for name in Stopping.model_fields)]
    fields += [f"primary.{name}" for name in Primary.model_fields]
    assert sorted(fields) == sorted([*SIMULATED.split(), *HARMLESS.split(), *IGNORED])


@pytest.mark.parametrize(
    ("design", "noted"),
    [
        ({"dose_days": [0], "resolution": "day", "blinded": True, "practice": True}, []),
        ({"dose_days": [0, 21], "dose_window_days": 3}, ["dose_days", "dose_window_days"]),
        ({"resolution": "instant", "target_variants": ["x"]}, ["resolution", "target_variants"]),
        ({"dose_days": [0, 21], "primary": {"population": "per_protocol"}}, []),
        ({"dose_days": [0, 21], "dose_gaps": [[19, 42]]}, ["dose_days", "dose_gaps"]),
        (
            {
                "factors": {"age": ["y", "o"]},
                "primary": {"subgroup": "age:o", "untyped": "ignored"},
            },
            ["primary.subgroup", "primary.untyped"],
        ),
        ({"held_arms": ["b"]}, ["held_arms"]),
        ({"crossover_suspended": True}, ["crossover_suspended"]),
        ({"closed_arms": ["b"], "stopped_dosing": ["b"]}, ["stopped_dosing"]),
        ({"stopping": {"best_arm": True, "confirm": True}}, ["stopping.confirm"]),
    ],
)
def test_only_an_ignored_field_that_is_set_gets_a_note(design, noted):
    notes = load_scenario(SMALL | {"designs": {"it": design}}).notes
    assert [note.split()[3] for note in notes] == [f"designs.it.{field}:" for field in noted]


@pytest.mark.parametrize(
    ("design", "noted"),
    [
        ({}, False),
        ({"update": "allocation"}, True),
        ({"cohort_days": 0}, True),
        ({"update": "allocation", "policy": "rct"}, False),
    ],
)
def test_an_adaptive_planned_test_without_cohort_updates_gets_a_note(design, noted):
    planned = design | {"stopping": {"efficacy_margin": 0.3, "planned_cases": 60}}
    notes = load_scenario(SMALL | {"designs": {"it": planned}}).notes
    assert any("has a planned test" in note for note in notes) == noted


def test_the_note_is_printed_and_in_the_report(tmp_path):
    path, note = tmp_path / "doses.toml", "The simulator ignores designs.it.dose_days"
    path.write_text(
        "participants = 30\nhazard = [0.1]\nve = { p = 0, v = 0.9 }\n"
        "[designs.it]\ndose_days = [0, 21]"
    )
    assert note in plts("simulate", path, "--replicates", 2, "--jobs", 1, "--json").stderr
    sized = plts("sample-size", path, "--replicates", 5, "--power", 0.5, "--jobs", 1, "--json")
    assert note in sized.stderr
    write_report(simulate(path, replicates=2, jobs=1), tmp_path / "report.html")
    assert note in (tmp_path / "report.html").read_text()
