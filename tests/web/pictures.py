"""Take the manual's pictures of the console again: python -m tests.web.pictures"""

import shutil
from datetime import UTC, datetime

from playwright.sync_api import sync_playwright

from plts.cli.child import child_service
from plts.simulation.replay.run import replay
from tests.support.directories import scratch_directory
from tests.support.paths import ROOT
from tests.support.trials import ADMIN_KEY, Service
from tests.web.people import PASSWORD, Person
from tests.web.test_in_chromium import follow, press

CRITERIA = ["Aged 18 or over", "Not pregnant"]


def signed_in(browser, service, name, role):
    page = browser.new_page(base_url=service.url, viewport={"width": 390, "height": 600})
    page.goto(Person(service, name).invite("winter", role, "north")["link"])
    for box in ("New password", "The same again"):
        page.get_by_label(box).fill(PASSWORD)
    press(page, "Save and sign in")
    return page


def take(page, name, *, whole=True):
    page.screenshot(path=ROOT / "docs" / "images" / f"{name}.png", full_page=whole)


def main():
    with scratch_directory() as scratch, sync_playwright() as playwright:
        settings = {"PLTS_DATA_DIR": str(scratch / "data"), "PLTS_ADMIN_KEY": ADMIN_KEY}
        with child_service(settings, scratch / "log") as child, Service(child.url) as service:
            child.wait_until_ready()
            service.new_trial(id="winter", clock="live", blinded=True, eligibility=CRITERIA)
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            nurse = signed_in(browser, service, "Nurse", "site")
            nurse.get_by_label("Participant ID").fill("N-001")
            press(nurse, "Continue")
            for box in nurse.get_by_role("checkbox").all():
                box.check()
            nurse.get_by_label("Date of consent").fill(f"{datetime.now(UTC):%Y-%m-%d}")
            take(nurse, "confirm")
            press(nurse, "Randomise")
            code = nurse.inner_text("#result")
            take(nurse, "slip")
            follow(nurse, "Open the record")
            take(nurse, "participant")
            follow(nurse, "Emergency unblinding")
            take(nurse, "unblind")
            pharmacist = signed_in(browser, service, "Pharmacist", "pharmacist")
            pharmacist.goto(f"/console/codes?code={code}")
            take(pharmacist, "code")
            office = browser.new_page(base_url=child.url, viewport={"width": 1200, "height": 1136})
            office.goto("/console/sign-in?with=key")
            office.get_by_label("Your key").fill(replay(child.url, ADMIN_KEY).statistician_key)
            office.get_by_label("Your key").press("Enter")
            office.wait_for_url("**/results")
            take(office, "console", whole=False)


if __name__ == "__main__":
    main()
