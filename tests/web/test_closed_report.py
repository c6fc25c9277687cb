"""The closed report of an eventful trial: its first page, and that its counts agree."""

import math
import re
import subprocess

import pytest

from plts.contract.results import IncidenceDay
from plts.stats.incidence import observed_incidence
from plts.web.figures import while_followed
from tests.support.trials import enrol, infect, numbered, ok
from tests.web.accessibility import violations
from tests.web.console import cells_of, with_charts, words
from tests.web.test_in_chromium import follow

REPORT = "/reports/closed.html"
ARMS = ["placebo", "alder", "birch", "cedar"]
RULES = {
    "efficacy_margin": 0.3,
    "planned_cases": 60,
    "looks": [20, 40],
    "settling_days": 0,
    "harm_alpha": 0.05,
    "close": ["efficacy"],
}


@pytest.fixture(scope="module")
def eventful(service):
    """Efficacy closed the control, people crossed over blind, and an arm is on hold."""
    trial = service.new_trial(
        arms=ARMS,
        blinded=True,
        onset_days=7,
        stopping=RULES,
        max_participants=400,
        factors={"age": ["young", "old"]},
    )
    office, north = trial.statistician, trial.north
    for arm, cases in zip(ARMS, (30, 1, 14, 22), strict=True):
        people = numbered(arm, 60)
        enrol(office, people[::2], arm=arm, site="north", factors={"age": "old"})
        enrol(office, people[1::2], arm=arm, site="north")
        dose = {"number": 1, "given_at": "2021-01-02"}
        ok(north.post("/doses", [dose | {"participant_id": who} for who in people[:58]]), 201)
        for day in range(min(cases, 5)):
            infect(office, people[day:cases:5], f"2021-01-{12 + 3 * day}")
    infect(office, ["alder-40"], "2021-01-04")
    suspected = {"infected_at": "2021-01-25", "status": "suspected"}
    ok(north.post("/infections", participant_id="birch-40", **suspected), 201)
    ok(office.post("/looks"))
    for who in (*numbered("placebo", 60)[30:], *numbered("alder", 20)[10:]):
        ok(north.post("/crossovers", participant_id=who, crossed_at="2021-02-01"))
    infect(office, ["placebo-30", "placebo-31", "birch-30"], "2021-03-20")
    death = {"withdrawn_at": "2021-02-10", "kind": "died"}
    ok(north.post("/withdrawals", participant_id="cedar-50", **death), 201)
    twin = {"exclude": "duplicate", "duplicate_of": "birch-58", "reason": "Same person"}
    ok(north.post("/corrections", participant_id="birch-59", **twin))
    ok(north.post("/unblindings", participant_id="cedar-51", reason="Anaphylaxis <b>"))
    ok(north.post("/unblindings", participant_id="alder-51", reason="Saw vial", accidental=True))
    ok(office.post("/holds", arm="cedar", reason="A death under review"))
    return trial


def column(page, table, heading):
    head = re.search(rf'aria-label="{table}".*?<thead>(.*?)</thead>', page.text, re.DOTALL)[1]
    place = re.findall(r"<th\b[^>]*>(.*?)</th>", head).index(heading)
    return [int(row[place].split()[0]) for row in cells_of(page, table)]


