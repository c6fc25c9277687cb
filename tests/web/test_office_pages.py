"""What statisticians, monitors and the administrator do."""

import csv
import html
import re
from contextlib import closing
from urllib.parse import quote

import pytest

from plts.charts.formats import efficacy, percent
from plts.contract.requests import View
from plts.design import Design
from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.results.committee_reports import read_closed
from plts.web.pages.design_fields import NEW_DESIGN, fields_for
from tests.support.paths import DATA
from tests.support.trials import enrol, numbered, ok
from tests.web.console import error_beside, words

AGREED = {"confirmed": "yes", "reason": "Agreed"}


def design_of(trial):
    return ok(trial.statistician.get("/designs"))[-1]["design"]


def rows_of(page, label):
    table = re.search(rf'aria-label="{label}".*?<tbody>(.*?)</tbody>', page.text, re.DOTALL)[1]
    cells = (re.findall(r"<t[hd].*?</t[hd]>", row) for row in table.split("</tr>")[:-1])
    return [[re.sub(r"<[^>]*>", "", cell).strip() for cell in row] for row in cells]


def test_the_closed_report_agrees_with_the_file_and_the_api(new_trial, console):
    with (DATA / "six_arms.csv").open() as file:
        people = list(csv.DictReader(file))
    arms = sorted({person["arm"] for person in people})
    trial = new_trial(arms=arms)
    trial.load(DATA / "six_arms.csv")
    report = console(trial.statistician).get("/reports/closed.html")
    results = rows_of(report, "As the model counts: results")
    for arm, row, rates in zip(
        arms, rows_of(report, "As the model counts: flow"), results, strict=True
    ):
        own = [person for person in people if person["arm"] == arm]
        left, ill = (
            sum(bool(one[when]) for one in own) for when in ("withdrawn_at", "infected_at")
        )
        at_once = sum(one["withdrawn_at"] == one["enrolled_at"] for one in own)
        flow = (len(own), at_once, len(own) - at_once, ill, left - at_once, len(own) - ill - left)
        assert row == [arm, *(f"{count:,}" for count in flow)]
        assert rates[2] == str(ill)
    analysis = ok(trial.statistician.get("/analysis"))
    for one, row in zip(analysis["efficacy"], rows_of(report, "Estimates"), strict=True):
        shown = re.findall(r"-?[\d.]+(?=%)", " ".join(row[1:]).replace("\N{MINUS SIGN}", "-"))
        exact = [one["ve"], *one["interval"].values(), *one["sequence"].values()]
        assert [float(text) / 100 for text in shown] == pytest.approx(exact, abs=0.0005)


def test_the_chart_of_probabilities_follows_the_design_day_by_day(new_trial, service):
    trial = new_trial()
    enrol(trial.north, numbered("a", 3), "2021-01-01")
    new_arm = {"name": "late", "share": 0.4, "participants": 99}
    ok(trial.statistician.post("/amendments", open_arms=[new_arm], reason="Ready"))
    enrol(trial.north, numbered("b", 3), "2021-01-02")
    with closing(Database(service.database_url)) as database:
        caller = key_holder(database, hash_key(trial.statistician.key))
        first, second = read_closed(database, caller, View()).shares.values()
    assert first == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])
    assert second == pytest.approx([0.2, 0.2, 0.2, 0.4])


def test_empty_and_early_trials_say_what_comes_next(new_trial, console):
    trial = new_trial(clock="live", blinded=True, stopping={"best_arm": True})
    office = console(trial.statistician)
    assert "No one has been randomised yet" in office.get("/results").text
    assert "No one is enrolled yet" in office.get("/reports/closed.html").text
    ok(trial.north.post("/enrollments", participant_id="7", allocate=True))
    assert "No infection has been counted yet" in office.get("/results").text
    reads = trial.sql("SELECT count(*) FROM audit WHERE {own} AND action = 'read_unblinded'")
    assert reads == [(3,)]


def test_numbers_never_round_to_a_certainty():
    assert [percent(p) for p in (0, 1e-9, 0.5, 0.99999)] == ["0.0%", "<0.1%", "50.0%", ">99.9%"]
    shown = [efficacy(ve).replace("\N{MINUS SIGN}", "-") for ve in (None, -1e300, -1e-9, 0.99999)]
    assert shown == ["-∞", "<-999%", "0.0%", ">99.9%"]


def test_each_amendment_changes_what_it_names(new_trial, console):
    trial = new_trial(control_share=0.3)
    office = console(trial.statistician)
    rails = {"burn_in": "10", "power": "0.5", "min_probability": ".05"}
    for change, form, expected in (
        ("guard-rails", rails, {"burn_in": 10, "min_probability": 0.05, "control_share": None}),
        ("caps", {"caps.1": "50"}, {"arm_cap": {"vaccine_a": 50}}),
        ("caps", {}, {"arm_cap": None}),
        (
            "open-arm",
            {"name": "c", "share": "0.2", "participants": "9"},
            {"startup": {"c": {"share": 0.2, "participants": 9}}},
        ),
        ("stock", {"site": "n", "arms": ["placebo", "c"]}, {"site_arms": {"n": ["placebo", "c"]}}),
        ("stock", {"site": "n"}, {"site_arms": {}}),
        ("close-arms", {"close_arms": ["placebo", "c"]}, {"closed_arms": ["placebo", "c"]}),
    ):
        assert "The design is amended" in words(office.post(f"/design/{change}", form | AGREED))
        assert expected.items() <= design_of(trial).items()
    wrong = office.post(
        "/design/open-arm", AGREED | {"name": "d", "share": "2", "participants": "9"}
    )
    assert error_beside(wrong, "share") == "This must be less than 1."
    comma = office.post("/design/guard-rails", AGREED | rails | {"power": "0,5"})
    assert "decimal point" in error_beside(comma, "power")


