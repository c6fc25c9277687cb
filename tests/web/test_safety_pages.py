"""Holds, what was really given, serious adverse events and safety by arm, in the console."""

import html
import re

import pytest

from tests.support.trials import ARMS, enrol, infect, numbered, ok
from tests.web.console import cells_of, error_beside, with_charts, words

WHY = {"reason": "A review"}
ANN = {"participant_id": "ann"}


@pytest.fixture
def trial(new_trial):
    """Ann is on placebo, and Bob on vaccine A."""
    trial = new_trial(blinded=True, dose_days=[0, 21])
    trial.codes = {
        who: enrol(trial.statistician, [who], arm=arm, site="north")[0]["code"]
        for who, arm in (("ann", "placebo"), ("bob", "vaccine_a"))
    }
    return trial


def address(page, label):
    """Where the link with these words leads."""
    return html.unescape(re.search(rf'href="([^"]*)"[^>]*>{label}</a>', page.text)[1])


def submit(session, page, label, form):
    """Follow a link to a form, and send it."""
    assert session.http.get(address(page, label)).status_code == 200
    return session.http.post(address(page, label), data={"form_token": session.token, **form})


def give(trial, who, number=1, day="2021-01-01", **more):
    ok(trial.pharmacist.post("/doses", participant_id=who, number=number, given_at=day, **more))


def test_a_nurse_holds_and_lifts_one_persons_dosing(trial, console):
    nurse, pharmacist = console(trial.north), console(trial.pharmacist)
    record = nurse.get("/participant", **ANN)
    assert 'value="ann"' in nurse.http.get(address(record, "Hold dosing")).text

    listed = submit(nurse, record, "Hold dosing", ANN | {"reason": "<b>Anaphylaxis"})

    assert re.search("The hold is in force.*On participant ann.*<b>Anaphylaxis", words(listed))
    assert "dosing is on hold" in words(nurse.get("/participant", **ANN))
    for page in (nurse.get("/doses"), pharmacist.get("/codes", code=trial.codes["ann"])):
        assert "Do not give. The participant is on hold." in words(page)
    assert not re.search("Anaphylaxis|Lift the hold", pharmacist.get("/holds").text)
    assert "ann" not in words(console(trial.south).get("/holds")).split()
    lifted = submit(nurse, listed, "Lift the hold", WHY)
    assert re.search("In force There is none.*Lifted On participant ann", words(lifted))
    assert "Do not give" not in nurse.get("/doses").text


def test_each_role_is_offered_only_the_holds_that_it_may_place(trial, console):
    for caller, scopes in (
        (trial.north, ["participant"]),
        (trial.pharmacist, ["participant", "lot"]),
        (trial.monitor, []),
        (trial.service.admin, ["site", "trial"]),
        (trial.statistician, ["participant", "lot", "arm", "site", "trial"]),
    ):
        page = console(caller).get(f"/trials/{trial.id}/holds")
        assert re.findall(r'/hold/(\w+)"', page.text) == scopes
    assert console(trial.north).post(f"/trials/{trial.id}/hold/trial", WHY).status_code == 403
    empty = console(trial.statistician).post(f"/trials/{trial.id}/hold/site", WHY)
    assert error_beside(empty, "site") == "Fill this in."
    assert ok(trial.statistician.get("/holds")) == []


def test_a_held_arm_or_lot_changes_no_blinded_page(trial, console):
    office, pharmacist = console(trial.statistician), console(trial.pharmacist)
    blinded = console(trial.north), console(trial.monitor)

    def seen():
        paths = "/holds", "/doses", "/participant", "/participants"
        return [one.get(path, participant_id="bob").text for one in blinded for path in paths]

    before = seen()
    held = office.post(f"/trials/{trial.id}/hold/arm", WHY | {"arm": "vaccine_a"})
    pharmacist.post(f"/trials/{trial.id}/hold/lot", WHY | {"lot": "L42"})

    assert "Blinded staff can see who goes without a dose" in words(held)
    assert seen() == before
    assert re.search("must not be used: L42.*The arm is on hold", words(pharmacist.get("/doses")))
    bob, ann = (pharmacist.get("/codes", code=trial.codes[who]) for who in ("bob", "ann"))
    assert 'id="result">Do not give<' in bob.text
    assert 'id="result">placebo<' in ann.text
    assert "must not be used: L42" in ann.text
    give(trial, "bob")
    assert "was on hold" in words(office.get("/deviations"))
    assert "on hold" not in words(blinded[1].get("/deviations"))


