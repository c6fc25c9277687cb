"""A draft's checklist, asking for approval, a scenario as a design, and the trail in words."""

import re
import secrets

import pytest

from plts import Client
from plts.cli.administer import read_design
from plts.errors import InvalidInput
from tests.support.trials import ADMIN_KEY, ARMS, Trial, enrol, ok, send_file
from tests.web.console import words
from tests.web.people import Browser, Person

SCENARIO = b'participants = 100\nhazard = 0.01\n[designs.plain]\npolicy = "rct"\n'


@pytest.fixture
def draft(service):
    name = f"d-{secrets.token_hex(4)}"
    return Trial(service, ok(service.admin.post("/drafts", id=name, arms=ARMS), 201)["id"])


def test_the_checklist_ticks_by_itself_and_unticks_when_the_design_changes(service, draft, console):
    page, here, person = console(service.admin), f"/trials/{draft.id}", Person(service)

    def next_step():
        return re.search(r"Next: (.*?)\.", words(page.get(here)))[1]

    with Client(service.url, ADMIN_KEY) as admin:
        assert next_step() == "register the sites"
        admin.register_site(draft.id, "north")
        assert next_step() == "invite people"
        link = person.invite(draft.id, "statistician")["link"]
        assert next_step() == "wait for them to accept"
        invitation = Browser(service.url).get("/password", token=link.partition("token=")[2])
        assert f"invites you to the trial {draft.id}, as statistician." in words(invitation)
        Browser(service.url).follow_link(link)
        copy = Trial(service, admin.make_practice_copy(draft.id).id)
        assert next_step() == "practise on a copy"
        ok(copy.north.post("/enrollments", participant_id="p", allocate=True))
        assert next_step() == "ask for approval"
        assert "have a notice" in words(page.post(f"{here}/review", {"ask": "yes"}))
        assert next_step() == "a second person approves it"
        assert person.name in admin.ask_for_approval(draft.id).asked
        admin.revise_draft(draft.id, ARMS, burn_in=10)
        assert "4 of 6 steps done" in words(page.get(here))


def test_a_request_for_approval_goes_once_to_those_who_may_give_it(service, draft):
    author, ask = draft.statistician, f"/trials/{draft.id}/approval-requests"
    ok(author.request("PUT", f"/trials/{draft.id}/draft", json={"arms": ARMS, "burn_in": 9}))
    (second := Person(service, "Second")).invite(draft.id, "statistician")
    Person(service).invite(draft.id, "monitor")
    first = ok(author.post(ask), 201)
    assert ok(author.post(ask), 200) == first
    assert second.name in first["asked"]
    assert first["asked_by"] not in first["asked"]
    mailed = draft.sql(f"SELECT kind FROM outbox WHERE trial_id = '{draft.id}'")
    assert [row[0] for row in mailed] == ["approval"] * len(first["asked"])
    assert [one["kind"] for one in ok(author.get("/notices"))["notices"]] == ["approval_asked"]
    assert ok(draft.monitor.get("/notices"))["notices"] == []
    draft.assert_verifies()


def test_the_review_of_an_approved_trial_leads_on_and_is_no_error(service, draft, console):
    office, review = console(draft.statistician), f"/trials/{draft.id}/review"
    fingerprint = re.search(r'name="fingerprint" value="(\w+)"', office.get(review).text)[1]
    approved = office.post(review, {"confirmed": "yes", "fingerprint": fingerprint})
    assert "The trial is approved and open." in words(approved)
    for reader, home in ((office, "/design"), (console(service.admin), f"/trials/{draft.id}")):
        page = reader.get(review)
        assert (page.status_code, page.url.path) == (200, f"/console{home}")
        assert "there is nothing to review" in words(page)


def test_a_scenario_is_told_that_it_is_no_design(service, console, tmp_path):
    page = console(service.admin).post("/new-trial/upload", {"id": "s"}, {"file": SCENARIO})
    assert "a scenario for the simulator" in words(page)
    (file := tmp_path / "scenario.toml").write_bytes(SCENARIO)
    with pytest.raises(InvalidInput, match="a scenario for the simulator"):
        read_design(file, None)


def test_the_trail_is_in_words_and_a_monitor_sees_nothing_sealed(new_trial, console):
    rules = {"efficacy_margin": 0.3, "harm_alpha": 0.05}
    trial = new_trial(blinded=True, dose_days=[0, 21], stopping=rules, timezone="Asia/Tokyo")
    office, who = trial.statistician, {"participant_id": "p"}
    ok(office.post(f"/trials/{trial.id}/sites", name="north"))
    enrol(trial.north, ["p"])
    ok(office.post("/doses", number=2, given_at="2021-01-22", lot="Z-7", **who))
    ok(office.post("/adverse-events", began_at="2021-01-23", term="<b>Fit", **who))
    ok(office.post("/infections", infected_at="2021-01-24", severe=True, **who))
    ok(office.post("/withdrawals", withdrawn_at="2021-01-25", kind="lost", **who))
    for target in ({"lot": "Z-7"}, {"arm": ARMS[1]}, who):
        held = ok(office.post("/holds", reason="Check", **target))["id"]
        ok(office.post(f"/holds/{held}/lift", reason="Checked"))
    ok(send_file(office, "id,site,enrolled_at,arm\nq,north,2021-01-01,placebo"))
    ok(office.post("/looks"))
    ok(trial.set_status("pause"))

    blind, whole = (words(console(one).get("/audit")) for one in (trial.monitor, office))
    for said in (
        "Dose 2: given 22 Jan 2021",
        "Serious adverse event: <b>Fit, began 23 Jan 2021",
        "Case: 24 Jan 2021, confirmed, severe",
        "Was lost to follow-up",
        "Hold on: lot",
        "Status: open → paused",
    ):
        assert said in blind
    for said in ("lot Z-7", f"Hold placed on: arm {ARMS[1]}", "drawn by plts"):
        assert said in whole
    assert not any(one in blind for one in (*ARMS, "Z-7", "Sealed part", "withheld"))
    assert not re.search(r"True|False|T\d\d:\d\d|[a-z]_at\b", blind + whole)


def test_the_design_page_words_an_amendment_as_the_trail_does(new_trial, console):
    office = new_trial().statistician
    ok(office.post("/holds", arm=ARMS[1], reason="Check"))
    new_arm = {"name": "late", "share": 0.25, "participants": 40}
    ok(office.post("/amendments", open_arms=[new_arm], power=0.5, reason="Agreed"))
    for path in ("/design", "/audit"):
        page = words(console(office).get(path))
        assert f"Arms on hold: {ARMS[1]}" in page
        assert "Power: 1.0 → 0.5" in page
        assert "late: share: 0.25; participants: 40" in page
