"""Enrolling and allocating: once, by the stored probabilities, and in every state of a trial."""

import hmac
import math
from collections import Counter
from datetime import UTC, datetime

import psycopg
import pytest
from scipy.stats import chisquare

from plts.trials.allocation import draws
from tests.support.paths import DATA
from tests.support.trials import ARMS, by_arm, enrol, infect, numbered, ok, refused


def test_a_participant_is_randomised_once(new_trial):
    site = new_trial(clock="live").north
    enrolled = ok(site.post("/enrollments", participant_id="007"), 201)

    first = site.get("/allocate", participant_id="007")

    assert enrolled["site"] == "north"
    assert set(ok(first, 200)) == {"participant_id", "arm", "sequence", "allocated_at"}
    assert first.json()["arm"] in ARMS
    assert first.headers["cache-control"] == "no-store"
    assert site.get("/allocate", participant_id="007").content == first.content
    assert ok(site.post("/enrollments", participant_id="007"), 200) == enrolled
    assert ok(site.post("/enrollments", participant_id="007", allocate=True), 200) == first.json()


def test_a_typo_and_a_head_request_randomise_no_one(new_trial):
    trial = new_trial()
    ok(trial.north.post("/enrollments", participant_id="007", enrolled_at="2021-01-01"))

    refused(trial.north.get("/allocate", participant_id="7"), 404, "enrol them first")
    head = trial.north.request("HEAD", "/allocate", params={"participant_id": "007"})

    assert head.status_code == 405
    assert trial.sql("SELECT count(*) FROM allocations WHERE {own}") == [(0,)]


def test_ids_are_text(new_trial):
    trial = new_trial()
    ids = [
        "0",
        "7",
        "007",
        "a/b?c=d&e#f",
        "'; DROP TABLE audit; --",
        "名前",
        "%s :id",
        '"\\',
        "NULL",
    ]

    made = enrol(trial.north, ids)

    assert [one["participant_id"] for one in made] == ids
    assert [ok(trial.north.get("/allocate", participant_id=who)) for who in ids] == [
        {name: value for name, value in one.items() if name != "warnings"} for one in made
    ]
    trial.assert_verifies()


def test_two_spellings_of_one_accent_are_one_participant(new_trial):
    site = new_trial().north
    [made] = enrol(site, ["Jos\u00e9"])
    assert ok(site.get("/allocate", participant_id="Jose\u0301")) == made


def test_the_clock_decides_an_allocations_time(new_trial):
    [replayed] = enrol(new_trial().north, ["p"], "2021-03-01")
    site, before = new_trial(clock="live").north, datetime.now(UTC)
    [live] = enrol(site, ["p"], "2021-03-01")

    assert replayed["allocated_at"] == "2021-03-01T00:00:00Z"
    assert before <= datetime.fromisoformat(live["allocated_at"]) <= datetime.now(UTC)


def test_days_begin_in_the_trials_time_zone(new_trial):
    trial = new_trial(timezone="Pacific/Auckland")
    enrol(trial.north, ["same day", "next day"], "2021-01-01T08:00")

    infect(trial.north, ["same day"], "2021-01-01T10:59:00Z")
    assert trial.posterior()["events"] == 0
    infect(trial.north, ["next day"], "2021-01-01T11:00:00Z")
    assert trial.posterior()["events"] == 1


def test_the_database_itself_refuses_a_second_allocation(new_trial):
    trial = new_trial()
    enrol(trial.north, ["p"])
    copy = """
        INSERT INTO allocations SELECT trial, participant_id, crossover, source, arm, allocated_at,
            design_version, probabilities, sequence + 1, code, fit, draw, fallback, dated_apart
        FROM allocations WHERE {own}"""
    with pytest.raises(psycopg.errors.UniqueViolation):
        trial.sql(copy, as_superuser=True)


def test_only_a_statistician_gives_an_arm_and_it_is_marked(new_trial):
    trial = new_trial()
    body = {"participant_id": "p", "enrolled_at": "2021-01-01", "arm": "vaccine_b"}
    refused(trial.north.post("/enrollments", body), 403, "give an arm")

    made = ok(trial.statistician.post("/enrollments", body), 201)

    assert (made["arm"], made["external"], made["sequence"]) == ("vaccine_b", True, None)
    assert ok(trial.statistician.get("/allocate", participant_id="p")) == made
    refused(trial.statistician.post("/enrollments", body | {"arm": "placebo"}), 409, "allocation")
    refused(trial.statistician.post("/enrollments", body | {"arm": "x"}), 422, "Unknown arm")


