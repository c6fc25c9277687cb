"""Seeds, workers and the command."""

import csv
import json

import pytest

import plts as package
from plts.errors import InvalidInput
from tests.support.commands import plts

SCENARIO = """
participants = 300
hazard = [0.02, 0.05, 0.03, 0.04]
[theta]
placebo = 0.0
"[bold]=vaccine" = 1.9
[designs.top_two]
policy = "ttplts"
[designs."=fixed[/]"]
policy = "rct"
stopping = { efficacy_margin = 0.3 }
"""


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(SCENARIO)
    return path


def numbers(scenario, **options):
    result = package.simulate(scenario, **{"replicates": 1100, "seed": 12, "jobs": 1} | options)
    return {
        name: (design.summary(), design.curves.probability.tolist())
        for name, design in result.designs.items()
    }


def test_one_seed_gives_the_same_numbers_on_any_workers_and_beside_any_designs(scenario):
    alone = numbers(scenario)
    assert numbers(scenario, jobs=2) == alone
    assert numbers(scenario, designs=["=fixed[/]"]) == {"=fixed[/]": alone["=fixed[/]"]}
    assert numbers(scenario, seed=13) != alone


def test_a_dask_cluster_gives_them_too(scenario):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with distributed.LocalCluster(dashboard_address=None, **options) as cluster:
        assert numbers(scenario, scheduler=cluster.scheduler_address) == numbers(scenario)


def test_a_cluster_without_workers_is_not_waited_for(scenario, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("plts.simulation.chunks._SECONDS_WITHOUT_WORKERS", 0)
    with (
        distributed.LocalCluster(n_workers=0, dashboard_address=None, host="127.0.0.1") as cluster,
        pytest.raises(package.PltsError, match="no workers"),
    ):
        numbers(scenario, scheduler=cluster.scheduler_address)


def test_chunks_do_not_repeat_one_another_and_progress_counts_them(scenario):
    calls = []
    result = package.simulate(scenario, jobs=1, progress=lambda *call: calls.append(call))
    theta = result.designs["top_two"].outcomes.theta
    assert (theta[:500] != theta[500:]).any()
    assert calls == [(done, 2000) for done in range(0, 2001, 500)]
    assert package.simulate(scenario, jobs=1, seed=result.seed).summary() == result.summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"replicates": 0}, "replicates must be"),
        ({"seed": -1}, "seed must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"designs": ["other"]}, "choose from top_two"),
    ],
)
def test_wrong_options(options, words, scenario):
    with pytest.raises(InvalidInput, match=words):
        package.simulate(scenario, **options)


def test_the_json_and_the_csv_agree(scenario, tmp_path):
    table = tmp_path / "replicates.csv"
    done = plts("simulate", scenario, "--replicates", 30, "--jobs", 1, "--json", "--csv", table)
    summary = json.loads(done.stdout)["designs"]["top_two"]
    assert summary.keys() >= {"isr", "isr_se", "bip", "bip_se", "epr", "epr_se", "infections"}
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert len(rows) == 60
    assert sum(float(row["isr"]) for row in rows[:30]) / 30 == pytest.approx(summary["isr"])
    assert not rows[-1]["design"].startswith("=")


def test_the_tables_show_names_as_text_even_for_one_replicate(scenario):
    shown = plts(
        "simulate", scenario, "--replicates", 1, "--jobs", 1, "--by-arm", "--daily-coverage"
    )
    for words in ("=fixed[/]", "[bold]=vaccine", "False positive", "Wald", "Coverage"):
        assert words in shown.stdout


def test_an_unwritable_report_is_refused_before_the_run(tmp_path):
    done = plts("simulate", "--report", tmp_path / "absent" / "report.html", exits=2)
    assert "folder that exists" in done.stderr


def test_an_output_never_replaces_the_scenario(scenario):
    assert "is also a scenario" in plts("simulate", scenario, "--csv", scenario, exits=2).stderr
    assert scenario.read_text() == SCENARIO