def test_a_pause_offers_to_hold_dosing_too(trial, console):
    admin, nurse, here = console(trial.service.admin), console(trial.north), f"/trials/{trial.id}"
    sure = WHY | {"confirmed": "yes"}
    assert "will still be given" in words(admin.post(f"{here}/status/pause", sure))
    admin.post(f"{here}/status/resume", sure)
    alone = admin.post(f"{here}/site", WHY | {"hold_dosing": "yes"}, name="north")
    assert "only with a pause" in error_beside(alone, "hold_dosing")

    admin.post(f"{here}/site", WHY | {"paused": "yes", "hold_dosing": "yes"}, name="north")
    assert "This site is on hold" in words(nurse.get("/enrol"))
    assert "on hold" not in words(console(trial.south).get("/enrol"))
    paused = admin.post(f"{here}/status/pause", sure | {"hold_dosing": "yes"})
    assert "There is a hold on the whole trial" in words(paused)
    assert "The whole trial is on hold" in words(nurse.get("/enrol"))
    assert "A hold is still in force" in words(admin.post(f"{here}/status/resume", sure))

    give(trial, "ann")
    assert "Given while the trial was on hold" in words(nurse.get("/participant", **ANN))
    listed = cells_of(console(trial.monitor).get("/deviations"), "Deviations")
    assert ["ann", "Dosed despite a hold (dose 1)", "north"] in listed
    submit(admin, admin.get(f"{here}/holds"), "Lift the hold", WHY)
    assert "This site is on hold" in words(nurse.get("/enrol"))


def test_unblinding_by_code_leads_with_what_was_given_under_either_record(trial, console):
    give(trial, "ann", arm="vaccine_b", lot="L7")
    give(trial, "bob", 2, "2021-01-22", lot="L8")
    event = {"participant_id": "bob", "began_at": "2021-01-23", "term": "Myocarditis"}
    ok(trial.north.post("/adverse-events", event))
    twice = {"participant_id": "bob", "exclude": "duplicate", "duplicate_of": "ann"}
    ok(trial.statistician.post("/corrections", twice | WHY))
    nurse, code = console(trial.north), trial.codes["ann"]
    assert "or the code" in error_beside(
        nurse.get("/participant/unblind", code=""), "participant_id"
    )

    shown = nurse.post("/participant/unblind", WHY | {"confirmed": "yes"}, code=code.lower())

    assert 'id="result">vaccine_b and vaccine_a<' in shown.text
    looked_up = console(trial.pharmacist).get("/codes", code=code)
    for page in (shown, looked_up):
        first, second = cells_of(page, "Doses given")
        assert first[1:] == ["vaccine_bShould have been placebo", "L7"]
        assert second[0].endswith("under bob")
        assert "was given vaccine_b, and not placebo" in words(page)
    assert "under bob: Myocarditis" in words(shown)
    assert "Myocarditis" not in looked_up.text
    assert "another record, bob" in words(nurse.get("/participant", **ANN))


def test_a_monitor_records_an_accidental_unblinding_once_and_sees_no_arm(trial, console):
    monitor, form = console(trial.monitor), {"reason": "The label said placebo"}
    record = monitor.get("/participant", **ANN)
    pages = [submit(monitor, record, "Record an accidental unblinding", form) for _ in range(2)]
    audit = monitor.get("/audit", action="unblind")
    assert "was unblinded on" in words(pages[0])
    assert audit.text.count("Accidental unblinding") == 1
    assert not any("placebo" in page.text for page in (*pages, audit))


def test_adverse_events_are_reported_corrected_and_retracted(trial, console):
    nurse = console(trial.north)
    assert "regulators" in words(nurse.get("/participant/adverse-event", **ANN))
    for term in ("Fever & fits", "Syncope"):
        form = {"term": term, "began_at": "2021-01-02", "related": "yes"}
        record = nurse.post("/participant/adverse-event", form, **ANN)
    assert "Fever & fits. Related to a dose." in words(record)

    record = submit(nurse, record, "Correct the event", WHY | {"term": "Fits"})
    assert "Fits. Related to a dose." in words(record)
    record = submit(nurse, record, "Correct the event", WHY | {"related": "unknown"})
    assert "Fits. Not known if related." in words(record)
    submit(nurse, record, "Retract the event", WHY)

    assert nurse.http.get(address(record, "Retract the event")).status_code == 409
    assert nurse.get("/exports/adverse_events.csv").text.count("\nann,") == 1
    assert "Syncope" in nurse.get("/participant", **ANN).text


