"""Lose the end of a history and put it back: all is as before, or plts says what it cannot know."""

import random
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import pytest

from plts.store.database import Database
from plts.trials import recovery
from plts.trials.access import ADMINISTRATOR
from plts.trials.allocation.looks import take_due_looks
from plts.trials.ledger.transaction import open_ledger
from plts.trials.life_cycle import trial_number
from tests.support.trials import ARMS, enrol, infect, numbered, ok, refused, send_file, warned

CHANGES = [
    {"close_arms": ["placebo"]},
    {"close_arms": ["vaccine_a"]},
    {"site_arms": {"north": ["placebo", "vaccine_b"]}},
    {"open_arms": [{"name": "vaccine_c", "share": 0.3, "participants": 9}]},
]


def day(number):
    return str(date(2021, 1, 7) + timedelta(number))


def mark_restored(trial):
    with closing(Database(trial.service.database_url)) as database:
        number = trial_number(database, ADMINISTRATOR, trial.id)
        with open_ledger(database, ADMINISTRATOR, number) as ledger:
            recovery._mark(ledger)


def results(trial):
    office = trial.statistician
    due = ok(office.get("/participants", state="crossover_due", limit=1000))["participants"]
    return office.get("/exports/spells.csv").text, [one["participant_id"] for one in due]


def history(new_trial, rng):
    """A trial, its twin as a backup left it, and the requests that put back the rest."""
    trial, restored = new_trial(policy="rct"), new_trial(policy="rct")
    office, slips, amendments = trial.statistician, [], []
    enrol(office, numbered("kept", 12), day(0), site="north")
    ok(send_file(restored.statistician, office.get("/exports/participants.csv").text))
    mark_restored(restored)
    for when, change in zip(
        (2, 4, 6), [CHANGES[0], *rng.sample(CHANGES[1:], 1), None], strict=True
    ):
        for site in ("north", "south"):
            for made in enrol(office, numbered(f"{site}-{when}", 6), day(when - 1), site=site):
                slip = {name: made[name] for name in ("participant_id", "arm", "allocated_at")}
                slips.append(("/enrollments", slip | {"site": site}))
        if change:
            change = rng.choice([change, CHANGES[1]]) if when == 4 else change
            ok(office.post("/amendments", reason="Advice", **change))
            amendments.append(("/amendments", change | {"reason": "Again", "made_at": day(when)}))
    return trial, restored, slips, amendments


@pytest.mark.parametrize("seed", range(4))
def test_slips_and_amendments_in_any_order_give_the_same_cohorts_and_lists(new_trial, seed):
    rng = random.Random(seed)
    trial, restored, slips, amendments = history(new_trial, rng)
    waiting = rng.sample(slips, len(slips))
    for place, amendment in zip(rng.sample(range(37), 2), amendments, strict=True):
        waiting.insert(place, amendment)
    for route, body in waiting:
        # A slip for an arm that has yet to be opened again is refused, and waits.
        if (reply := restored.statistician.post(route, body)).status_code == 422:
            assert body["arm"] not in ARMS, reply.text
            waiting.append((route, body))
        else:
            ok(reply, 201)
    case = {"participant_id": "kept-0", "infected_at": day(20)}
    for one in (trial, restored):
        ok(one.statistician.post("/infections", case))
    assert results(restored) == results(trial)
    assert "offers_guessed" not in warned(ok(restored.statistician.get("/analysis")))
    restored.assert_verifies()


def test_an_amendment_without_its_time_is_said_to_leave_a_doubt(new_trial):
    trial, restored, slips, amendments = history(new_trial, random.Random(0))
    office, (route, dated) = restored.statistician, amendments[0]
    refused(trial.statistician.post(route, dated), 409, "after a restore")
    assert "amendment_undated" in warned(ok(office.post(route, dated | {"made_at": None})))
    assert warned(ok(office.post(*slips[0]))) == ["offer_not_known"]
    assert "offers_guessed" in warned(ok(office.get("/analysis")))
    for route, body in (*amendments, *slips[1:]):
        ok(office.post(route, body), 201)
    ok(office.post(*amendments[0]), 200)
    assert "offers_guessed" not in warned(ok(office.get("/analysis")))
    assert results(restored) == results(trial)
    restored.assert_verifies()


