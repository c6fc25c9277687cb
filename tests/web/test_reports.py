"""The committee's report in print, the cut-off, and the pharmacist's pages."""

import re
import subprocess

import pytest

from tests.support.paths import DATA
from tests.support.trials import enrol, numbered, ok, send_file
from tests.web.console import cells_of, error_beside, words


@pytest.fixture(scope="module")
def drifted(service):
    rules = {"efficacy_margin": 0.3, "futility_margin": 0.5, "close": ["efficacy"], "confirm": True}
    trial = service.new_trial(arms=["placebo", "a", "b", "empty"], onset_days=14, stopping=rules)
    ok(send_file(trial.statistician, (DATA / "drift.csv").read_bytes()))
    return trial


def printed_pages(page, directory):
    """The text of each sheet."""
    page.pdf(path=directory / "printed.pdf", format="A4")
    command = ["pdftotext", "-layout", directory / "printed.pdf", "-"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return text.split("\f")[:-1]


@pytest.mark.parametrize("practice", [True, False])
def test_each_sheet_of_a_worklist_says_if_it_is_unblinded_or_practice(
    practice, new_trial, browse, tmp_path
):
    trial = new_trial(blinded=True, practice=practice)
    enrol(trial.north, numbered("p", 70))
    for caller in (trial.pharmacist, trial.north):
        (page := browse(caller)).goto("/console/doses")
        sheets = printed_pages(page, tmp_path)
        assert len(sheets) > 1
        assert {"keep from blinded staff" in one for one in sheets} == {caller is trial.pharmacist}
        assert {"Practice only" in one for one in sheets} == {practice}


@pytest.mark.slow
def test_the_closed_report_is_fit_to_print(drifted, console, chromium, tmp_path):
    report = console(drifted.statistician).get("/reports/closed.html")
    page = chromium.new_page()
    page.set_content(report.text)
    pages = printed_pages(page, tmp_path)
    page.close()

    for number, printed in enumerate(pages, 1):
        assert "Confidential" in printed
        assert f"Page {number} of {len(pages)}" in printed
    first = " ".join(pages[0].split())
    assert "Efficacy (above 30%): met by b" in first
    assert "To advise whether to close placebo" in first
    assert "To advise on a under the rule “Futility”" in first
    assert "Participant flow" not in first
    for part in (
        "Person-years",
        "Arm by site",
        "sequences over time",
        "Protection wanes",
        "By variant",
        "Deviations",
    ):
        assert (
            0 < words(report).index(part) < words(report).index("Each vaccine against each other")
        )
    assert cells_of(report, "Estimates")[-1][::4] == ["empty", "The data hold no comparison yet."]


def test_a_cut_off_is_obeyed_or_refused(drifted, console):
    office = console(drifted.statistician)
    early = {"as_of": "2021-01-10"}
    enrolled = ok(drifted.statistician.get("/analysis/breakdown", **early))["enrolled"]
    assert 0 < enrolled < 1000
    for path in ("/results", "/results/vaccine", "/reports/open.html"):
        text = words(office.get(path, **early))
        assert "10 Jan 2021" in text
        assert re.search(f"Randomised{enrolled}|{enrolled} (enrolled|randomised)", text)
    assert "must be a date" in error_beside(office.get("/results", as_of="soon"), "as_of")
    assert office.get("/reports/closed.html", as_of="soon").status_code == 422


def test_the_pharmacist_records_a_dose_and_is_then_told_not_to_give(new_trial, console):
    trial = new_trial(blinded=True, factors={"age.group": ["young", "old"]})
    nurse, pharmacist, office = (
        console(one) for one in (trial.north, trial.pharmacist, trial.statistician)
    )
    details = {"participant_id": "a", "enrolled_at": "2021-01-01", "factors.age.group": "old"}
    nurse.post("/enrol/confirm", {"confirmed": "yes"}, **details)
    assert "age.group: old" in words(nurse.get("/participant", participant_id="a"))
    assert "Lot" not in words(nurse.get("/participant/dose", participant_id="a"))
    made = ok(trial.pharmacist.get("/allocate", participant_id="a"))
    assert made["arm"] in words(pharmacist.get("/doses"))
    given = pharmacist.post(
        "/participant/dose",
        {"number": "1", "given_at": "2021-01-20", "lot": "L7"},
        participant_id="a",
    )
    assert "Check this. Dose 1 was due between" in words(given)
    assert "Lot L7" in words(given)
    assert "Every dose has been given" in words(pharmacist.get("/codes", code=made["code"]))

    stop = {"stop_dosing": made["arm"]}
    assert "If amended" in words(office.post("/design/dosing", stop | {"preview": "yes"}))
    assert trial.posterior()["design_version"] == 1
    office.post("/design/dosing", stop | {"reason": "Safety", "confirmed": "yes"})
    assert 'id="result">Do not give<' in pharmacist.get("/codes", code=made["code"]).text


def test_a_nurse_is_warned_of_a_lookalike_and_of_a_case_that_does_not_count(new_trial, console):
    trial = new_trial()
    enrol(trial.north, ["N-001"])
    nurse = console(trial.north)
    assert "looks like N-001" in words(nurse.get("/enrol/confirm", participant_id="n 1"))
    reported = nurse.post(
        "/participant/infection", {"infected_at": "2021-01-01"}, participant_id="N-001"
    )
    assert words(reported).count("is not counted") == 2
    assert words(nurse.get("/participant", participant_id="N-001")).count("is not counted") == 1
    assert "N-001" in words(nurse.get("/participants", containing="n-0", state="infected"))
    assert "No one matches" in words(nurse.get("/participants", state="withdrawn"))
