"""Putting back through the console what a restore has lost."""

from tests.service.test_putting_back import mark_restored, offers
from tests.support.trials import ok
from tests.web.console import words

AGREED = {"confirmed": "yes", "reason": "Again"}


def test_a_hold_and_the_slips_around_it_go_back_with_their_times(new_trial, console):
    trial = new_trial(policy="rct")
    page, holds = console(trial.statistician), f"/trials/{trial.id}"
    assert "first made" not in words(page.get(f"{holds}/hold/arm"))
    mark_restored(trial)
    page.post(f"{holds}/hold/arm", AGREED | {"arm": "vaccine_a", "made_at": "2021-01-10T09:30"})
    [hold] = ok(trial.statistician.get("/holds"))
    page.post(f"{holds}/holds/{hold['id']}/lift", AGREED | {"made_at": "2021-01-10T15:00"})
    for time in ("09:00", "12:00", "16:00"):
        slip = {"participant_id": time, "arm": "placebo", "allocated_at": "2021-01-10"}
        page.post("/enrol/elsewhere", AGREED | slip | {"time": time})
    assert offers(trial) == {
        "09:00": (0b111, "design"),
        "12:00": (0b101, "design"),
        "16:00": (0b111, "design"),
    }
    later = {"allocated_at": "2021-01-10", "time": "10:00"}
    page.post("/participant/correct-allocation", AGREED | later, participant_id="09:00")
    assert offers(trial)["09:00"] == (0b101, "design")
    trial.assert_verifies()


def test_the_recovery_of_a_closed_trial_can_be_ended(new_trial, console):
    trial = new_trial()
    page = console(trial.statistician)
    mark_restored(trial)
    assert "Resume the trial" in words(page.post("/recovery/end", AGREED))
    ok(trial.set_status("close"))
    assert "End the recovery" in words(page.get("/recovery"))
    assert "nothing to recover" in words(page.post("/recovery/end", AGREED))
    assert ok(trial.statistician.get("/trial"))["status"] == "closed"


def test_a_closing_can_be_repeated_with_the_right_time(new_trial, console):
    trial = new_trial(policy="rct", timezone="Asia/Kolkata")
    page, slip = console(trial.statistician), {"participant_id": "p", "arm": "vaccine_a"}
    mark_restored(trial)
    assert "(Asia/Kolkata) is lost" in words(page.get("/recovery"))
    ok(trial.statistician.post("/enrollments", slip | {"allocated_at": "2021-01-10"}))
    for made_at, source in (("2021-01-10T09:00", "guess"), ("2021-01-11T09:00", "design")):
        assert 'value="placebo"' in page.get("/design/close-arms").text
        closing = AGREED | {"close_arms": "placebo", "made_at": made_at}
        if source == "design":
            assert "tick the box below" in words(page.post("/design/close-arms", closing))
            closing["redate"] = "yes"
        page.post("/design/close-arms", closing)
        assert offers(trial)["p"] == (0b111, source)