def test_a_live_trial_takes_a_late_slip_and_no_time_outside_the_loss(new_trial):
    trial = new_trial(clock="live", policy="rct")
    office, own = trial.statistician, f"/trials/{trial.id}/status"
    before, closed_at, after = (datetime.now(UTC).isoformat() for _ in range(3))
    mark_restored(trial)
    closing = {"close_arms": ["placebo"], "reason": "Again"}
    in_another_zone = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
    for slip in ("2001-01-01", "2101-01-01", in_another_zone):
        refused(office.post("/amendments", closing | {"made_at": slip}), 422, "Check the date")
    ok(office.post("/amendments", closing | {"made_at": closed_at}), 201)
    ok(office.post(own, action="resume", reason="All in, we think"))
    ok(office.post("/amendments", close_arms=["vaccine_b"], reason="New advice"), 201)
    ok(office.post(own, action="close", reason="Full"))
    for who, at in (("before", before), ("after", after)):
        late = office.post("/enrollments", participant_id=who, arm="vaccine_a", allocated_at=at)
        assert warned(ok(late, 201)) == []
    assert trial.sql("SELECT participant_id, offer FROM allocations WHERE {own} ORDER BY 1") == [
        ("after", 0b110),
        ("before", 0b111),
    ]
    older = {"participant_id": "older", "arm": "placebo", "allocated_at": "2021-01-01"}
    refused(office.post("/enrollments", older), 409, "closed")
    trial.assert_verifies()


def test_a_hold_that_is_put_back_bears_on_the_doses_of_its_time(new_trial):
    trial = new_trial(clock="live")
    office = trial.statistician
    ok(office.post("/enrollments", [{"participant_id": x, "allocate": True} for x in "ab"]))
    placed, given, lifted = (datetime.now(UTC).isoformat() for _ in range(3))
    mark_restored(trial)
    ok(office.post("/doses", participant_id="a", number=1, given_at=given))
    hold = ok(office.post("/holds", reason="Review", made_at=placed), 201)
    assert warned(hold) == ["doses_not_judged_again"]
    lift = f"/holds/{hold['id']}/lift"
    refused(office.post(lift, reason="Clear", made_at=placed[:10]), 422, "before the hold")
    ok(office.post(lift, reason="Clear", made_at=lifted), 201)
    dose = ok(office.post("/doses", participant_id="b", number=1, given_at=given))
    assert dose["held_by"] == "trial"
    trial.assert_verifies()


def test_a_closed_trial_is_in_recovery_until_its_statistician_closes_it_again(new_trial):
    trial = new_trial()
    mark_restored(trial)
    for _ in range(2):
        assert ok(trial.set_status("close"))["lost_since"]
    ended = trial.statistician.post(f"/trials/{trial.id}/status", action="close", reason="All in")
    assert ok(ended)["lost_since"] is None
    trial.assert_verifies()


def test_a_slip_rejoins_its_cohort_under_updates_by_cohort(new_trial):
    trial = new_trial(update="cohort", policy="plts")
    office = trial.statistician
    enrol(office, ["kept"], day(0))
    mark_restored(trial)
    ok(office.post("/enrollments", participant_id="lost", arm="placebo", allocated_at=day(1)))
    rows = [line.split(",") for line in office.get("/exports/participants.csv").text.splitlines()]
    offers = {row[rows[0].index("arms_on_offer")] for row in rows[1:]}
    assert [" part " in one for one in offers] == [True]


