"""POST /imports, on a real service."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from plts.errors import Fault, InvalidInput
from plts.files import limits
from plts.files.participant_rows import Faults
from tests.files.samples import download, send, table, xlsx
from tests.support.paths import shared_file
from tests.support.trials import ok, refused

TABLE = """participant_id,site,arm,enrolled_at,infected_at,withdrawn_at,nurse
007,north,placebo,2021-03-01,2021-04-12,,Ann
7,north,Vaccine_A,2021-03-01,,2021-03-20,Bo
8,south,,2021-03-02,,,Cy
"""
COUNTS = ("rows", "enrolled", "allocated", "infections", "withdrawals", "unchanged")


def counts(response):
    result = ok(response, 200)
    return tuple(result[name] for name in COUNTS)


def head(trial):
    return ok(trial.monitor.get("/audit/head"))["head"]


def bad_rows(response):
    return [(fault["row"], fault["message"]) for fault in refused(response, 422)["errors"]]


def test_a_real_trial_gives_the_estimate_of_coxph(new_trial):
    trial = new_trial(arms=["placebo", "interferon"], prior_sd=1000)
    ok(send(trial.statistician, shared_file("reference/cgd.csv").read_bytes()))
    assert trial.posterior()["arms"][1]["theta"] == pytest.approx(0.99982376, abs=1e-5)


def test_a_dry_run_and_a_repeat_write_nothing(new_trial):
    trial = new_trial(blinded=True)
    statistician, empty = trial.statistician, head(trial)

    preview = send(statistician, TABLE, dry_run=True)
    assert counts(preview) == (3, 3, 2, 1, 1, 0)
    assert preview.json()["ignored_columns"] == ["nurse"]
    assert preview.json()["preview"][0]["participant_id"] == "007"
    assert head(trial) == empty

    assert counts(send(statistician, TABLE)) == (3, 3, 2, 1, 1, 0)
    (entry,) = ok(trial.monitor.get("/audit", action="import"))["entries"]
    assert entry["new"]["sha256"] == hashlib.sha256(TABLE.encode()).hexdigest()
    imported = head(trial)

    assert counts(send(statistician, TABLE)) == (3, 0, 0, 0, 0, 3)
    # It compared the file's arms with the trial's, and that alone is logged.
    added = ok(trial.monitor.get("/audit", after=imported.partition(":")[0]))["entries"]
    assert [entry["action"] for entry in added] == ["read_unblinded"]
    trial.assert_verifies()


def test_rows_that_differ_by_their_id_alone_are_each_checked_and_logged(new_trial):
    def file(*arms):
        rows = (f"{who},north,{arm},2021-03-01" for who, arm in zip("abcd", arms, strict=False))
        return "\n".join(["id,site,arm,enrolled_at", *rows])

    trial = new_trial(blinded=True)
    statistician = trial.statistician
    assert counts(send(statistician, file(*["placebo"] * 3, "vaccine_a"))) == (4, 4, 4, 0, 0, 0)
    assert counts(send(statistician, file(*["placebo"] * 3))) == (3, 0, 0, 0, 0, 3)
    (read,) = ok(trial.monitor.get("/audit", action="read_unblinded"))["entries"]
    assert read["new"]["participants"] == ["a", "b", "c"]
    assert [row for row, _ in bad_rows(send(statistician, file(*["placebo"] * 4)))] == [5]
    trial.assert_verifies()


def test_two_uploads_at_once_import_once(new_trial):
    statistician = new_trial().statistician
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(lambda _: counts(send(statistician, TABLE)), range(2))
    assert sorted(results) == [(3, 0, 0, 0, 0, 3), (3, 3, 2, 1, 1, 0)]


def test_faults_of_the_file_and_against_the_records_come_together(new_trial):
    trial = new_trial()
    ok(send(trial.statistician, TABLE))
    before = head(trial)
    rows = [
        ("good,north,placebo,2021-03-01,,", None),
        ("a,north,placebo,2021-02-30,,", "not a date"),
        ("b,north,aspirin,2021-03-01,,", "Unknown arm"),
        ("c,north,placebo,2021-03-01,2021-02-01,", "before the enrolment"),
        ("d,north,placebo,2021-03-01,,2021-02-01", "before the enrolment"),
        ("007,north,vaccine_b,2021-03-01,,", "another allocation"),
        ("7,,,,,2021-03-21", "already recorded"),
        ("typo,,,,2021-04-01,", "Unknown participant"),
        ("good,south,,,,", "differs from row 2"),
        ("8,north,,,,", "another site"),
    ]
    text = "\n".join([TABLE.splitlines()[0], *(row for row, _ in rows)])

    found = bad_rows(send(trial.statistician, text))

    assert [row for row, _ in found] == list(range(3, 12))
    for (_, message), (_, words) in zip(found, rows[1:], strict=True):
        assert words in message
    assert head(trial) == before


def test_a_fault_after_several_batches_undoes_them_all(new_trial):
    trial = new_trial()
    rows = "".join(f"{number},2021-03-01,\n" for number in range(1100))
    text = f"id,enrolled_at,infected_at\n{rows}last,2021-03-01,2020-01-01\n"
    assert [row for row, _ in bad_rows(send(trial.north, text))] == [1102]
    assert table(download(trial.monitor, "participants")) == []


def test_redcap_rows_merge_in_any_order(new_trial):
    trial = new_trial()
    text = """record_id,redcap_repeat_instance,redcap_data_access_group,arm,enrol_date,pcr,variant