def test_the_life_cycle_needs_confirmation_and_stays_in_its_own_trial(new_trial, console):
    trial, other = new_trial(), new_trial()
    office, path = console(trial.statistician), f"/trials/{trial.id}/status"
    assert "Tick this" in error_beside(office.post(f"{path}/close", {"reason": "x"}), "confirmed")
    assert office.post(f"/trials/{other.id}/status/close", AGREED).status_code == 404
    assert "it must be closed" in words(office.post(f"{path}/lock", AGREED))
    steps = {"pause": "paused", "resume": "open", "close": "closed", "lock": "locked"}
    for action, status in steps.items():
        assert f"{path}/{action}" in office.get("/design").text
        office.post(f"{path}/{action}", AGREED)
        assert ok(trial.monitor.get("/trial"))["status"] == status


def test_verification_against_the_head_that_the_monitor_saw(new_trial, console):
    trial = new_trial()
    enrol(trial.north, ["7"])
    head = re.search(r'id="head">([^<]*)', console(trial.monitor).get("/audit").text)[1]
    office = console(trial.statistician)
    assert "contains the lodged head" in words(office.post("/verification", {"head": head}))
    assert "whole head" in error_beside(office.post("/verification", {"head": head[:20]}), "head")
    trial.sql("UPDATE allocations SET arm = (arm + 1) % 3 WHERE {own}", as_superuser=True)
    assert "does not verify. Audit entry" in words(office.post("/verification"))


def test_the_audit_trail_is_filtered_and_shows_old_and_new(new_trial, console):
    trial = new_trial()
    enrol(trial.north, numbered("p", 60))
    ok(trial.statistician.post("/corrections", participant_id="p-1", site="east", reason="Moved"))
    monitor = console(trial.monitor)
    page = monitor.get("/audit", action="correct")
    assert "Reason: Moved Site: north → east" in words(page)
    assert "p-2" not in page.text
    older = re.search(r'href="([^"]*)">Older', monitor.get("/audit", action="allocate").text)[1]
    assert len(rows_of(monitor.http.get(html.unescape(older)), "Audit entries")) == 10
    assert "must be a date" in error_beside(monitor.get("/audit", since="May"), "since")


def test_the_form_for_a_new_trial_has_every_field_that_no_amendment_sets():
    asked = {field.name.partition(".")[0] for field in fields_for(NEW_DESIGN)}
    assert set(Design.model_fields) - asked == {
        "held_arms",
        "closed_arms",
        "site_arms",
        "startup",
        "exact_variants",
        "stopped_dosing",
        "crossover_suspended",
        "practice",
    }


def test_sending_a_keys_form_again_issues_no_second_key(new_trial, console, service):
    trial, administrator = new_trial(), console(service.admin)
    path, form = f"/trials/{trial.id}", {"name": "Desk", "role": "site"}
    assert "belongs to one site" in error_beside(administrator.post(path, form), "site")
    assert "shown this once" in administrator.post(path, form | {"site": "north"}).text
    assert "already has" in error_beside(administrator.post(path, form | {"site": "north"}), "name")
    assert len(ok(service.admin.get(f"{path}/keys"))) == 1


@pytest.mark.parametrize("odd", ["\x00", "9" * 5000, "\N{RIGHT-TO-LEFT OVERRIDE}"])
def test_odd_addresses_get_a_page_that_says_so(odd, new_trial, console, service):
    office, administrator = console(new_trial().statistician), console(service.admin)
    for page in (
        *(office.get(path, participant_id=odd) for path in ("/participant", "/enrol/confirm")),
        *(office.get(path, after=odd) for path in ("/participants", "/audit")),
        office.get("/codes", code=odd),
        administrator.get(f"/trials/{quote(odd)}"),
    ):
        assert page.status_code in (404, 422)
        assert page.headers["content-type"].startswith("text/html")


def test_a_form_opened_before_a_draft_changed_is_not_saved_over_it(console, service):
    draft, admin = (
        ok(service.admin.post("/drafts", id="two-hands", arms=["a", "b"])),
        console(service.admin),
    )
    path = f"/trials/{draft['id']}/draft"
    opened = {"opened": re.search(r'name="opened" value="(\w+)"', admin.get(path).text)[1]}
    assert "is saved" in words(admin.post(path, opened | {"arms": "a\nb", "eligibility": "Adult"}))
    assert "has changed the draft" in words(admin.post(path, opened | {"arms": "a\nc"}))
