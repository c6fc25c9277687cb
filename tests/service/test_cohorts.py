"""Conclusions compare within cohorts, and follow-up ends."""

import csv
import io
import math
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

import pytest

from tests.support.paths import DATA
from tests.support.trials import ARMS, by_arm, enrol, infect, numbered, ok, refused

MODEL = ("by_site", "onset_days", "cohort_days", "follow_up_days", "variant")
with (DATA / "drift_coxph.csv").open() as file:
    MODELS = {
        key: list(rows)
        for key, rows in groupby(csv.DictReader(file), lambda row: tuple(row[n] for n in MODEL))
    }


def drifting(service, **design):
    trial = service.new_trial(arms=["placebo", "a", "b"], prior_sd=1000, **design)
    ok(trial.statistician.request("POST", "/imports", content=(DATA / "drift.csv").read_bytes()))
    return trial


def analysis(trial, **query):
    return ok(trial.statistician.get("/analysis", **query))


def spells(trial, **query):
    text = trial.statistician.get("/exports/spells.csv", **query).content.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def cohorts(trial, **query):
    return {(row["participant_id"], row["arm"]): row["cohort"] for row in spells(trial, **query)}


@pytest.fixture(scope="module")
def with_and_without(service):
    rules = {"efficacy_margin": 0.0, "control_certainty": 0.99}
    return drifting(service, stopping=rules), drifting(service, stopping=rules, cohort_days=0)


@pytest.mark.parametrize("key", MODELS, ids="-".join)
def test_estimates_match_coxph(service, key):
    by_site, onset_days, cohort_days, follow_up_days, variant = key
    trial = drifting(
        service,
        by_site=by_site == "true",
        onset_days=int(onset_days),
        cohort_days=int(cohort_days or 0),
        follow_up_days=int(follow_up_days) if follow_up_days else None,
        resolution="instant" if by_site == "true" else "day",
    )
    query = {"variant": variant.upper()} if variant else {}
    for found, row in zip(analysis(trial, **query)["efficacy"], MODELS[key], strict=True):
        assert -math.log1p(-found["ve"]) == pytest.approx(float(row["theta"]), abs=1e-5)
        assert found["se"] == pytest.approx(float(row["se"]), abs=1e-5)


@pytest.mark.parametrize("resolution", ["day", "instant"])
def test_waning_matches_coxph(service, resolution):
    trial = drifting(service, onset_days=14, resolution=resolution)
    with (DATA / "drift_waning.csv").open() as file:
        expected = list(csv.DictReader(file))
    found = ok(trial.statistician.get("/analysis/waning"))["arms"]
    for arm, row in zip(found, expected, strict=True):
        for name, tolerance in {"theta": 1e-5, "se": 1e-5, "slope": 1e-7, "slope_se": 1e-7}.items():
            assert arm[name] == pytest.approx(float(row[name]), abs=tolerance)
        first, *_, last = arm["curve"]
        assert first["lower"] == pytest.approx(-math.expm1(1.959964 * arm["se"] - arm["theta"]))
        assert last["ve"] == pytest.approx(-math.expm1(-arm["theta"] - arm["slope"] * last["days"]))
    assert [arm["finding"] for arm in found] == ["cannot_tell", "wanes"]


def test_a_useless_vaccine_is_proven_only_without_cohorts(with_and_without):
    new, old = with_and_without
    for trial, proven in ((new, ["b"]), (old, ["a", "b"])):
        due = {"efficacy": proven, "control_certainty": proven}
        assert ok(trial.statistician.post("/looks"))["met"] == due
        assert analysis(trial)["stopping"]["met"] == due
        trial.assert_verifies()
    assert "warnings" not in analysis(new)
    [warning] = analysis(old)["warnings"]
    assert warning["code"] == "no_cohorts"
    assert "?cohort_days=7" in warning["message"]


def test_steering_is_the_papers_with_or_without_cohorts(with_and_without):
    new, old = (trial.posterior() | {"warnings": []} for trial in with_and_without)
    assert new == old
    assert "claims nothing" in new["purpose"]