def test_a_trial_that_was_restored_as_a_draft_waits_for_its_slips(service, new_trial):
    ok(service.admin.post("/drafts", id="restored-draft", arms=ARMS, clock="replay"))
    trial = type(new_trial())(service, "restored-draft")
    office, own = trial.statistician, "/trials/restored-draft"
    mark_restored(trial)
    fingerprint = ok(office.get(f"{own}/review"))["fingerprint"]
    approved = ok(office.post(f"{own}/approval", fingerprint=fingerprint))
    assert (approved["status"], bool(approved["lost_since"])) == ("paused", True)
    refused(office.post("/enrollments", participant_id="p", allocate=True), 409, "paused")
    ok(office.post("/enrollments", participant_id="p", arm="placebo", allocated_at=day(0)), 201)
    assert ok(office.post(f"{own}/status", action="resume", reason="All in"))["lost_since"] is None
    trial.assert_verifies()


def slips_of(allocations, **more):
    names = ("participant_id", "code", "arm", "allocated_at")
    return [{name: one[name] for name in names if one.get(name)} | more for one in allocations]


def by_hand(arms, at):
    return [
        {"participant_id": f"{arm}-{number}", "site": "north", "arm": arm, "allocated_at": at}
        for arm in arms
        for number in range(2)
    ]


def offers(trial):
    found = "SELECT participant_id, offer, offer_from FROM allocations WHERE {own}"
    return {who: (offer, source) for who, offer, source in trial.sql(found)}


CLOSING = {"close_arms": ["placebo"], "reason": "Again"}


def due_at_north(trial):
    due = ok(trial.north.get("/participants", state="crossover_due"))["participants"]
    return {one["participant_id"] for one in due}


def test_a_slip_on_a_closed_arm_shows_in_no_blinded_list_or_entry(new_trial):
    """The closing is dated too early, so the control's slips alone are in conflict with it."""
    trial = new_trial(blinded=True, policy="rct")
    office, slips = trial.statistician, by_hand(ARMS, day(3))
    everyone = {one["participant_id"] for one in slips}
    mark_restored(trial)
    ok(office.post("/enrollments", slips))
    early = ok(office.post("/amendments", CLOSING | {"made_at": day(2)}))
    assert "(2 in all). The first are: placebo-0, placebo-1." in early["warnings"][0]["message"]
    entries = ok(trial.monitor.get("/audit", action="correct"))["entries"]
    assert {one["participant_id"] for one in entries} == everyone
    assert {who for who, (offer, _) in offers(trial).items() if offer & 1} < everyone
    assert due_at_north(trial) == set()
    assert "slips_not_on_offer" in warned(ok(office.get("/analysis")))
    assert "slips_in_conflict" not in warned(ok(trial.set_status("pause")))
    resumed = office.post(f"/trials/{trial.id}/status", action="resume", reason="All in")
    assert warned(ok(resumed)) == ["slips_in_conflict"]
    for arm in ARMS:
        late = {"participant_id": f"late-{arm}", "site": "north", "arm": arm}
        reply = ok(office.post("/enrollments", late | {"allocated_at": day(3)}))
        assert ("slip_in_conflict" in warned(reply)) == (arm == "placebo")
        assert due_at_north(trial) == set()
    mended = ok(office.post("/amendments", CLOSING | {"made_at": day(4), "redate": True}))
    assert "slips_in_conflict" not in warned(mended)
    assert due_at_north(trial) == everyone | {f"late-{arm}" for arm in ARMS}
    trial.assert_verifies()


def test_a_doubt_about_one_slip_makes_no_later_one_due(new_trial):
    trial = new_trial(blinded=True, policy="rct")
    office, doubtful = trial.statistician, by_hand(ARMS[:2], day(3))
    mark_restored(trial)
    ok(office.post("/amendments", CLOSING | {"made_at": day(3)}))
    ok(office.post("/enrollments", doubtful + by_hand(["vaccine_b"], day(4))))
    ok(office.post(f"/trials/{trial.id}/status", action="resume", reason="All in"))
    assert due_at_north(trial) == {one["participant_id"] for one in doubtful}
    assert {offers(trial)[one["participant_id"]] for one in doubtful} == {(0b111, "guess")}


