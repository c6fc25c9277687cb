"""The pharmacist's worklist, and what spares a nurse from typing twice."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from plts.contract.id_patterns import examples, keyboard
from plts.records.trial import Person as Account
from plts.trials.people.credentials import password_receipt, receipt_holds
from plts.web import kept_forms
from tests.support.trials import enrol, ok, warned
from tests.web.accessibility import violations
from tests.web.console import cells_of, error_beside, form_token, words
from tests.web.people import Browser, Person
from tests.web.test_in_chromium import fits, follow, press
from tests.web.test_sessions import alter_session

EXPIRED = "expires_at = now() - interval '1 minute'"


def day(ago):
    return f"{datetime.now(UTC) - timedelta(days=ago):%Y-%m-%d}"


def give(trial, who, number, ago):
    ok(trial.north.post("/doses", participant_id=who, number=number, given_at=day(ago)))


@pytest.fixture
def clinic(new_trial):
    """Each ID says where the worklist has them. Those from `soon` on have had dose 1."""
    trial = new_trial(clock="live", blinded=True, dose_days=[0, 21], dose_window_days=3)
    people = {"new": 0, "late": 5, "skipped": 21, "soon": 14, "second": 21, "far": 2, "later": 40}
    for at, (who, ago) in enumerate(people.items()):
        arm = "vaccine_a" if at % 2 else "placebo"
        made = {"site": "north", "arm": arm, "allocated_at": day(ago), "enrolled_at": day(ago)}
        ok(trial.statistician.post("/enrollments", participant_id=who, **made))
        if at > 2:
            give(trial, who, 1, ago)
    give(trial, "skipped", 2, 0)
    return trial


def listed(page):
    found = re.findall(
        r'<section class="card long \w+" id="(\w+)">(.*?)</section>', page.text, re.S
    )
    return {group: re.findall(r'participant_id=(\w+)"', rows) for group, rows in found}


def test_a_record_says_overdue_when_the_worklist_does(clinic, console):
    nurse = console(clinic.north)
    assert "Dose 2 is overdue" in words(nurse.get("/participant", participant_id="later"))
    assert "overdue" not in words(nurse.get("/participant", participant_id="second"))


def test_an_id_in_small_letters_is_offered_in_capitals_at_its_own_site(new_trial, console):
    trial = new_trial()
    ok(trial.north.post("/enrollments", participant_id="M-005"))
    assert "Is it M-005?" in words(console(trial.north).get("/participant", participant_id="m-005"))
    assert "M-005" not in words(console(trial.south).get("/participant", participant_id="m-005"))


def test_the_worklist_is_in_order_of_urgency_with_totals(clinic, console):
    pharmacist, nurse = console(clinic.pharmacist), console(clinic.north)
    page = pharmacist.get("/doses")
    assert listed(page) == {
        "do_not_give": ["skipped"],
        "overdue": ["later", "late"],
        "today": ["new", "second"],
        "coming": ["soon"],
    }
    assert cells_of(page, "Doses by product") == [
        ["placebo", "1", "2", "0"],
        ["vaccine_a", "1", "0", "1"],
    ]
    assert listed(pharmacist.get("/doses", containing="SEC")) == {"today": ["second"]}
    blinded = nurse.get("/doses")
    assert listed(blinded) == listed(page)
    assert not re.search("placebo|vaccine_a|To prepare", blinded.text)
    assert listed(console(clinic.south).get("/doses")) == {}
    for path in ("/slip", "/participant"):
        assert re.search(r"Next dose ?Dose 2\. Due", words(nurse.get(path, participant_id="far")))

    due = {one["participant_id"]: one for one in ok(clinic.north.get("/doses/due"))["doses"]}
    assert list(due) == ["late", "later", "new", "second", "skipped"]
    assert (due["skipped"]["number"], warned(due["skipped"])) == (1, ["dose_skipped"])
    assert nurse.get("/participant/dose", participant_id="skipped").url.params["number"] == "1"


def test_the_next_dose_counts_both_of_a_persons_records(clinic, console):
    twice = {"participant_id": "far", "exclude": "duplicate", "duplicate_of": "new"}
    ok(clinic.north.post("/corrections", twice | {"reason": "One person"}))
    form = console(clinic.north).get("/participant/dose", participant_id="new")
    assert form.url.params["number"] == "2"
    assert ok(clinic.north.get("/participant", participant_id="new"))["next_dose"]["number"] == 2


@pytest.mark.parametrize("clock", ["live", "replay"])
def test_someone_randomised_today_is_due_today(clock, new_trial, console):
    trial = new_trial(clock=clock, onset_days=14, timezone="Pacific/Kiritimati", dose_window_days=3)
    nurse = console(trial.north)
    nurse.post("/enrol/confirm", {"confirmed": "yes"}, participant_id="p")
    assert listed(nurse.get("/doses")) == {"today": ["p"]}
    assert not ok(trial.north.get("/doses/due"))["doses"][0]["overdue"]


def test_a_form_comes_back_to_its_sender_alone_and_unsent(new_trial, console):
    trial, who = new_trial(blinded=True), {"participant_id": "p"}
    enrol(trial.north, ["p"])
    typed = {"reason": "<b>Anaphylaxis", "confirmed": "yes", "password": "never kept"}
    for key, comes_back in ((trial.north.key, True), (trial.pharmacist.key, False)):
        nurse = console(trial.north)
        alter_session(trial, nurse, EXPIRED)
        asked = nurse.post("/participant/withdrawal", typed, **who)
        assert "the form comes back" in words(asked)
        assert "Anaphylaxis" not in asked.text
        assert list(kept_forms.unpack(nurse.http.cookies["plts_kept_form"]).typed) == ["reason"]
        back = nurse.http.post(asked.url, data={"form_token": form_token(asked), "key": key})
        assert "Report a withdrawal" in back.text
        assert ("&lt;b&gt;Anaphylaxis" in back.text) == comes_back
        assert "plts_kept_form" not in nurse.http.cookies
    assert ok(trial.north.get("/participant", **who))["withdrawal"] is None


def test_signing_in_asks_for_one_thing_at_a_time(new_trial, service):
    nurse = Person(service)
    nurse.set_up_factor(nurse.join(new_trial().id, "site", "north"))
    browser, known = Browser(service.url), {"email": nurse.email}

    def boxes(page):
        return re.findall(r'<input (?!readonly)[^>]*id="field-(\w+)', page.text)

    assert boxes(browser.get("/sign-in")) == ["email"]
    assert boxes(browser.send("/sign-in", {"email": "no-one@example.org"})) == ["password"]
    assert boxes(browser.send("/sign-in", known | {"password": "wrong"})) == ["password"]
    asked = browser.send("/sign-in", known | {"password": nurse.password})
    assert (boxes(asked), nurse.password in asked.text) == (["code"], False)
    known["receipt"] = re.search(r'name="receipt" value="([^"]+)', asked.text)[1]
    right = known | {"code": nurse.code()}
    assert boxes(Browser(service.url).send("/sign-in", right)) == ["password"]
    assert "is wrong" in error_beside(browser.send("/sign-in", known | {"code": "0"}), "code")
    assert not browser.is_signed_in()
    assert browser.send("/sign-in", right).url.path == "/console/enrol"
    assert boxes(browser.send("/sign-in", right)) == ["password"]


def test_a_receipt_for_a_password_lasts_five_minutes():
    now = datetime.now(UTC)
    person = Account(**dict.fromkeys(Account._fields, "x"))
    receipt = password_receipt(person, "browser", now)
    assert receipt_holds(person, receipt, "browser", now + timedelta(minutes=4))
    assert not receipt_holds(person, receipt, "browser", now + timedelta(minutes=6))
    assert not receipt_holds(person, f"9{receipt}", "browser", now)
    assert not receipt_holds(person._replace(password="new"), receipt, "browser", now)


@pytest.mark.parametrize(
    ("pattern", "example", "keys"),
    [
        ("[A-Z0-9-]+", "AB-1234", "capitals"),
        ("[A-Z]-[0-9]{3}", "B-234", "capitals"),
        (r"^\d{4}$", "1234", "digits"),
        (r"(UK|za)\d{2,}", "UK123", "text"),
        (r"(?i)P\d", "P1", "text"),
        (r"[^a-z]{2}", "12", "capitals"),
        (r"\p{Lu}{3}", None, "text"),
    ],
)
def test_a_pattern_gives_an_example_and_a_keyboard(pattern, example, keys):
    assert (next(iter(examples(pattern)), None), keyboard(pattern)) == (example, keys)


def test_on_a_phone_a_wrong_id_is_mended_and_a_date_is_one_press(new_trial, browse):
    zone, pattern = "Pacific/Kiritimati", "[A-Z]-[0-9]{3}"
    trial = new_trial(clock="live", id_pattern=pattern, timezone=zone)
    taken, free, *_ = examples(pattern)
    ok(trial.south.post("/enrollments", participant_id=taken))
    page = browse(trial.north, 375, timezone_id="Pacific/Pago_Pago")
    box = page.get_by_label("Participant ID")
    expect(box).to_have_attribute("autocapitalize", "characters")
    box.fill("n-001")
    press(page, "Continue")
    expect(page.locator(".error")).to_contain_text(f"such as {free}.")
    assert not violations(page)
    follow(page, "Continue with N-001")
    page.get_by_role("checkbox").check()
    press(page, "Randomise")
    follow(page, "Doses due")
    assert fits(page)
    assert not violations(page)
    page.goto("/console/participant/dose?participant_id=N-001")
    press(page, "Today")
    expect(page.get_by_label("Date given")).to_have_value(f"{datetime.now(ZoneInfo(zone)):%F}")