1,2,north,,,2021-07-01,delta
2,,south,placebo,2021-03-02,,
1,,north,,2021-03-01,,
1,1,north,,,2021-04-01,alpha
1,,north,vaccine_a,,,
"""
    assert counts(send(trial.statistician, text, map="infected_at=pcr")) == (5, 2, 2, 2, 0, 0)
    one = ok(trial.statistician.get("/participant", participant_id="1"))
    assert (one["site"], one["allocation"]["arm"]) == ("north", "vaccine_a")
    assert [found["variant"] for found in one["infections"]] == ["alpha", "delta"]


def test_lists_of_infections_and_withdrawals(new_trial):
    trial = new_trial(timezone="Asia/Tokyo")
    ok(trial.north.post("/enrollments", participant_id="01", enrolled_at="2021-01-05T14:30"))
    infections = xlsx([["No", "Enrolled on", "Swab"], ["01", "2021-01-05", "01/02/2021 09:00"]])
    pairs = ["participant_id=No", "infected_at=Swab"]

    refused(send(trial.north, infections, map=pairs), 422, "date_order")
    ok(send(trial.north, infections, map=pairs, date_order="dmy"))
    ((_, again),) = bad_rows(send(trial.north, "id,infected_at\n01,2021-02-03"))
    ok(send(trial.north, "id,infected_at,reinfection\n01,2021-05-03,yes"))
    ok(send(trial.north, "id;withdrawal date;reason\n01;2021-06-01;moved, far"))

    one = ok(trial.north.get("/participant", participant_id="01"))
    assert "reinfection" in again
    assert [found["infected_at"] for found in one["infections"]] == [
        "2021-02-01T09:00:00+09:00",
        "2021-05-03T00:00:00+09:00",
    ]
    assert one["withdrawal"]["reason"] == "moved, far"


def test_roles_and_sites(new_trial):
    trial = new_trial(blinded=True)
    ok(send(trial.statistician, TABLE))
    for caller in (trial.north, trial.pharmacist):
        refused(send(caller, TABLE), 403, "statistician")
    for caller in (trial.monitor, trial.service.admin):
        refused(send(caller, "id,enrolled_at\n9,2021-03-01"), 403)
    assert [row for row, _ in bad_rows(send(trial.north, TABLE, map="arm="))] == [4]
    # Another site's participant looks exactly like no one.
    other, nobody = bad_rows(send(trial.north, "id,infected_at\n8,2021-04-01\n99,2021-04-01"))
    assert other[1] == nobody[1]
    ok(send(trial.south, "id,enrolled_at\n9,2021-03-01"))
    assert ok(trial.monitor.get("/participant", participant_id="9"))["site"] == "south"


def test_files_that_are_refused_whole(new_trial):
    trial = new_trial()
    refused(send(trial.north, "id,infected_at\n"), 422, "no rows")
    refused(send(trial.north, b"id,infected_at\n" + b"\n" * limits.MAX_ROWS), 413, "rows")
    ok(trial.set_status("close"))
    ok(trial.set_status("lock"))
    refused(send(trial.statistician, TABLE), 409, "locked")


def test_the_list_of_faults_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FAULTS", 2)
    faults = Faults()
    faults.add(Fault("Bad.", row=2))
    faults.add(Fault("Bad.", row=3))
    with pytest.raises(InvalidInput, match="at least 2 rows"):
        faults.add(Fault("Bad.", row=4))