@pytest.mark.parametrize("first_time", [None, day(1)])
def test_a_hold_that_was_put_back_can_be_given_the_right_time(new_trial, first_time):
    trial = new_trial(policy="rct")
    office, hold = trial.statistician, {"arm": "vaccine_a", "reason": "A signal"}
    mark_restored(trial)
    placed = ok(office.post("/holds", hold | {"made_at": first_time}), 201)
    assert ("hold_undated" in warned(placed)) == (first_time is None)
    ok(office.post("/enrollments", by_hand(["placebo"], day(3)) + by_hand(["vaccine_b"], day(6))))
    again = hold | {"made_at": day(5)}
    refused(office.post("/holds", again), 409, "put back already")
    for status in (201, 200):
        assert ok(office.post("/holds", again | {"redate": True}), status)["id"] == placed["id"]
    assert {*offers(trial).values()} == {(0b111, "design"), (0b101, "design")}
    assert [one["placed_at"][:10] for one in ok(office.get("/holds"))] == [day(5)]
    trial.assert_verifies()


def test_a_corrected_date_takes_a_slip_to_the_other_side_of_an_amendment(new_trial):
    trial = new_trial(policy="rct")
    office = trial.statistician
    mark_restored(trial)
    ok(office.post("/amendments", CLOSING | {"made_at": day(5)}))
    ok(office.post("/enrollments", by_hand(["vaccine_a"], day(7))))
    ok(office.post("/corrections", participant_id="vaccine_a-0", enrolled_at=day(3), reason="Slip"))
    assert offers(trial) == {"vaccine_a-0": (0b111, "design"), "vaccine_a-1": (0b110, "design")}
    trial.assert_verifies()


@pytest.mark.parametrize(
    ("made_at", "allocated_at", "is_sure"),
    [
        ("2021-01-10T09:30:20Z", "2021-01-10T09:30:40Z", True),
        ("2021-01-10T09:30:20Z", "2021-01-10T09:31Z", True),
        ("2021-01-10T09:30:20Z", "2021-01-10T09:30Z", False),
        ("2021-01-10T09:30:20Z", "2021-01-10", False),
        ("2022-01-10", "2021-01-12", False),
    ],
)
def test_times_that_leave_the_order_open_are_said_to(new_trial, made_at, allocated_at, is_sure):
    trial = new_trial(policy="rct")
    mark_restored(trial)
    ok(trial.statistician.post("/amendments", CLOSING | {"made_at": made_at}))
    reply = ok(trial.statistician.post("/enrollments", by_hand(["vaccine_a"], allocated_at)[0]))
    assert ("offer_not_known" not in warned(reply)) == is_sure


def test_a_mistyped_year_is_noticed_in_an_amendment_and_in_a_slip(new_trial):
    replay, live = new_trial(), new_trial(clock="live")
    enrol(replay.north, ["kept"], day(0))
    for trial in (replay, live):
        mark_restored(trial)
    early = CLOSING | {"made_at": "2020-01-10"}
    refused(replay.statistician.post("/amendments", early), 422, "before the trial's first record")
    last_month = str(datetime.now(UTC).date() - timedelta(30))
    reply = ok(live.statistician.post("/enrollments", by_hand(["placebo"], last_month)[0]))
    assert "outside_the_lost_time" in warned(reply)


def test_a_replays_hold_that_is_put_back_leaves_earlier_doses_alone(new_trial):
    trial = new_trial()
    office = trial.statistician
    enrol(trial.north, ["early", "late"], day(0))
    mark_restored(trial)
    ok(office.post("/holds", site="north", reason="Fridge", made_at=day(3)), 201)
    held = [
        ok(office.post("/doses", participant_id=who, number=1, given_at=day(when))).get("held_by")
        for who, when in (("early", 1), ("late", 4))
    ]
    assert held == [None, "site"]
    trial.assert_verifies()