def test_a_death_after_a_withdrawal_is_kept_from_a_blinded_pharmacist(trial, console):
    nurse, pharmacist = console(trial.north), console(trial.pharmacist)
    record = nurse.post("/participant/withdrawal", {"withdrawn_at": "2021-01-05"}, **ANN)
    before = pharmacist.get("/participant", **ANN).text

    record = submit(nurse, record, "Report a death", {"withdrawn_at": "2021-01-09"})

    assert re.search("withdrew on .*They died on", words(record))
    assert pharmacist.get("/participant", **ANN).text == before
    assert not re.search("/(death|adverse-event|correct-withdrawal|correct-ending)", before)
    assert "/retract-withdrawal" not in before
    assert "adverse_events.csv" not in pharmacist.get("/files").text
    nurse.post("/participant/correct-death", WHY | {"later_death_at": "2021-01-10"}, **ANN)
    assert "2021-01-10" in nurse.get("/exports/participants.csv").text
    assert "They died" not in submit(nurse, record, "Retract the death", WHY).text


def test_the_closed_report_leads_with_harm_and_its_deaths_add_up(new_trial, console):
    trial = new_trial(stopping={"efficacy_margin": 0, "harm_alpha": 0.05, "close": ["harm"]})
    for arm in ARMS:
        enrol(trial.statistician, numbered(arm, 30), arm=arm, site="north")
    ok(trial.north.post("/enrollments", participant_id="waiting", enrolled_at="2021-01-01"))
    infect(trial.north, numbered("vaccine_a", 9), "2021-01-05")
    for who, day in (("vaccine_a-0", 9), ("placebo-0", 1), ("waiting", 2)):
        death = {"participant_id": who, "withdrawn_at": f"2021-01-0{day}", "kind": "died"}
        ok(trial.north.post("/withdrawals", death))
    ok(trial.statistician.post("/looks"))
    committee = console(trial.caller("committee"))

    closed, safety = committee.get("/reports/closed.html"), committee.get("/safety")

    for page in (closed, safety):
        assert [row[1] for row in cells_of(page, "Safety by arm")] == ["1", "1", "0", "1", "3"]
        harm = cells_of(page, "Evidence of harm")[0]
        assert harm[:5] == ["vaccine_a", "Any infection", "Met", "9", "0"]
        assert len(cells_of(page, "Safety events")) == 3
    assert cells_of(closed, "Participant flow")[0][5] == "3"
    assert re.search(
        "harm is met by vaccine_a.*on hold: vaccine_a.*Safety by arm.*Harm: met.*Efficacy .above.*"
        "asked To advise whether to stop dosing with vaccine_a.*Participant flow",
        words(closed),
    )
    assert cells_of(committee.get("/safety", as_of="2021-01-03"), "Safety by arm")[-1][1] == "2"
    assert not re.search("vaccine_a|harm|hold", words(committee.get("/reports/open.html")))
    assert "harm is met by vaccine_a" in with_charts(committee.get("/results"))


def test_files_of_holds_and_of_adverse_events_say_what_they_add(trial, new_trial, console):
    ok(trial.statistician.post("/holds", WHY))
    exported = console(trial.statistician).get("/exports/holds.csv").content
    listing = b"USUBJID,AEDECOD,AESTDTC,AESER\nann,Syncope,2021-01-02,Y\n"
    for into, data, said in (
        (new_trial(), exported, "Holds placed or lifted1"),
        (trial, listing, "Serious adverse events1"),
    ):
        office, files = console(into.statistician), {"file": ("a.csv", data)}
        for expected in (f"The file is imported.*{said}", "nothing new"):
            page = office.post("/files/upload", {"import": "yes"}, files=files)
            assert re.search(expected, words(page))
    mapped = {"map.later_death_at": "X", "map.began_at": "On", "map.term": "What"}
    table = b"participant_id,withdrawn_at,X,On,What\nbob,2021-01-05,2021-01-09,2021-01-04,Fits\n"
    checked = office.post("/files/upload", mapped, files={"file": ("b.csv", table)})
    assert "The file is sound" in words(checked)


def test_a_new_trial_watches_for_harm(service, console):
    form = console(service.admin).get("/new-trial").text
    assert re.search(r'value="0.05"[^>]*name="stopping.harm_alpha"', form)
    assert 'value="harm" checked' in form
    assert "held_arms" not in form
