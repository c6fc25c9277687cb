"""What sites do: enrol, report, correct, cross over and upload."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.trials import enrol, infect, numbered, ok
from tests.web.console import error_beside, words

YES = {"confirmed": "yes"}
BEFORE = "This person was randomised before"


def record(trial, who):
    return ok(trial.statistician.get("/participant", participant_id=who))


def test_only_the_request_that_allocated_shows_a_new_allocation(new_trial, console):
    trial = new_trial(clock="live")
    nurses = [console(trial.north) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        slips = list(pool.map(lambda n: n.post("/enrol/confirm", YES, participant_id="7"), nurses))
    assert sorted(BEFORE in words(slip) for slip in slips) == [False, True, True, True]
    assert all(record(trial, "7")["allocation"]["arm"] in slip.text for slip in slips)
    for nurse in nurses:
        assert BEFORE in words(nurse.get("/slip", participant_id="7"))
    assert BEFORE in words(nurses[0].get("/enrol/confirm", participant_id=" 7 "))
    assert trial.assert_verifies()["allocations"] == 1


def test_enrolling_first_and_randomising_later(new_trial, console):
    trial = new_trial(clock="live")
    nurse, who = console(trial.north), {"participant_id": "Zoë/7 & co"}
    assert "Tick this" in error_beside(nurse.post("/enrol/confirm", **who), "confirmed")
    assert "not yet randomised" in words(nurse.post("/enrol/confirm", YES | {"later": "y"}, **who))
    assert "enrolled before" in words(nurse.get("/enrol/confirm", **who))
    assert record(trial, who["participant_id"])["allocation"] is None
    assert "Randomised. Print" in words(nurse.post("/enrol/confirm", YES, **who))


def test_an_id_of_another_site_or_a_paused_trial_randomises_no_one(new_trial, console):
    trial = new_trial()
    enrol(trial.south, ["7"])
    nurse = console(trial.north)
    taken = nurse.post("/enrol/confirm", YES, participant_id="7")
    assert "already in use at another site" in error_beside(taken, "participant_id")
    ok(trial.set_status("pause"))
    paused = nurse.post("/enrol/confirm", YES, participant_id="8")
    assert "until it is resumed" in words(paused)
    assert 'value="8"' in paused.text
    assert trial.assert_verifies()["allocations"] == 1


def test_every_report_and_correction_and_its_repeat(new_trial, console):
    trial = new_trial(timezone="Asia/Tokyo")
    enrol(trial.north, ["7", "8"], "2021-01-05")
    infect(trial.north, ["7"], "2021-01-10")
    office, second = console(trial.statistician), {"infection": "2021-03-02T00:00:00+09:00"}
    for act, form, expected in (
        ("correct-enrolment", {"enrolled_at": "2021-01-04"}, "Enrolled 4 Jan 2021"),
        ("correct-site", {"site": "south"}, "At south"),
        ("infection", {"infected_at": "2021-03-01", "reinfection": "yes"}, "Infected 1 Mar"),
        ("correct-infection", {"infection": "2021-03-01", "infected_at": "2021-03-02"}, "2 Mar"),
        ("correct-variant", second | {"variant": "delta"}, "2 Mar 2021 Variant delta"),
        ("correct-variant", second, "2 Mar 2021 Reported"),
        ("retract-infection", second, "Retract Times"),
        ("withdrawal", {"withdrawn_at": "2021-02-01"}, "withdrew on 1 Feb 2021"),
        ("correct-withdrawal", {"withdrawn_at": "2021-02-02"}, "withdrew on 2 Feb 2021"),
        ("retract-withdrawal", {}, "Report a withdrawal"),
        ("in-error", {}, "excluded as randomised in error"),
        ("duplicate", {"duplicate_of": "8"}, "duplicate of 8"),
        ("retract-exclusion", {}, "Mark as a duplicate"),
    ):
        first, again = (
            words(office.post(f"/participant/{act}", form | {"reason": "Slip"}, participant_id="7"))
            for _ in range(2)
        )
        assert expected in first, act
        assert ["nothing has changed" in page for page in (first, again)] == [False, True], act
    assert [case["infected_at"][:10] for case in record(trial, "7")["infections"]] == ["2021-01-10"]
    trial.assert_verifies()


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("2021-01-11", "Change its date on the participant's page, or tick the box below"),
        ("last week", "This must be a date"),
        ("", "Fill this in"),
    ],
)
def test_an_error_sits_beside_its_field_and_keeps_the_rest(typed, advice, new_trial, console):
    trial = new_trial()
    enrol(trial.north, ["7"])
    infect(trial.north, ["7"], "2021-01-10")
    form = {"infected_at": typed, "variant": "delta"}
    page = console(trial.north).post("/participant/infection", form, participant_id="7")
    assert page.status_code in (409, 422)
    assert advice in error_beside(page, "infected_at")
    assert f'value="{typed}"' in page.text
    assert 'value="delta"' in page.text


def test_a_blinded_crossover_tells_only_the_pharmacist_who_keeps_their_arm(new_trial, console):
    trial = new_trial(arms=["saline", "vaccine_a", "vaccine_b"], blinded=True)
    for who, arm in (("moves", "saline"), ("stays", "vaccine_a")):
        enrol(trial.statistician, [who], site="north", arm=arm)
    ok(trial.statistician.post("/amendments", close_arms=["saline"], reason="Advice"))
    nurse, pharmacist, slips = console(trial.north), console(trial.pharmacist), set()
    for who in ("moves", "stays"):
        slip = nurse.post("/participant/crossover", YES, participant_id=who)
        made = record(trial, who)
        code = made["crossover"]["code"]
        slips.add(re.sub(r"\d", "", words(slip).replace(code, "").replace(who, "")))
        assert ("Give saline" in pharmacist.get("/codes", code=code).text) == (who == "stays")
        assert (
            "since crossed over" in pharmacist.get("/codes", code=made["allocation"]["code"]).text
        )
        again = nurse.post("/participant/crossover", YES, participant_id=who)
        assert "crossed over before" in words(again)
    assert len(slips) == 1
    assert "Given saline" in words(pharmacist.get("/participant", participant_id="stays"))
    assert "vaccine" not in pharmacist.get("/slip", participant_id="stays").text


def test_the_list_of_participants_is_paged(new_trial, console):
    trial = new_trial()
    enrol(trial.north, ids := numbered("p", 60))
    nurse = console(trial.north)
    first = nurse.get("/participants").text
    second = nurse.http.get(re.search(r'href="([^"]*)">Next page', first)[1]).text
    assert re.findall(r">(p-\d+)<", first + second) == sorted(ids)


def test_an_upload_maps_columns_and_lists_bad_rows(new_trial, console):
    trial = new_trial()
    nurse = console(trial.north)

    def upload(text, **form):
        return nurse.post("/files/upload", {"import": "y"} | form, files={"file": ("a.csv", text)})

    table = "Screening,arm,enrolled_at\n007,placebo,2021-01-01\n008,placebo,{}\n"
    sound, mapped = table.format("2021-01-02"), {"map.participant_id": "Screening", "map.arm": "-"}
    assert "type its heading under Columns" in words(upload(sound))
    assert "type a dash" in words(upload(sound, **{"map.participant_id": "Screening"}))
    assert re.search(r"Rows to mend.* 3.*soon", words(upload(table.format("soon"), **mapped)))
    assert ok(trial.north.get("/participants"))["participants"] == []
    assert "The file is imported" in words(upload(sound, **mapped))
    assert "nothing has changed" in words(upload(sound, **mapped))
    assert "Choose a file" in error_beside(nurse.post("/files/upload"), "file")
    exported = nurse.get("/exports/participants.csv").text
    assert exported == trial.north.get("/exports/participants.csv").text
    assert "007,north" in exported


def test_a_typed_arm_and_a_confirmation_of_eligibility_can_be_corrected(new_trial, console):
    trial = new_trial()
    enrol(trial.statistician, ["7"], arm="placebo", eligibility_confirmed=True)
    office = console(trial.statistician)
    page = words(office.get("/participant", participant_id="7"))
    assert "Correct the arm" in page
    assert "Mark as not eligible" in page
    for name, form in (
        ("correct-arm", {"allocated_arm": "vaccine_b"}),
        ("ineligible", {}),
    ):
        office.post(f"/participant/{name}", form | {"reason": "Slip"}, participant_id="7")
    found = record(trial, "7")
    assert (found["allocation"]["arm"], found["eligibility_confirmed"]) == ("vaccine_b", False)
