"""The main flows in a real browser."""

import secrets

import pytest
from playwright.sync_api import expect

from plts.design import RECOMMENDED, Design
from tests.support.trials import ARMS, Caller, enrol, infect, numbered, ok

PHONE = 360
HOSTILE = "<img src=x onerror=f()>\"'{{7*7}}$\\x$</svg>"

expect.set_options(timeout=30_000)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    page.wait_for_load_state()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).click()
    page.wait_for_load_state()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_nurse_on_a_phone_and_the_pharmacist(new_trial, browse):
    trial = new_trial(clock="live", blinded=True)
    page = browse(trial.north, PHONE)
    main = page.get_by_role("main")
    expect(page.get_by_label("Participant ID")).to_be_focused()
    page.keyboard.type("007\n")
    expect(page.get_by_role("checkbox")).to_be_focused()
    for key in ("Space", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("status")).to_contain_text("Randomised.")
    code = page.inner_text("#result")
    assert fits(page)

    page.emulate_media(media="print")
    expect(page.get_by_text("Checked by")).to_be_visible()
    expect(page.get_by_role("navigation")).to_be_hidden()
    page.emulate_media(media="screen")
    page.go_back()
    expect(main).to_contain_text("This person was randomised before")
    expect(page.locator("#result")).to_have_text(code)

    follow(page, "Open the record")
    follow(page, "Report an infection")
    page.get_by_label("Date of infection").fill("2199-01-01")
    press(page, "Record the infection")
    expect(page.get_by_label("Date of infection")).to_be_focused()
    expect(main).to_contain_text("The date 2199-01-01 is in the future")
    made = ok(trial.statistician.get("/allocate", participant_id="007"))
    page.get_by_label("Date of infection").fill(made["allocated_at"][:10])
    press(page, "Record the infection")
    expect(main).to_contain_text("The infection is recorded")

    follow(page, "Emergency unblinding")
    page.get_by_label("Reason").fill("Anaphylaxis")
    page.get_by_role("checkbox").check()
    press(page, "Show the arm")
    expect(page.locator("#result")).to_have_text(made["arm"])
    follow(page, "Hide the arm")
    page.go_back()
    expect(main).to_contain_text("Emergency unblinding")
    assert made["arm"] not in page.content()
    assert len(ok(trial.monitor.get("/audit", action="unblind"))["entries"]) == 1

    press(page, "Sign out")
    follow(page, "Sign in with a key")
    page.get_by_label("Your key").fill(trial.pharmacist.key)
    press(page, "Sign in")
    page.get_by_label("Randomisation code").fill(code.lower())
    press(page, "Show the arm")
    expect(page.locator("#result")).to_have_text(made["arm"])


@pytest.mark.parametrize("scripts", [True, False])
def test_a_double_click_allocates_once(scripts, new_trial, browse):
    trial = new_trial(clock="live")
    page = browse(trial.north, PHONE, java_script_enabled=scripts)
    page.goto("/console/enrol/confirm?participant_id=007")
    page.get_by_role("checkbox").check()
    page.get_by_role("button", name="Randomise", exact=True).dblclick()
    shown = page.inner_text("#result")
    (only,) = ok(trial.statistician.get("/allocations"))["allocations"]
    assert shown == only["arm"]
    if scripts:
        expect(page.get_by_role("heading", level=1)).to_have_text("Randomised")


def test_a_file_is_checked_and_then_imported_without_choosing_it_again(new_trial, browse):
    trial = new_trial()
    page = browse(trial.north)
    page.goto("/console/files/upload")
    table = {"name": "a.csv", "mimeType": "text/csv", "buffer": b"ID;Enrolled on\n007;01/02/2021\n"}
    page.locator("[type=file]").set_input_files(table)
    press(page, "Check the file")
    expect(page.locator(".error")).to_contain_text("Choose the order of its dates")
    page.get_by_label("Order of dates").select_option("dmy")
    press(page, "Check the file")
    expect(page.get_by_role("table")).to_contain_text("2021-02-01")
    assert trial.north.get("/participant", participant_id="007").status_code == 404
    press(page, "Import")
    expect(page.get_by_role("status")).to_contain_text("The file is imported")
    ok(trial.north.get("/participant", participant_id="007"))


def test_the_administrator_drafts_a_trial_with_safe_defaults_and_issues_a_key(service, browse):
    page, trial_id = browse(service.admin), f"t-{secrets.token_hex(4)}"
    follow(page, "Create a trial")
    page.get_by_label("Trial ID").fill(trial_id)
    page.get_by_label("Arms", exact=True).fill("\n".join(ARMS))
    page.get_by_text("Stopping rules", exact=True).click()
    page.get_by_label("Efficacy margin").fill("30")
    press(page, "Save the draft")
    expect(page.get_by_label("Efficacy margin")).to_be_focused()
    page.get_by_label("Efficacy margin").fill("0.3")
    press(page, "Save the draft")
    follow(page, "Change the design")
    press(page, "Save the draft")
    expect(page.get_by_role("status")).to_contain_text("nothing has changed")
    follow(page, "Back to the trial")
    page.get_by_label("Holder").fill("Unblinded statistician")
    page.get_by_label("Role").select_option("statistician")
    press(page, "Issue the key")
    holder = Caller(service.http, page.inner_text("#key"))
    chosen = {
        **{"blinded": True, "second_factor": True, "id_pattern": "[A-Z0-9-]+"},
        **{"onset_days": 14, "follow_up_days": 365, "primary": {}},
        "stopping": RECOMMENDED["stopping"] | {"confirm": True},
    }
    made = Design.model_validate(ok(holder.get("/designs"))[0]["design"])
    assert dict(made) == dict(Design.model_validate({"arms": ARMS, **RECOMMENDED, **chosen}))


def test_dashboards_and_the_report_draw_and_hostile_text_stays_text(new_trial, browse, tmp_path):
    trial = new_trial(arms=["placebo", HOSTILE], stopping={"best_arm": True})
    enrol(trial.statistician, [HOSTILE, *numbered("p", 30)], site=HOSTILE)
    infect(trial.statistician, numbered("p", 5), "2021-01-09")
    report = {"participant_id": HOSTILE, "withdrawn_at": "2021-01-20", "reason": HOSTILE}
    ok(trial.statistician.post("/withdrawals", report))
    ok(trial.statistician.post("/amendments", power=0.5, reason=HOSTILE))
    page = browse(trial.statistician, PHONE)

    def check(charts):
        expect(page.get_by_role("main")).to_contain_text(HOSTILE)
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == charts
        assert all(widths)
        assert fits(page)

    check(charts=3)
    with page.expect_download() as download:
        follow(page, "Download the closed report")
    download.value.save_as(tmp_path / "report.html")
    for name, charts in (("Progress", 2), ("Design", 0), ("Audit trail", 0), ("Participants", 0)):
        follow(page, name)
        check(charts)
    follow(page, HOSTILE)
    check(charts=0)
    page.goto((tmp_path / "report.html").as_uri())
    check(charts=7)
    expect(page.locator(".card").first).to_have_css("border-top-style", "solid")