def test_a_file_of_holds_divides_the_lost_cohorts_as_the_holds_did(new_trial):
    trial, restored = (new_trial(clock="live", policy="rct") for _ in range(2))
    office, made = trial.statistician, []

    def allocate(who):
        made.append(ok(office.post("/enrollments", participant_id=who, allocate=True)))

    allocate("before")
    hold = ok(office.post("/holds", arm="vaccine_a", reason="A signal"))
    allocate("during")
    ok(office.post(f"/holds/{hold['id']}/lift", reason="Cleared"))
    allocate("after")
    mark_restored(restored)
    ok(restored.statistician.post("/enrollments", slips_of(made)))
    ok(send_file(restored.statistician, office.get("/exports/holds.csv").text))
    assert offers(restored) == {
        "before": (0b111, "design"),
        "during": (0b101, "design"),
        "after": (0b111, "design"),
    }
    restored.assert_verifies()


def test_no_rule_closes_an_arm_while_only_some_cases_are_back(new_trial):
    rules = {"efficacy_margin": 0.0, "settling_days": 3, "close": ["efficacy"]}
    trial = new_trial(arms=ARMS[:2], clock="live", policy="rct", stopping=rules)
    office, (enrolled, ill) = (
        trial.statistician,
        (datetime.now(UTC).date() - timedelta(n) for n in (30, 10)),
    )
    mark_restored(trial)
    people = {arm: numbered(arm, 100) for arm in ARMS[:2]}
    slip = {"allocated_at": str(enrolled)}
    slips = [slip | {"participant_id": who, "arm": arm} for arm in people for who in people[arm]]
    ok(office.post("/enrollments", slips))
    infect(office, people["placebo"][:20], str(ill))

    def closed_after_a_look():
        with closing(Database(trial.service.database_url)) as database:
            take_due_looks(database)
        return ok(office.get("/designs"))[-1]["design"].get("closed_arms", [])

    assert closed_after_a_look() == []
    ok(office.post(f"/trials/{trial.id}/status", action="resume", reason="All in"))
    assert closed_after_a_look() == ["placebo"]


def hold_and_lift(office, placed, lifted=None):
    hold = ok(office.post("/holds", arm="vaccine_a", reason=f"Day {placed}", made_at=day(placed)))
    if lifted is None:
        return hold
    return ok(office.post(f"/holds/{hold['id']}/lift", reason="Clear", made_at=day(lifted)))


def one_slip_on(office, *days):
    slip = {"site": "north", "arm": "vaccine_b"}
    slips = [slip | {"participant_id": str(x), "allocated_at": day(x)} for x in days]
    ok(office.post("/enrollments", slips))


def test_a_hold_that_is_remembered_after_a_later_closing_takes_its_place(new_trial):
    trial = new_trial(policy="rct")
    office = trial.statistician
    mark_restored(trial)
    ok(office.post("/amendments", CLOSING | {"made_at": day(6)}))
    one_slip_on(office, 1, 3, 5, 7)
    assert "amendments_out_of_order" not in warned(hold_and_lift(office, 2, 4))
    hold_and_lift(office, 2, 4)
    assert len(ok(office.get("/holds"))) == 1
    expected = {"1": 0b111, "3": 0b101, "5": 0b111, "7": 0b110}
    assert offers(trial) == {who: (offer, "design") for who, offer in expected.items()}
    trial.assert_verifies()


@pytest.mark.parametrize("holds", [[(6, None), (2, 4)], [(2, 6), (4, 8)]])
def test_holds_on_one_arm_whose_order_matters_are_said_to_leave_a_doubt(new_trial, holds):
    trial = new_trial(policy="rct")
    mark_restored(trial)
    one_slip_on(trial.statistician, 3, 7)
    *_, last = (hold_and_lift(trial.statistician, *times) for times in holds)
    assert "amendments_out_of_order" in warned(last)
    assert {source for _, source in offers(trial).values()} == {"guess"}


