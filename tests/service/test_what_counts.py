"""A write counts, or its reply says that it does not and why."""

import csv

import pytest

from plts import Client
from tests.support.trials import (
    ARMS,
    by_arm,
    enrol,
    infect,
    numbered,
    ok,
    refused,
    send_file,
    warned,
)

ARM = {"share": 0.25, "participants": 2}


def amend(trial, **changes):
    return trial.statistician.post("/amendments", reason="Test", **changes)


def correct(caller, who, **changes):
    return caller.post("/corrections", participant_id=who, reason="Test", **changes)


def uncounted(trial):
    with Client(trial.service.url, trial.statistician.key) as client:
        return {one.participant_id: one.not_counted.code for one in client.uncounted_infections()}


def export(trial, name):
    return list(csv.DictReader(trial.statistician.get(f"/exports/{name}.csv").text.splitlines()))


def test_no_one_is_randomised_to_the_control_alone(new_trial):
    trial = new_trial(site_arms={"north": ARMS[:2]})
    reply = ok(amend(trial, close_arms=["vaccine_a"]))
    assert warned(reply) == ["cannot_randomise"]
    assert "'north'" in reply["warnings"][0]["message"]
    asked = trial.north.post("/enrollments", participant_id="a", allocate=True)
    assert refused(asked, 409)["code"] == "only_control_left"
    assert by_arm(trial.posterior(site="north"), "allocation_probability") == [0, 0, 0]
    assert not any("forced" in one for one in enrol(trial.south, numbered("s", 5)))
    ok(amend(trial, close_arms=["vaccine_b"]))
    refused(trial.south.post("/enrollments", participant_id="b", allocate=True), 409, "No vaccine")
    assert warned(trial.posterior())[0] == "cannot_randomise"


def test_a_look_that_leaves_only_the_control_is_kept(new_trial):
    rules = {"futility_margin": 0.3, "settling_days": 0, "close": ["futility"]}
    trial = new_trial(arms=ARMS[:2], stopping=rules, blinded=True)
    for arm in ARMS[:2]:
        enrol(trial.statistician, numbered(arm, 200), arm=arm)
    infect(trial.statistician, numbered("vaccine_a", 60), "2021-01-05")

    late = trial.north.post(
        "/enrollments", participant_id="a", enrolled_at="2021-01-09", allocate=True
    )

    assert refused(late, 409)["code"] == "no_arm_available"
    assert ok(trial.statistician.get("/designs"))[-1]["design"]["closed_arms"] == ["vaccine_a"]
    trial.assert_verifies()


def test_the_last_vaccine_is_given_as_forced(new_trial):
    trial = new_trial()
    assert warned(ok(amend(trial, close_arms=ARMS[:2]))) == ["allocations_forced"]
    [made] = enrol(trial.north, ["a"])
    assert (made["arm"], made["forced"]) == ("vaccine_b", True)
    assert export(trial, "allocations")[0]["forced"] == "1"


def test_a_finished_start_up_leaves_room_for_the_next(new_trial):
    trial = new_trial(control_share=0.3)
    for name in "cd":
        ok(amend(trial, open_arms=[{"name": name, **ARM}]), 201)
    refused(amend(trial, open_arms=[{"name": "e", **ARM}]), 422, "lower one")
    enrol(trial.statistician, numbered("c", 2), arm="c")
    ok(amend(trial, open_arms=[{"name": "e", **ARM}]), 201)
    assert by_arm(trial.posterior(), "allocation_probability")[-2:] == pytest.approx([0.25, 0.25])
    trial.assert_verifies()


def test_someone_randomised_by_hand_is_at_risk_from_then(new_trial):
    trial = new_trial(clock="live")
    office, by_hand = trial.statistician, {"participant_id": "a", "arm": "placebo"}
    ok(
        trial.north.post(
            "/enrollments", [{"participant_id": who, "enrolled_at": "2021-01-01"} for who in "ab"]
        )
    )
    refused(office.post("/enrollments", participant_id="a", allocated_at="2021-02-01"), 422, "arm")
    refused(office.post("/enrollments", by_hand | {"allocated_at": "2020-02-01"}), 422, "before")
    for status in (201, 200):
        made = ok(office.post("/enrollments", by_hand | {"allocated_at": "2021-02-01"}), status)
        assert made["allocated_at"].startswith("2021-02-01")
    refused(office.post("/enrollments", by_hand | {"allocated_at": "2021-02-02"}), 409)
    undated = office.post("/enrollments", participant_id="b", arm="placebo")
    assert warned(ok(undated)) == ["allocation_dated_at_enrolment"]
    infect(office, "ab", "2021-01-20")
    assert list(uncounted(trial)) == ["a"]

    refused(correct(trial.north, "b", allocated_at="2021-01-25"), 403)
    assert warned(ok(correct(office, "b", allocated_at="2021-01-25"))) == [
        "not_counted_before_allocation"
    ]
    ok(correct(office, "a", allocated_at="2021-01-05"), 201)
    assert list(uncounted(trial)) == ["b"]
    enrol(trial.north, ["drawn"])
    refused(correct(office, "drawn", allocated_at="2021-01-05"), 409, "made elsewhere")
    trial.assert_verifies()


