"""The exports, and that the trial's estimates can be had again from them."""

import io
import random
import re
import shutil
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.transfer.exports import export_participants
from tests.files.samples import download, send, table
from tests.support.paths import DATA, ROOT
from tests.support.trials import ARMS, ok, refused

ODD_IDS = ["=1+1", "-7", "'x", "NA", "'NA", "007", "@a;+b", 'say "hi", Zoë', "1.5E+10"]
DESIGN = {
    "policy": "rct",
    "prior_sd": 1000,
    "ties": "efron",
    "by_site": True,
    "onset_days": 3,
    "target_variants": ["delta"],
    "follow_up_days": 50,
    "timezone": "Europe/London",
    "blinded": True,
}
ESTIMATES = ("arm", "theta", "se", "prob_best", "enrolled", "infections", "at_risk")


def estimates(trial):
    posterior = trial.posterior()
    return posterior["log_likelihood"], [
        [arm[key] for key in ESTIMATES] for arm in posterior["arms"]
    ]


def example(language):
    (code,) = re.findall(f"```{language}\n(.*?)```", (ROOT / "docs/files.md").read_text(), re.S)
    return code


@pytest.fixture(scope="module", params=["day", "instant"])
def eventful(request, service):
    """A trial with everything that can befall a participant, made through the JSON routes."""
    design = DESIGN | {"resolution": request.param}
    trial, chance = service.new_trial(**design), random.Random(1)
    ids = [*ODD_IDS, *(f"P{number}" for number in range(200))]

    def post(route, who, when, first, last, **fields):
        start = datetime(2021, 3, 1, tzinfo=UTC)
        times = (start + timedelta(days=chance.uniform(first, last)) for _ in who)
        batch = [
            {"participant_id": one, when: at.isoformat(), **fields}
            for one, at in zip(who, times, strict=True)
        ]
        ok(trial.statistician.post(route, batch))

    post("/enrollments", ids[::2], "enrolled_at", 0, 10, site="north", allocate=True)
    post("/enrollments", ids[1::2], "enrolled_at", 0, 10, site="south", allocate=True)
    post("/enrollments", ["waiting"], "enrolled_at", 0, 10, site="north")
    post("/infections", ids[:20], "infected_at", 10, 11, variant="alpha")
    post("/infections", ids[5:65], "infected_at", 11, 30, variant="delta")
    post("/infections", ids[5:12], "infected_at", 50, 60, variant="delta", reinfection=True)
    post("/withdrawals", ids[65:85], "withdrawn_at", 10, 50, reason='-moved;\n=far, "away"')
    ok(trial.statistician.post("/amendments", reason="Efficacy", close_arms=["placebo"]))
    post("/crossovers", ids[85:170], "crossed_at", 31, 35)
    post("/infections", ids[130:190], "infected_at", 35, 60, variant="delta")
    for who, changes in (
        ("P20", {"exclude": "randomised_in_error"}),
        ("P31", {"exclude": "duplicate", "duplicate_of": "P30"}),
        ("P30", {"exclude": "duplicate", "duplicate_of": "P99"}),
    ):
        ok(trial.statistician.post("/corrections", participant_id=who, reason="Audit", **changes))
    return trial, design


def test_export_then_import_gives_the_same_records_and_posterior(eventful, new_trial):
    trial, design = eventful
    exported, copy = download(trial.statistician, "participants"), new_trial(**design)

    result = ok(send(copy.statistician, exported))

    assert result["exclusions"] == 3
    assert result["crossovers"] > 0
    assert estimates(copy) == estimates(trial)
    assert download(copy.statistician, "spells") == download(trial.statistician, "spells")
    for who in [*ODD_IDS, "P60"]:
        old, new = (ok(t.monitor.get("/participant", participant_id=who)) for t in (trial, copy))
        assert (new["enrolled_at"], new["withdrawal"]) == (old["enrolled_at"], old["withdrawal"])
        assert len(new["infections"]) == len(old["infections"])
    for target in (trial, copy):
        assert ok(send(target.statistician, exported))["unchanged"] == 210
    copy.assert_verifies()


def test_a_live_trial_is_at_risk_from_allocation_in_its_copy_too(new_trial):
    trial, copy = (new_trial(clock="live", resolution="instant") for _ in range(2))
    early = [
        {"participant_id": str(n), "enrolled_at": "2021-03-01", "allocate": True} for n in range(9)
    ]
    ok(trial.north.post("/enrollments", early))
    ok(trial.north.post("/infections", participant_id="0", infected_at="2021-04-01"))
    soon = (datetime.now(UTC) + timedelta(minutes=1)).isoformat()
    ok(trial.north.post("/infections", participant_id="1", infected_at=soon))

    ok(send(copy.statistician, download(trial.statistician, "participants")))

    assert copy.posterior()["events"] == 1
    assert estimates(copy) == estimates(trial)
    copy.assert_verifies()