def test_the_counts_reconcile(eventful, console):
    report = console(eventful.statistician).get(REPORT)
    flow, results = "As the model counts: flow", "As the model counts: results"
    conduct = "Doses and follow-up"

    def overall(heading):
        return column(report, "Participant flow", heading)[0]

    assert column(report, conduct, "Randomised") == column(report, flow, "Randomised") == [60] * 4
    assert column(report, "Safety by arm", "People")[-1] + 1 == overall("Randomised") == 240
    assert column(report, "Safety by arm", "Deaths")[-1] == overall("Died") == 1

    cases = column(report, results, "Cases")
    own = column(report, flow, "Case in first arm")
    joined = column(report, results, "Of them, after changing to it")
    assert (own, joined) == ([30, 1, 15, 22], [0, 2, 0, 0])
    assert cases == column(report, "Arms", "Cases") == [30, 3, 15, 22]
    assert cases[1:] == column(report, "Findings", "Cases") == column(report, "Estimates", "Cases")
    uncounted = dict(cells_of(report, "Cases not counted"))
    assert overall("Infected") == sum(cases) + int(uncounted["In the wait for onset"])

    changed, kept = (column(report, conduct, one) for one in ("Changed arm", "Kept their arm"))
    assert changed == column(report, flow, "Left for another arm") == [30, 0, 0, 0]
    assert sum(changed) + sum(kept) == overall("Crossover allocations") == 40
    assert column(report, flow, "At risk in first arm")[0] == 0
    assert cells_of(report, "Numbers at risk")[0][-1] == "0"
    assert column(report, "At risk since dose 1", "0") == column(report, conduct, "Had dose 1")


def test_the_look_that_crossed_and_the_unblindings_stay_out_of_the_open_report(eventful, console):
    office = console(eventful.statistician)
    report = office.get(REPORT)
    then, now = cells_of(report, "Then and now")
    assert (then[1:3], now[:2]) == (["21 Jan 2021, which crossed", "25"], ["20 Mar 2021", "31"])
    assert [row[-1] for row in cells_of(report, "Unblindings")] == [
        "Emergency: Anaphylaxis <b>",
        "By accident: Saw vial",
    ]
    assert cells_of(report, "Baseline factors")[-1][:2] == ["age: not known", "30 (50%)"]
    # The IDs here begin with an arm's name.
    shared = re.sub(r"\w+-\d+", "", with_charts(office.get("/reports/open.html")))
    for secret in (*ARMS, "Saw vial", "Changed arm", "under review"):
        assert secret not in shared
    results = words(office.get("/results"))
    assert results.index("proven for alder") < results.index("Why") < results.index("Cohorts, in")


@pytest.mark.slow
def test_the_first_page_holds_what_the_committee_decides_from(eventful, console, browse, tmp_path):
    page, saved = browse(None), tmp_path / "report.html"
    saved.write_bytes(console(eventful.statistician).get(REPORT).content)
    page.goto(saved.as_uri())
    assert not violations(page)
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    command = ["pdftotext", "-layout", "-l", "1", tmp_path / "report.pdf", "-"]
    first = " ".join(subprocess.check_output(command, text=True).split())
    for said in (
        "proven for alder",
        "Safety by arm",
        "1 v 30",
        "Efficacy was found met by alder",
        "A death under review",
        "whether the trial should continue",
    ):
        assert said in first


def test_a_modelled_curve_ends_with_its_follow_up():
    days = [
        IncidenceDay(day=f"2021-01-0{day}", incidence={"a": day / 10}, at_risk={"a": people})
        for day, people in enumerate((0, 5, 2, 0), 1)
    ]
    *drawn, after = while_followed(days, "a")
    assert drawn == [0.1, 0.2, 0.3]
    assert math.isnan(after)


def test_observed_incidence_by_hand():
    found = observed_incidence({(1, True): 1, (1, False): 1, (3, True): 1, (3, False): 1})
    assert found.at_risk.tolist() == [4, 4, 2, 2]
    assert found.incidence.tolist() == [0, 1 / 4, 1 / 4, 1 - 3 / 4 * 1 / 2]
    assert not len(observed_incidence({}).at_risk)


def test_the_statisticians_menu_is_one_line_and_leads_to_verification(eventful, browse):
    page = browse(eventful.statistician)
    links = page.get_by_role("navigation").get_by_role("link").all()
    assert len({one.bounding_box()["y"] for one in links}) == 1
    follow(page, "Audit trail")
    follow(page, "Verify the trial")
    assert page.url.endswith("/console/verification")
