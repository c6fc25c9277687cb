"""`plts optimise` as a user runs it, on trials that last a few days."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import plts
from plts.cli.main import app
from plts.design import Design
from plts.errors import InvalidInput
from plts.simulation.chunks import Runner
from plts.simulation.optimisation import race, search
from plts.simulation.optimisation.conclusion import conclusion
from plts.simulation.optimisation.scores import Floors
from tests.support.trials import ADMIN_KEY
from tests.web.console import Console, words

ARM = 'b "<i>" \\ é😀'
SCENARIO = f"""
name = "<script>\\nx"
participants = 2400
days = 8
hazard = 0.03
[ve]
placebo = 0.0
a = 0.2
'{ARM}' = 0.8
[designs.mine]
alpha = 0.02
cohort_days = 2
arm_cap = {{ '{ARM}' = 5000 }}
eligibility = ["Is an adult # really"]
stopping = {{ efficacy_margin = 0.2, settling_days = 0 }}
"""
QUICK = ["--replicates", "100", "--seed", "1", "--jobs", "1"]


def run(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optimise")
    (folder / "short.toml").write_text(SCENARIO, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def found(folder):
    """A short search's JSON, with the seeds of all its simulations."""
    seeds, play = [], Runner.play
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Runner, "play", lambda self, runs: seeds.append(self.seed) or play(self, runs)
        )
        patch.setattr(search, "ROUNDS", (race.Round(0, 3, 1, 0.5), race.Round(2, 1, 0.2, 0.5)))
        files = ["--output", folder / "design.toml", "--report", folder / "report.html"]
        done = run("optimise", folder / "short.toml", *QUICK, "--by-day", 6, *files, "--json")
    return json.loads(done.stdout) | {"seeds": seeds}


@pytest.fixture
def brief(monkeypatch):
    """A race of one small round."""
    monkeypatch.setattr(search, "ROUNDS", (race.Round(0, 2, 1, 0.3),))


def simulated(design, replicates, seed, **changes):
    scenario = tomllib.loads(SCENARIO) | {"designs": {"it": design}} | changes
    return plts.simulate(scenario, replicates=replicates, seed=seed, jobs=1).summary()["designs"][
        "it"
    ]


def test_the_figures_are_those_of_the_design_on_a_seed_that_the_search_never_used(found):
    *searched, last = found["seeds"]
    assert last == found["confirmation_seed"]
    assert len({*searched, last}) == len(searched) + 1
    again = simulated(found["design"], 100, last)
    (figures,) = found["designs"][found["winner"]]["scenarios"].values()
    for key in ("infections", "infections_se", "bip", "power", "power_se", "proof_day"):
        assert figures[key] == again[key]


def test_the_comparators_are_tuned_as_much_and_do_not_adapt(found):
    assert len(set(found["designs_tried"].values())) == 1
    ordinary, dropping = (found["designs"][name]["design"] for name in ("ordinary", "drop_losers"))
    assert ordinary["policy"] == dropping["policy"] == "rct"
    assert ordinary["stopping"]["close"] == ["efficacy"]
    assert dropping["stopping"]["close"] == ["efficacy", "unlikely_best"]


def test_the_service_and_the_console_take_the_file_as_it_is(found, folder, service):
    file = folder / "design.toml"
    written = tomllib.loads(file.read_text(encoding="utf-8"))
    assert written == {"arms": ["placebo", "a", ARM], **found["design"]}
    at = ["--url", service.url, "--admin-key", ADMIN_KEY]
    run("trials", "create", "optimised", "--design", file, *at)
    console = Console(service.url)
    console.sign_in(ADMIN_KEY)
    upload = {"file": ("design.toml", file.read_bytes())}
    page = console.post("/new-trial/upload", {"id": "uploaded"}, files=upload)
    console.http.close()
    assert page.url.path == "/console/trials/uploaded", words(page)
    with plts.Client(service.url, ADMIN_KEY) as client:
        trials = {"uploaded": client.review("uploaded").design}
        key = client.issue_key("optimised", "S", "statistician").key
    with plts.Client(service.url, key) as client:
        trials["optimised"] = Design(**client.request("GET", "/designs").json()[0]["design"])
    for design in trials.values():
        stored = design.model_dump(mode="json")
        assert stored | written | {"stopping": stored["stopping"] | written["stopping"]} == stored
    assert trials["uploaded"].blinded, "the file must leave the console's safeguards alone"