def test_a_row_that_was_randomised_needs_its_arm(new_trial):
    trial = new_trial(blinded=True)
    for caller in (trial.north, trial.statistician):
        refused(send_file(caller, "id,randomised_on\na,2021-01-01"), 422, "a second time")
    enrol(trial.north, ["a"])
    own = trial.north.get("/exports/participants.csv").content
    assert ok(send_file(trial.north, own))["unchanged"] == 1
    assert ok(send_file(trial.north, "id,rfstdtc\nb,2021-01-01", map="enrolled_at=rfstdtc"))[
        "enrolled"
    ]


def test_each_reason_is_told_and_listed(new_trial):
    design = {"onset_days": 5, "follow_up_days": 30, "target_variants": ["omicron"]}
    reports = {
        "before_allocation": ("2021-01-01", "omicron"),
        "onset_wait": ("2021-01-06", "omicron"),
        "other_variant": ("2021-01-10", "delta"),
        "after_follow_up": ("2021-02-01", "omicron"),
        "excluded": ("2021-01-10", "omicron"),
        "duplicate": ("2021-01-10", "omicron"),
        "reinfection": ("2021-01-20", "omicron"),
        "not_randomised": ("2021-01-10", "omicron"),
    }
    due = {who: f"not_counted_{who}" for who in reports}
    batch = [
        {"participant_id": who, "infected_at": day, "variant": variant, "reinfection": True}
        for who, (day, variant) in reports.items()
    ]
    file = "id,infected_at,variant,reinfection\n" + "".join(
        f"{who},{day},{variant},yes\n" for who, (day, variant) in reports.items()
    )
    for by_file in (False, True):
        trial = new_trial(**design)
        enrol(trial.north, list(reports)[:-1])
        enrol(trial.north, ["not_randomised"], allocate=False)
        ok(correct(trial.north, "excluded", exclude="randomised_in_error"))
        ok(correct(trial.north, "duplicate", exclude="duplicate", duplicate_of="onset_wait"))
        first = trial.north.post(
            "/infections", participant_id="reinfection", infected_at="2021-01-07", variant="Omicron"
        )
        assert warned(ok(first)) == []
        for _ in ("the report", "its repeat"):
            if by_file:
                told = warned(ok(send_file(trial.north, file)))
            else:
                told = [
                    code
                    for one in ok(trial.north.post("/infections", batch))
                    for code in warned(one)
                ]
            assert told == list(due.values())
        assert uncounted(trial) == due
        assert trial.posterior()["events"] == 1
    page = ok(trial.statistician.get("/infections/uncounted", limit=7))
    assert (
        len(ok(trial.statistician.get("/infections/uncounted", after=page["next"]))["infections"])
        == 1
    )


def test_a_write_that_takes_a_case_out_of_the_model_says_so(new_trial):
    trial = new_trial()
    enrol(trial.north, "ab")
    infect(trial.north, "a", "2021-02-01")
    assert warned(ok(correct(trial.north, "a", exclude="duplicate", duplicate_of="b"))) == [
        "not_counted_duplicate"
    ]
    assert ok(trial.monitor.get("/progress"))["delays"] == []
    live = new_trial(clock="live")
    ok(live.north.post("/enrollments", participant_id="c", enrolled_at="2021-01-01"))
    infect(live.north, "c", "2021-02-01")
    assert warned(ok(live.north.get("/allocate", participant_id="c"))) == [
        "not_counted_before_allocation"
    ]
    left = live.north.post("/withdrawals", participant_id="c", withdrawn_at="2021-03-01")
    assert warned(ok(left)) == ["withdrawn_before_allocation"]