def test_another_width_gives_what_a_design_with_it_would(with_and_without):
    new, old = with_and_without
    for own, other, width in ((new, old, 7), (old, new, 0)):
        due, found = analysis(own), analysis(other, cohort_days=width)
        assert found["cohort_days"] == width
        for part in ("efficacy", "comparisons"):
            for one, two in zip(found[part], due[part], strict=True):
                assert one["sequence"] == pytest.approx(two["sequence"])
                assert one["credible"] == pytest.approx(two["credible"])
        assert found["proportional_hazards"]["p_value"] == pytest.approx(
            due["proportional_hazards"]["p_value"]
        )
        assert spells(other, cohort_days=width) == spells(own)
        assert found["stopping"] == analysis(other)["stopping"]
    assert [one["code"] for one in analysis(new, cohort_days=28)["warnings"]] == ["other_cohorts"]
    refused(new.statistician.get("/analysis", cohort_days=-1), 422, "cohort_days")


def test_incidence_is_of_the_same_people_in_every_arm(new_trial):
    """The early are at ten times the risk and mostly on placebo. The vaccine does nothing."""
    trial = new_trial()
    for day, arm, people, cases in (
        ("2021-01-01", "placebo", 200, 40),
        ("2021-01-01", "vaccine_a", 50, 10),
        ("2021-02-01", "placebo", 50, 1),
        ("2021-02-01", "vaccine_a", 200, 4),
    ):
        ids = numbered(f"{day}-{arm}", people)
        enrol(trial.statistician, ids, day, arm=arm)
        infect(trial.statistician, ids[:cases], "2021-03-01")

    fair, crude = (analysis(trial, cohort_days=n)["cumulative_incidence"][-1] for n in (7, 0))

    risk = 55 / 500
    assert fair["incidence"] == pytest.approx({"placebo": risk, "vaccine_a": risk, "vaccine_b": 0})
    assert crude["incidence"] == pytest.approx(
        {"placebo": 41 / 250, "vaccine_a": 14 / 250, "vaccine_b": 0}
    )
    assert [one["estimable"] for one in analysis(trial)["efficacy"]] == [True, False]


def test_what_divides_a_cohort(new_trial):
    trial = new_trial(site_arms={"south": ARMS[:2]}, stopping={"best_arm": True})
    office, week = trial.statistician, (date(2021, 1, 7) - date(1970, 1, 1)).days // 7

    def join(who, day="2021-01-07", site="north"):
        enrol(office, [who], day, site=site, arm="placebo")

    join("eve", "2021-01-06")
    join("first")
    join("last", "2021-01-13")
    join("south", site="south")
    ok(office.post("/amendments", min_probability=0.1, reason="Changes no one's offer"))
    join("after-a-guard-rail")
    ok(
        office.post(
            "/amendments", open_arms=[{"name": "c", "share": 0.2, "participants": 9}], reason="New"
        )
    )
    join("after-an-opening")
    ok(office.post("/crossovers", participant_id="first", arm="vaccine_a", crossed_at="2021-01-09"))
    ok(office.post("/corrections", participant_id="south", site="north", reason="Moved house"))
    infect(office, ["eve", "first", "south"], "2021-02-01")

    assert cohorts(trial) == {
        ("eve", "placebo"): f"{week - 1}",
        ("first", "placebo"): f"{week}",
        ("last", "placebo"): f"{week}",
        ("after-a-guard-rail", "placebo"): f"{week}",
        ("south", "placebo"): f"{week} arms 0+1",
        ("after-an-opening", "placebo"): f"{week} arms 0+1+2+3",
        ("first", "vaccine_a"): f"{week} crossover arms 0+1+2+3",
    }
    trial.assert_verifies()