def test_the_report_opens_with_the_conclusion_and_keeps_names_as_text(found, folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index(found["conclusion"][0]) < page.index("<table>")
    assert "<script>" not in page
    assert "<i>" not in page
    assert "&lt;i&gt;" in page
    for figure in ("power", "median day of proof"):
        assert f'alt="Infections against {figure}"' in page


@pytest.mark.slow
def test_the_winner_meets_the_floors_in_other_trials_and_beats_the_recommended_design(folder):
    given = [folder / "short.toml", *QUICK, "--replicates", 600, "--by-day", 6, "--json"]
    result = json.loads(run("optimise", *given).stdout)
    winner = simulated(result["design"], 2000, 7)
    recommended = simulated(result["designs"]["recommended"]["design"], 2000, 8)
    assert result["meets_floors"]
    assert winner["power"] > 90 - 2 * winner["power_se"]
    assert winner["proof_day"] <= 6
    error = np.hypot(winner["infections_se"], recommended["infections_se"])
    assert winner["infections"] < recommended["infections"] - 3 * error


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
def test_a_seed_gives_the_same_answer_on_two_cores_and_on_dask(folder):
    distributed = pytest.importorskip("distributed")
    given = ["optimise", folder / "short.toml", *QUICK, "--by-day", 6, "--json"]
    expected = json.loads(run(*given).stdout)
    assert json.loads(run(*given, "--jobs", 2).stdout) == expected
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.LocalCluster(dashboard_address=None, **options) as cluster:
        assert json.loads(run(*given, "--scheduler", cluster.scheduler_address).stdout) == expected


@pytest.mark.usefixtures("brief")
def test_scenarios_are_averaged_and_one_without_a_good_vaccine_has_no_power(folder, tmp_path):
    useless = tmp_path / "useless.toml"
    useless.write_text(SCENARIO.replace("<script>", "").replace("0.8", "0.1\nc = 0.0"), "utf-8")
    seen = []
    result = search.optimise(
        [folder / "short.toml", useless],
        Floors(0.5),
        replicates=100,
        seed=1,
        jobs=1,
        progress=lambda *counts: seen.append(counts),
    )
    winner = result.summary()["designs"][result.winner]
    good, bad = winner["scenarios"].values()
    assert winner["meets_floors"]
    assert (bad["power"], bad["proof_day"]) == (None, None)
    assert winner["infections"] == pytest.approx((good["infections"] + bad["infections"]) / 2)
    assert "do not apply there" in " ".join(result.protocol.notes())
    assert seen == sorted(seen)
    assert 0.7 * seen[-1][1] < seen[-1][0] <= seen[-1][1]


@pytest.mark.usefixtures("brief")
def test_too_few_participants_get_the_enrolment_that_would_do(tmp_path):
    small = tmp_path / "small.toml"
    small.write_text(SCENARIO.replace("2400", "400") + "max_participants = 400", "utf-8")
    done = run("optimise", small, *QUICK, "--replicates", 400, "--json", "--output", tmp_path / "d")
    result = json.loads(done.stdout)
    assert not result["meets_floors"]
    for text in (done.stderr, (tmp_path / "d").read_text("utf-8")):
        assert "The search found no design that meets" in text
    (size,) = result["enrolment"]["participants"].values()
    assert f"{size:,}" in result["conclusion"][1]
    design = result["enrolment"]["design"]
    enough, fewer = (simulated(design, 1000, 5, participants=n) for n in (size, size * 2 // 3))
    assert fewer["power"] < 90 < enough["power"] + 2 * enough["power_se"]


@pytest.mark.usefixtures("brief")
def test_a_day_that_no_enrolment_can_reach_is_said_to_be_so(tmp_path):
    late = tmp_path / "late.toml"
    late.write_text(SCENARIO.replace("settling_days = 0", "settling_days = 3"), "utf-8")
    text = run("optimize", late, *QUICK, "--by-day", 2).stdout
    assert "Even 16 times the enrolment" in text
    assert "missed" in text


@pytest.mark.usefixtures("brief")
def test_a_comparator_that_wins_is_named(folder, monkeypatch):
    monkeypatch.setattr(search, "confirmed_winner", lambda *_: "ordinary")
    result = search.optimise([folder / "short.toml"], Floors(0.5), replicates=100, seed=1, jobs=1)
    assert "the tuned ordinary trial" in conclusion(result)[0]
    assert "A comparator wins" in conclusion(result)[0]
    assert result.summary()["design"]["policy"] == "rct"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (["--power", "90"], "power must be a fraction such as 0.9, not 90"),
        (["--power", "nan"], "power must be a fraction"),
        (["--bip", "0"], "bip must be a fraction"),
        (["--by-day", "0"], "by-day must be"),
        (["--replicates", "5"], "replicates must be"),
        (["--jobs", "0"], "jobs must be"),
        (["--design", "other"], "no design 'other'"),
        (["short.toml"], "Two scenarios are called"),
        (["one_works"], "do not suit the search in one_works"),
        (["--output", "nowhere/design.toml"], "a folder that exists"),
        (["--report", "."], "a folder that exists"),
        (["--output", "short.toml"], "is also a scenario"),
        (["--output", "same", "--report", "./same"], "is also --output"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(folder, monkeypatch, given, cause):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(Runner, "play", lambda *_: pytest.fail("the search began"))
    with pytest.raises(InvalidInput, match=cause):
        run("optimise", "short.toml", *given)