def test_a_batch_refits_within_itself_as_single_calls_would(new_trial):
    trial = new_trial(policy="plts")
    enrol(trial.statistician, numbered("old", 5), arm="placebo")
    infect(trial.statistician, ["old-0"], "2021-02-01")

    enrol(trial.north, numbered("backdated", 4), "2021-01-15")
    enrol(trial.north, numbered("later", 4), "2021-02-01")

    fits = [one["fit"] for one in ok(trial.statistician.get("/allocations"))["allocations"]]
    assert fits == [1, 2, 3, 4, 5, 5, 5, 5]
    trial.assert_verifies()


def test_assignments_follow_the_stored_probabilities(new_trial):
    trial = new_trial(arms=["placebo", *"abcde"], power=0.2, min_probability=0.02)
    trial.load(DATA / "six_arms.csv")
    due = by_arm(trial.posterior(), "allocation_probability")

    counts = Counter(one["arm"] for one in enrol(trial.north, numbered("n", 10_000), "2022-01-01"))

    stored = ok(trial.statistician.get("/allocations", after=9_999))["allocations"][0]
    assert list(stored["probabilities"].values()) == due
    observed = [counts[arm] for arm in stored["probabilities"]]
    # The trial's secret is random, so the bar is one that chance passes all but never.
    assert chisquare(observed, [10_000 * share for share in due]).pvalue > 1e-7


def test_the_draw_is_a_keyed_hash_of_the_sequence(new_trial):
    trial = new_trial()
    enrol(trial.north, numbered("p", 3))
    [(secret,)] = trial.sql("SELECT secret FROM trials WHERE {own}")

    for one in ok(trial.statistician.get("/allocations"))["allocations"]:
        keyed = hmac.new(secret, f"draw:{one['sequence']}".encode(), "sha256").hexdigest()
        assert one["draw"] == (int(keyed[:16], 16) // 2**11) / 2**53
        assert one["arm"] == ARMS[int(one["draw"] * 3)]


def test_rounding_never_picks_an_arm_without_a_share():
    assert draws.pick([0.0, 0.5, 0.5 - 1e-15, 0.0], 1 - 2**-53) == 2
    assert draws.pick([0.0, 1.0], 0.0) == 1


@pytest.mark.parametrize("policy", ["ttplts", "plts", "dew", "rct"])
@pytest.mark.parametrize("arms", [2, 20])
def test_lopsided_trials_still_allocate(new_trial, policy, arms):
    names = numbered("arm", arms)
    trial = new_trial(arms=names, policy=policy, prior_sd=1000)
    assert by_arm(trial.posterior(), "allocation_probability") == pytest.approx([1 / arms] * arms)
    enrol(trial.statistician, numbered("sick", 300), arm=names[0])
    enrol(trial.statistician, numbered("well", 300), arm=names[1])

    for step, cases in enumerate((["sick-0"], numbered("sick", 300)[1:])):
        infect(trial.statistician, cases, f"2021-01-0{step + 2}")
        shares = by_arm(trial.posterior(), "allocation_probability")
        assert all(math.isfinite(share) and share >= 0 for share in shares)
        assert sum(shares) == pytest.approx(1)
        enrol(trial.north, [f"next-{step}"], "2021-02-01")
        ok(trial.statistician.get("/analysis"))
    trial.assert_verifies()


def test_participants_come_in_pages(new_trial):
    trial = new_trial()
    enrol(trial.north, numbered("n", 5))
    enrol(trial.south, numbered("s", 2))

    first = ok(trial.monitor.get("/participants", limit=4))
    second = ok(trial.monitor.get("/participants", limit=3, after=first["next"]))

    seen = [one["participant_id"] for one in first["participants"] + second["participants"]]
    assert seen == numbered("n", 5) + numbered("s", 2)
    assert second["next"] is None
    assert len(ok(trial.monitor.get("/participants", site="south"))["participants"]) == 2