@pytest.mark.parametrize("resolution", ["day", "instant"])
def test_follow_up_ends_on_its_last_day_whatever_happens(new_trial, resolution):
    trial = new_trial(follow_up_days=10, resolution=resolution, stopping={"best_arm": True})
    office = trial.statistician
    enrol(office, ["last-day", "day-after", "crosser", "well"], "2021-01-01T09:00", arm="placebo")
    enrol(office, ["later"], "2021-01-05", arm="placebo")
    ok(
        office.post(
            "/crossovers", participant_id="crosser", arm="vaccine_a", crossed_at="2021-01-08"
        )
    )
    assert by_arm(trial.posterior(), "at_risk") == [4, 1, 0]

    infect(office, ["last-day"], "2021-01-11T23:30")
    infect(office, ["day-after", "crosser"], "2021-01-12T00:00")

    posterior = trial.posterior()
    assert by_arm(posterior, "infections") == [1, 0, 0]
    assert by_arm(posterior, "at_risk") == [1, 0, 0]
    at_risk = {one["day"]: one["at_risk"] for one in analysis(trial)["cumulative_incidence"]}
    assert at_risk["2021-01-12"] == {"placebo": 1, "vaccine_a": 0, "vaccine_b": 0}
    trial.assert_verifies()


def test_follow_up_must_outlast_the_onset_wait(service):
    body = {"id": "short", "arms": ARMS, "onset_days": 14, "follow_up_days": 14}
    assert refused(service.admin.post("/trials", body), 422)["code"] == "follow_up_within_onset"


def test_completing_and_dying_are_not_dropping_out(new_trial):
    trial, kinds = new_trial(), ["withdrew", "lost", "died", "completed"]
    enrol(trial.north, kinds)
    reports = [
        {"participant_id": kind, "withdrawn_at": "2021-02-01", "kind": kind} for kind in kinds
    ]
    assert [one["kind"] for one in ok(trial.north.post("/withdrawals", reports), 201)] == kinds

    def counts():
        total = ok(trial.monitor.get("/progress"))["total"]
        return total["withdrawn"], total["died"], total["completed"]

    assert counts() == (2, 1, 1)
    ok(trial.north.post("/withdrawals", participant_id="died", withdrawn_at="2021-02-01"), 200)
    refused(trial.north.post("/withdrawals", reports[1] | {"kind": "died"}), 409, "differs")
    ok(
        trial.north.post(
            "/corrections", participant_id="lost", withdrawal_kind="died", reason="Traced"
        )
    )
    assert counts() == (1, 2, 1)
    copy, exported = new_trial(), trial.statistician.get("/exports/participants.csv").content
    ok(copy.statistician.request("POST", "/imports", content=exported))
    assert ok(copy.monitor.get("/progress"))["total"] == ok(trial.monitor.get("/progress"))["total"]
    trial.assert_verifies()


def test_time_stops_when_the_trial_is_locked(new_trial):
    trial = new_trial(clock="live", stopping={"best_arm": True})
    enrol(trial.statistician, ["ill", "well"], "2021-01-01", arm="placebo")
    infect(trial.statistician, ["ill"], "2021-01-09")
    for action in ("close", "lock"):
        ok(trial.set_status(action))
    trial.assert_verifies()

    # As if it had been locked a month ago.
    trial.sql("UPDATE trials SET locked_at = locked_at - interval '30 days' WHERE {own}")

    then = (datetime.now(UTC) - timedelta(30)).date()
    found = analysis(trial)
    assert found["as_of"] == found["stopping"]["settled_until"] == then.isoformat()
    assert analysis(trial, as_of=then + timedelta(9)) == found
    assert int(spells(trial)[1]["stop"]) == (then - date(1970, 1, 1)).days
    assert "time of the lock" in trial.verification()["mismatch"]


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE risk_changes SET cohort = cohort + 1",
        "UPDATE risk_changes SET entry_days = entry_days + 1",
        "UPDATE risk_tables SET cohort = cohort + 1",
        "DELETE FROM risk_tables",
    ],
)
def test_verification_covers_the_cohorts(new_trial, change):
    trial = new_trial(stopping={"best_arm": True})
    enrol(trial.north, numbered("p", 4))
    infect(trial.north, ["p-0"], "2021-01-09")
    trial.assert_verifies()
    assert trial.sql(change + " WHERE cohort <> 0 AND {own}")
    assert not trial.verification()["ok"]