def test_a_variants_new_name_counts_earlier_reports_too(new_trial):
    trial = new_trial(target_variants=["omicron"], stopping={"best_arm": True}, blinded=True)
    enrol(trial.north, numbered("p", 6))
    for who, variant in (("p-0", "BA.2"), ("p-1", "delta")):
        ok(
            trial.north.post(
                "/infections", participant_id=who, infected_at="2021-01-09", variant=variant
            )
        )
    assert warned(ok(amend(trial, add_variants=["ba.2", "OMICRON"]), 201)) == [
        "reports_now_targets"
    ]
    ok(amend(trial, add_variants=["BA.2"]), 200)
    assert ok(trial.north.get("/trial"))["target_variants"] == ["omicron", "ba.2"]
    assert (trial.posterior()["events"], list(uncounted(trial))) == (1, ["p-1"])
    assert ok(trial.monitor.get("/progress"))["total"]["infected"] == 1
    enrol(trial.north, ["later"], "2021-02-01")
    ok(correct(trial.north, "p-0", retract="infection"))
    assert trial.posterior()["events"] == 0
    trial.assert_verifies()
    refused(amend(new_trial(), add_variants=["delta"]), 409, "every variant")


def test_exact_variants_keep_their_case(new_trial):
    trial = new_trial(target_variants=["omicron"], exact_variants=True)
    enrol(trial.north, "a")
    reply = trial.north.post(
        "/infections", participant_id="a", infected_at="2021-01-09", variant="Omicron"
    )
    assert warned(ok(reply)) == ["not_counted_other_variant"]


def test_a_retraction_finds_its_day_or_says_that_it_did_not(new_trial):
    trial = new_trial()
    enrol(trial.north, "a")
    infect(trial.north, "a", "2021-03-20T14:30")
    refused(
        correct(trial.north, "a", retract="infection", infection="2021-03-21"),
        409,
        "2021-03-20T14:30",
    )
    assert (
        ok(correct(trial.north, "a", retract="infection", infection="2021-03-20"), 201)[
            "infections"
        ]
        == []
    )
    again = correct(trial.north, "a", retract="infection", infection="2021-03-20")
    assert warned(ok(again, 200)) == ["nothing_changed"]
    refused(correct(trial.north, "a", retract="infection", infection="2021-03-21"), 409)
    assert warned(ok(correct(trial.north, "a", retract="withdrawal"), 200)) == ["nothing_changed"]


def test_the_looks_return_once_a_mistyped_year_is_corrected(new_trial):
    trial = new_trial(stopping={"best_arm": True})
    enrol(trial.north, "a", "2021-01-01")
    assert warned(enrol(trial.north, "b", "2031-01-02")[0]) == ["date_far_off"]
    ok(correct(trial.north, "b", enrolled_at="2021-01-02"))
    for who, day in (("c", "2021-01-03"), ("d", "2021-01-04")):
        enrol(trial.north, who, day)
        assert ok(trial.statistician.get("/analysis"))["stopping"]["last_look"] == day
    dates = [
        {row["participant_id"]: row["allocated_at"] for row in export(trial, name)}
        for name in ("participants", "allocations")
    ]
    assert dates[0] == dates[1]
    assert dates[0]["b"] == "2021-01-02"
    trial.assert_verifies()


def test_dates_that_can_hardly_be_true_are_warned_of(new_trial):
    trial = new_trial()
    enrol(trial.north, "ab")
    assert warned(ok(correct(trial.north, "a", enrolled_at="1926-01-01"))) == ["date_far_off"]
    assert warned(
        ok(trial.north.post("/infections", participant_id="b", infected_at="2031-01-01"))
    ) == ["date_far_off"]
    enrol(trial.north, "c", allocate=False)
    ok(trial.north.post("/withdrawals", participant_id="c", withdrawn_at="2021-01-05"))
    late = trial.statistician.post(
        "/enrollments", participant_id="c", arm="placebo", allocated_at="2021-01-09"
    )
    assert warned(ok(late)) == ["withdrawn_before_allocation"]


def test_a_wrong_year_of_an_allocation_made_by_hand_is_warned_of(new_trial):
    office = new_trial(clock="live").statistician

    def entered(who, **dates):
        return warned(ok(office.post("/enrollments", participant_id=who, arm="placebo", **dates)))

    assert entered("a", allocated_at="1926-12-01") == ["date_far_off"]
    ok(office.post("/corrections", participant_id="a", enrolled_at="2021-12-01", reason="Year"))
    assert entered("b", allocated_at="2021-12-02") == []
    assert entered("c", allocated_at="2012-12-02") == ["date_far_off"]
    assert entered("d", enrolled_at="2021-12-02", allocated_at="2025-12-02") == ["date_far_off"]
