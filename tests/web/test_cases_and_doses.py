"""Suspected cases, extra doses and late news, as sites and the statistician record them."""

import html
import re
from urllib.parse import parse_qsl, urlsplit

from tests.service.test_one_validator import record
from tests.support.trials import enrol, ok
from tests.web.console import cells_of, error_beside, words

WHO, WHY = {"participant_id": "p"}, {"reason": "As the source has it"}


def links_to(page, form):
    """The query of each link to one of a record's forms."""
    found = re.findall(rf'href="(/console/participant/{form}\?[^"]*)"', page.text)
    return [dict(parse_qsl(urlsplit(html.unescape(one)).query)) for one in found]


def test_a_suspected_case_is_listed_until_its_result_and_is_never_called_infected(
    new_trial, console
):
    trial = new_trial(blinded=True)
    enrol(trial.north, ["p"])
    nurse, pharmacist = console(trial.north), console(trial.pharmacist)
    for day in ("2021-02-01", "2021-02-10"):
        case = {"infected_at": day, "status": "suspected", "severe": "yes"}
        page = nurse.post("/participant/infection", case, **WHO)
    assert re.search(r"Suspected case 10 Feb 2021 Reported [^.]*\. Severe", words(page))
    assert "is still suspected" in words(nurse.get("/participant/infection", **WHO))
    assert "1 Feb 2021" in cells_of(nurse.get("/suspected"), "Participants")[0][2]
    assert "Suspected cases2" in words(console(trial.monitor).get("/progress"))
    for path in ("/participants", "/participant"):
        assert "suspected" not in pharmacist.get(path, **WHO).text.lower()

    first, second = links_to(page, "reject-infection")
    page = nurse.post("/participant/reject-infection", first | WHY, **WHO)
    assert "Rejected case 1 Feb 2021" in words(page)
    assert "Infected" not in words(page)
    assert cells_of(nurse.get("/participants"), "Participants")[0][1] == "Randomised suspected case"

    page = nurse.post("/participant/confirm-infection", second | WHY, **WHO)
    assert re.search(r"Infected 10 Feb 2021 Reported [^.]*\. Confirmed\. Severe", words(page))
    assert "No suspected case is open" in words(nurse.get("/suspected"))
    assert re.search(
        'name="severe".* checked', nurse.get("/participant/correct-severity", **second).text
    )
    nurse.post("/participant/correct-severity", second | WHY, **WHO)
    nurse.post("/participant/correct-status", first | WHY | {"status": "suspected"}, **WHO)
    cases = [(one["status"], one["severe"]) for one in record(trial)["infections"]]
    assert cases == [("suspected", True), ("confirmed", False)]


def test_a_dose_is_recorded_twice_only_on_purpose_and_each_can_be_taken_back(new_trial, console):
    trial = new_trial()
    enrol(trial.north, ["p"])
    nurse = console(trial.north)

    def give(day, number=1, **more):
        return nurse.post("/participant/dose", {"number": number, "given_at": day} | more, **WHO)

    give("2021-01-02")
    refusal = give("2021-01-03")
    assert "tick “This dose was given a second time”" in error_beside(refusal, "given_at")
    assert "<span>This dose was given a second time.</span>" in refusal.text
    assert len(record(trial)["doses"]) == 1

    give("2021-01-02", again="yes", time="15:00")
    page = give("2021-01-09", number=2)
    assert words(page).count("This dose is recorded twice") == 2
    assert re.search("Dose 2 9 Jan 2021 ?Beyond the schedule", words(page))
    _, repeated, beyond = links_to(page, "retract-dose")
    moved = nurse.post(
        "/participant/correct-dose", beyond | WHY | {"given_at": "2021-01-10"}, **WHO
    )
    assert "Dose 2 10 Jan 2021" in words(moved)
    for which in (repeated, repeated, beyond):
        nurse.post("/participant/retract-dose", which | WHY, **which)
    assert [one["given_at"] for one in record(trial)["doses"]] == ["2021-01-02T00:00:00Z"]


def test_an_outside_vaccine_ends_follow_up_and_shows_in_progress(new_trial, console):
    trial = new_trial()
    enrol(trial.north, ["p"])
    left = {"withdrawn_at": "2021-01-31", "kind": "outside_vaccine"}
    page = console(trial.north).post("/participant/withdrawal", left, **WHO)
    assert "had a vaccine outside the trial on 31 Jan 2021" in words(page)
    assert "Dropped out0Outside vaccine1" in words(console(trial.monitor).get("/progress"))


def test_only_the_statistician_is_offered_the_unlock(new_trial, console):
    trial = new_trial()
    for action in ("close", "lock"):
        ok(trial.set_status(action))
    admin, office = console(trial.service.admin), console(trial.statistician)
    path = f"/trials/{trial.id}/status/unlock"
    assert path not in admin.get(f"/trials/{trial.id}").text
    assert admin.get(path).status_code == 403
    assert path in office.get("/design").text
    assert error_beside(office.post(path, {"confirmed": "yes"}), "reason")
    assert "The trial is closed" in words(office.post(path, WHY | {"confirmed": "yes"}))
    assert "Trial unlocked Reason: As the source" in words(office.get("/audit"))
