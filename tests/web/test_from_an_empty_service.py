"""A service of its own, with two workers and a mail server: a trial's first day, and its mail."""

from datetime import UTC, datetime

import pyotp
import pytest
from playwright.sync_api import expect

from plts.cli.child import child_service, free_port
from tests.support.mail import Mailbox
from tests.support.trials import ADMIN_KEY, ARMS, Caller, Service, Trial, enrol, ok
from tests.support.waiting import until
from tests.web.accessibility import violations
from tests.web.console import words
from tests.web.people import PASSWORD, Browser, Person
from tests.web.test_in_chromium import PHONE, fits, follow, press


@pytest.fixture(scope="module")
def mailbox():
    box = Mailbox()
    box.start()
    yield box
    box.stop()


@pytest.fixture(scope="module")
def service(new_database, mailbox, tmp_path_factory):
    port, log = free_port(), tmp_path_factory.mktemp("mailing") / "log"
    environment = {
        "PLTS_DATABASE_URL": new_database(),
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_SMTP_URL": f"smtp://127.0.0.1:{mailbox.port}",
        "PLTS_MAIL_FROM": "Trial office <office@example.org>",
        "PLTS_PUBLIC_URL": f"http://127.0.0.1:{port}",
        "PLTS_POOL_SIZE": "4",
    }
    with child_service(environment, log, port=port, options=("--workers", "2")) as child:
        child.wait_until_ready()
        with Service(child.url, environment["PLTS_DATABASE_URL"], log) as running:
            yield running


def today():
    return f"{datetime.now(UTC):%Y-%m-%d}"


def unsent(trial, condition="true"):
    return trial.sql(f"SELECT count(*) FROM outbox WHERE {condition}")[0][0]


def accept(page, link):
    """Choose a password, and set up the second factor that the trial requires."""
    page.goto(link)
    page.get_by_label("New password").fill(PASSWORD)
    page.get_by_label("The same again").fill(PASSWORD)
    press(page, "Save and sign in")
    app = pyotp.TOTP(page.inner_text("#secret").replace(" ", ""))
    page.get_by_label("Code that the app shows").fill(app.now())
    page.get_by_label("Your password").fill(PASSWORD)
    press(page, "Turn it on")
    follow(page, "I have kept them")


@pytest.mark.slow
def test_from_nothing_to_an_unblinding_and_its_mail(service, mailbox, browse):
    admin = browse(service.admin)
    follow(admin, "Create a trial")
    admin.get_by_label("Trial ID").fill("winter")
    admin.get_by_label("Arms", exact=True).fill("\n".join(ARMS))
    admin.get_by_label("Eligibility criteria").fill("Aged 18 or over\nNot pregnant")
    press(admin, "Save the draft")
    follow(admin, "Register the sites")
    admin.get_by_label("Name").fill("north")
    press(admin, "Register the site")
    follow(admin, "Back to the trial")
    for role, site in (("statistician", ""), ("site", "north")):
        follow(admin, "Invite someone")
        admin.get_by_label("Mail address").fill(f"{role}@example.org")
        admin.get_by_label("Full name").fill(f"The {role}")
        admin.get_by_label("Role").select_option(role)
        admin.get_by_label("Site").select_option(site)
        press(admin, "Invite")
        assert "token" not in admin.content().replace("form_token", "")
    follow(admin, "Ask for approval")
    expect(admin.get_by_role("main")).to_contain_text("A second person must approve it")
    press(admin, "Ask for approval")
    mailbox.link("statistician@example.org", "approve")
    mailbox.link("site@example.org", "invitation")
    said = mailbox.to("site@example.org")[0].get_content().splitlines()
    assert {"Role: site staff", "Site: north", "Invited by: administrator"} <= set(said)

    office = browse(None)
    accept(office, mailbox.link("statistician@example.org", "invitation"))
    expect(office.get_by_role("main")).to_contain_text("No pharmacist has access at north")
    found = violations(office)
    office.get_by_label("I have checked").check()
    press(office, "Approve and open the trial")

    nurse = browse(None, PHONE)
    accept(nurse, mailbox.link("site@example.org", "invitation"))
    nurse.get_by_label("Participant ID").fill("N-001")
    press(nurse, "Continue")
    for box in nurse.get_by_role("checkbox").all():
        box.check()
    nurse.get_by_label("Date of consent").fill(today())
    found += violations(nurse)
    press(nurse, "Randomise")
    code = nurse.inner_text("#result")
    follow(nurse, "Open the record")
    follow(nurse, "Record a dose")
    nurse.get_by_label("Date given").fill(today())
    press(nurse, "Record the dose")
    follow(nurse, "Emergency unblinding")
    nurse.get_by_label("Reason").fill("Anaphylaxis")
    nurse.get_by_role("checkbox").check()
    nurse.get_by_label("Your password").fill(PASSWORD)
    press(nurse, "Show the arm")
    assert fits(nurse)
    found += violations(nurse)

    office.goto(mailbox.link("statistician@example.org", "notice", 2))
    expect(office.get_by_role("main")).to_contain_text("N-001 was unblinded in an emergency")
    trial = Trial(service, "winter")
    record = ok(trial.statistician.get("/participant", participant_id="N-001"))
    assert record["allocation"]["arm"] == nurse.inner_text("#result")
    assert (record["allocation"]["code"], len(record["doses"])) == (code, 1)
    until(lambda: not unsent(trial))
    for mail in mailbox.received:
        assert not any(one in mail.as_string() for one in (*ARMS, "N-001", "nblind", code))
    assert len(mailbox.to("site@example.org", "notice")) == 1  # that the trial is open
    assert not found
    trial.assert_verifies()