def test_lifelines_reproduces_the_estimates(eventful, tmp_path, monkeypatch):
    trial, _ = eventful
    (tmp_path / "spells.csv").write_bytes(download(trial.statistician, "spells"))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example("python"), names)
    for arm in ok(trial.statistician.get("/analysis"))["efficacy"]:
        theirs = list(names["estimates"].loc[arm["arm"]])
        assert theirs == pytest.approx([arm["theta"], arm["se"]], abs=1e-5)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reproduces_the_estimates(eventful, tmp_path):
    trial, _ = eventful
    (tmp_path / "spells.csv").write_bytes(download(trial.statistician, "spells"))
    (tmp_path / "fit.R").write_text(example("r"))
    run = subprocess.run(["Rscript", "fit.R"], cwd=tmp_path, capture_output=True, check=True)
    for row, arm in zip(
        table(run.stdout), ok(trial.statistician.get("/analysis"))["efficacy"], strict=True
    ):
        theirs = [float(row["theta"]), float(row["se"])]
        assert theirs == pytest.approx([arm["theta"], arm["se"]], abs=1e-5)


def test_no_exported_cell_begins_a_formula(eventful):
    for name in ("participants", "allocations", "spells"):
        rows = table(download(eventful[0].statistician, name))
        assert "'=1+1" in {row["participant_id"] for row in rows}
        assert not [cell for row in rows for cell in row.values() if re.match("[-=+@]", cell)]


def test_allocations_carry_their_probabilities(eventful):
    statistician = eventful[0].statistician
    rows = {int(row["sequence"]): row for row in table(download(statistician, "allocations"))}
    stored = ok(statistician.get("/allocations", limit=1000))["allocations"]
    assert list(rows) == list(range(1, 1 + 209 + 85))
    assert len(stored) == len(rows)
    for made in stored:
        row = rows[made["sequence"]]
        assert (row["arm"], int(row["crossover"])) == (made["arm"], made["crossover"])
        assert {arm: float(row[f"probability_{arm}"]) for arm in ARMS} == made["probabilities"]


def test_an_allocation_made_elsewhere_goes_last_and_has_no_probabilities(new_trial):
    statistician = new_trial().statistician
    ok(send(statistician, "id,arm,enrolled_at\na,placebo,2021-03-01\nb,,2021-03-01"))
    ok(statistician.get("/allocate", participant_id="b"))
    rows = table(download(statistician, "allocations"))
    assert [(row["source"], row["probability_placebo"][:5]) for row in rows] == [
        ("drawn", "0.333"),
        ("external", ""),
    ]


def test_exports_keep_the_blind_and_the_site(eventful):
    trial, _ = eventful

    def logged():
        entries = ok(trial.monitor.get("/audit", action="read_unblinded", limit=1000))["entries"]
        return [(entry["role"], entry["new"]["what"]) for entry in entries]

    before = logged()
    for caller, sites in ((trial.north, {"north"}), (trial.monitor, {"north", "south"})):
        data = download(caller, "participants")
        assert {row["site"] for row in table(data)} == sites
        assert not [arm for arm in ARMS if arm.encode() in data]
    for caller in (trial.north, trial.monitor, trial.pharmacist):
        for name in ("allocations", "spells"):
            refused(caller.get(f"/exports/{name}.csv"), 403)
    assert logged() == before

    rows = table(download(trial.pharmacist, "participants"))
    assert {(row["site"], row["arm"]) for row in rows} == {("north", arm) for arm in ("", *ARMS)}
    download(trial.statistician, "spells")
    assert logged()[len(before) :] == [
        ("pharmacist", "participants export"),
        ("statistician", "spells export"),
    ]


def test_an_export_is_of_one_moment_and_keeps_the_table_as_it_came(new_trial):
    trial = new_trial(arms=["placebo", *"abcde"])
    lines = (DATA / "six_arms.csv").read_text().splitlines()[:2301]
    ok(send(trial.statistician, "\n".join(lines)))
    with closing(Database(trial.service.database_url)) as database:
        chunks = export_participants(database, key_holder(database, hash_key(trial.monitor.key)))
        saved = io.BytesIO()
        saved.write(next(chunks))
        ok(trial.north.post("/enrollments", participant_id="Z", enrolled_at="2021-03-01"))
        saved.writelines(chunks)
    exported = saved.getvalue().decode().splitlines()
    assert [",".join(line.split(",")[:6]) for line in exported] == lines