def test_a_replays_amendment_that_is_dated_by_the_real_clock_leaves_a_doubt(new_trial):
    trial = new_trial(policy="rct")
    office, now = trial.statistician, datetime.now(UTC)
    mark_restored(trial)
    ok(office.post("/amendments", CLOSING | {"made_at": now.isoformat()}))
    slip = by_hand(["vaccine_a"], str(now.date() - timedelta(30)))[0]
    assert "offer_not_known" in warned(ok(office.post("/enrollments", slip)))


def test_a_slip_keeps_its_own_time_and_can_be_given_one(new_trial):
    trial = new_trial(policy="rct")
    office, today = trial.statistician, day(3)
    for who, at in (("timed", today), ("untimed", f"{today}T09:00Z")):
        ok(office.post("/enrollments", participant_id=who, enrolled_at=at))
    mark_restored(trial)
    ok(office.post("/amendments", CLOSING | {"made_at": f"{today}T10:00Z"}))
    for who, at in (("timed", f"{today}T11:00Z"), ("untimed", today)):
        ok(office.post("/enrollments", participant_id=who, arm="vaccine_a", allocated_at=at))
    assert offers(trial) == {"timed": (0b110, "design"), "untimed": (0b111, "guess")}
    mend = {"participant_id": "untimed", "allocated_at": f"{today}T11:00Z", "reason": "The slip"}
    ok(office.post("/corrections", mend))
    assert offers(trial)["untimed"] == (0b110, "design")
    trial.assert_verifies()


def test_an_export_that_disagrees_with_the_slips_is_warned_of(new_trial):
    trial, restored, slips, amendments = history(new_trial, random.Random(1))
    office, export = restored.statistician, trial.statistician.get("/exports/participants.csv").text
    ok(office.post("/enrollments", [body for _, body in slips]))
    assert "offer_in_file_differs" in warned(ok(send_file(office, export)))
    for route, body in amendments:
        ok(office.post(route, body))
    dry_run = ok(send_file(office, export, dry_run=True))
    assert (warned(dry_run), dry_run["preview"][0]["arms_on_offer"]) == ([], "0+1+2")


def test_a_change_that_was_made_twice_is_not_taken_for_a_new_time(new_trial):
    trial = new_trial(policy="rct")
    office = trial.statistician
    mark_restored(trial)

    def stock(arms, when):
        return office.post("/amendments", site_arms={"north": arms}, reason="X", made_at=day(when))

    short = ["placebo", "vaccine_b"]
    assert "repeat_changed_nothing" in warned(ok(stock(None, 4), 200))
    ok(stock(short, 6))
    refused(stock(short, 2), 409, "first repeat the change that came between")
    ok(stock(None, 4))
    ok(stock(short, 2))
    one_slip_on(office, 1, 3, 5, 7)
    expected = {"1": 0b111, "3": 0b101, "5": 0b111, "7": 0b101}
    assert offers(trial) == {who: (offer, "design") for who, offer in expected.items()}


def test_a_corrected_enrolment_leaves_a_live_trials_slip_where_it_was(new_trial):
    trial = new_trial(clock="live", policy="rct")
    office = trial.statistician
    closed_at, at = datetime.now(UTC), datetime.now(UTC)
    mark_restored(trial)
    ok(office.post("/amendments", CLOSING | {"made_at": closed_at.isoformat()}))
    ok(office.post("/enrollments", by_hand(["vaccine_a"], at.isoformat())[0]))
    before, yesterday = results(trial), str(at.date() - timedelta(1))
    mend = {"participant_id": "vaccine_a-0", "enrolled_at": yesterday, "reason": "The form"}
    ok(trial.north.post("/corrections", mend))
    assert results(trial) == before
    trial.assert_verifies()


def test_a_slip_without_its_site_is_warned_of(new_trial):
    trial = new_trial()
    enrol(trial.north, ["kept"], day(0))
    mark_restored(trial)
    slip = {"participant_id": "lost", "arm": "placebo", "allocated_at": day(1)}
    assert warned(ok(trial.statistician.post("/enrollments", slip))) == ["slip_without_site"]