@pytest.mark.slow
def test_mail_outlasts_a_server_that_is_down_or_slow_and_comes_once(service, mailbox):
    trial, monitor = service.new_trial(blinded=True), Person(service)
    assert monitor.invite(trial.id, "monitor")["link"] is None
    mailbox.link(monitor.email, "invitation")
    ids = [made["participant_id"] for made in enrol(trial.north, list("abcdef"))]

    until(lambda: not unsent(trial))
    mailbox.stop()
    for who in ids[:4]:
        ok(trial.north.post("/unblindings", participant_id=who, reason="Test"), 201)
    until(lambda: unsent(trial, "failure IS NOT NULL") == 4)
    (newcomer := Person(service)).invite(trial.id, "pharmacist", "north")
    until(lambda: unsent(trial, "failure IS NOT NULL") == 5)
    people = ok(service.admin.get("/access"))["people"]
    # Who awaits a notice could tell the administrator a result.
    assert [one["email"] for one in people if one["mail_failure"]] == [newcomer.email]
    with mailbox.stalled():
        mailbox.start()
        for who in ids[4:]:
            ok(trial.north.post("/unblindings", participant_id=who, reason="Test"), 201)
        until(lambda: mailbox.unanswered)
        assert unsent(trial) == 7  # so no request waited for its mail
    until(lambda: not unsent(trial))
    # A worker sends one mail at a time. Once both are busy with new ones, no copy is on its way.
    with mailbox.stalled():
        for _ in range(2):
            Person(service).invite(trial.id, "monitor")
        until(lambda: unsent(trial, "attempts > 0") == mailbox.unanswered == 2)
    copies = [one["Message-ID"] for one in mailbox.to(monitor.email, "notice")]
    assert len(copies) == len(set(copies)) == 6
    assert monitor.email not in service.log.read_text()


def test_a_forgotten_password_and_limits_that_both_workers_share(service, mailbox):
    trial, nurse = service.new_trial(), Person(service)
    nurse.invite(trial.id, "site", "north")
    Browser(service.url).follow_link(mailbox.link(nurse.email, "invitation"))
    # Each browser is a new connection, which either worker may take.
    tries = [Browser(service.url, "192.0.2.1").as_person(nurse, "a guess") for _ in range(12)]
    assert [one.status_code for one in tries] == [401] * 10 + [429] * 2
    browser = Browser(service.url, "192.0.2.1")
    known, unknown = (
        words(browser.send("/forgotten", {"email": email}))
        for email in (nurse.email.upper(), "no.one@example.org")
    )
    assert known == unknown
    link = mailbox.link(nurse.email, "new password")
    assert browser.follow_link(link, "a second lantern by the door").url.path == "/console/enrol"
    until(lambda: not unsent(trial))
    assert not mailbox.to("no.one@example.org")
    assert Caller(service.http, link[-43:]).get("/trial").status_code == 401


def test_an_invitation_keeps_a_name_in_any_script(service, mailbox):
    (invited := Person(service)).invite(service.new_trial().id, "pharmacist", "Zoë <b>李")
    assert Browser(service.url).follow_link(mailbox.link(invited.email, "invitation")).is_success
    assert "Site: Zoë <b>李" in mailbox.to(invited.email)[0].get_content()


def test_an_administrators_invitation_says_who_sent_it(service, mailbox):
    invited = Person(service)
    ok(service.admin.post("/administrators", email=invited.email, name=invited.name), 201)
    mailbox.link(invited.email, "invitation")
    said = mailbox.to(invited.email)[0].get_content().splitlines()
    assert {"Role: administrator", "Invited by: administrator"} <= set(said)
