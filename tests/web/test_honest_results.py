"""The results and the closed report say what each figure is of, and what it rests on."""

from typing import get_args

from plts.contract.values import WithdrawalKind
from plts.refusals.records import NotCounted
from plts.store.audit import CHANGES
from plts.trials.life_cycle import TRANSITIONS
from plts.trials.participant.dosing import Deviation
from plts.web import result_wording, wording
from tests.service.test_planned_test import CLOSING, filled
from tests.service.test_primary_endpoint import PROTOCOL, story
from tests.service.test_what_results_rest_on import TWO, typed_and_untyped
from tests.support.trials import enrol, infect, numbered, ok
from tests.web.console import cells_of, with_charts, words

REPORT = "/reports/closed.html"


def with_a_protocol(trial):
    office = trial.statistician
    enrol(office, ["vaccinee"], arm="a", factors={"serostatus": "negative"})
    story(office, "counted", severe=True)
    story(office, "suspected", status="suspected")
    story(office, "one-dose", second=None)
    story(office, "early", ill="2021-01-25")
    story(office, "positive", level="positive")
    story(office, "unknown", level=None)
    return trial


def with_a_late_arm(trial):
    office, arm = trial.statistician, {"name": "late", "share": 0.5, "participants": 5}
    filled(trial, {"placebo": 30, "a": 5}, people=60)
    ok(office.post("/amendments", close_arms=["placebo"], open_arms=[arm], reason="Test"))
    for name in ("a", "late"):
        enrol(office, numbered(f"second{name}", 50), "2021-02-01", arm=name)
        infect(office, numbered(f"second{name}", 6), "2021-02-10")
    return trial


def with_a_lapsed_rule(trial):
    filled(trial, {"placebo": 12, "a": 0})
    ok(trial.north.post("/crossovers", participant_id="placebo-100", crossed_at="2021-01-20"))
    infect(trial.north, numbered("a", 4), "2021-01-10")
    return trial


def test_every_code_has_words():
    for codes, said in (
        ({*NotCounted.__members__} - {"may_not_count_after_crossover"}, result_wording.NOT_COUNTED),
        (get_args(Deviation), result_wording.DEVIATIONS),
        (get_args(WithdrawalKind), result_wording.STANDING),
        (get_args(WithdrawalKind), wording.ENDINGS),
        ((*CHANGES, *TRANSITIONS), wording.ACTIONS),
    ):
        assert not {*codes} - {*said}


def test_the_report_names_the_primary_endpoint_and_whom_it_leaves_out(new_trial, console):
    office = console(with_a_protocol(new_trial(arms=TWO, **PROTOCOL)).statistician)
    report = office.get(REPORT)
    assert "serostatus is negative, more than 7 days after the last dose" in words(report)
    assert "Of another subgroupSubgroup not knownDose missing" in words(report)
    assert cells_of(report, "Not yet known") == [["placebo", "1", "1", "1"], ["a", "0", "0", "0"]]
    assert cells_of(report, "Arms")[0][2] == "5"
    assert "Infections that steer allocation" in words(report)
    assert cells_of(report, "Severe cases")[0][:3] == ["Severe", "a", "0 v 1"]
    assert "Too soon after the last dose" in words(office.get("/results/uncounted"))


def test_no_case_against_thirty_leads_with_its_interval(new_trial, console):
    trial = filled(new_trial(arms=TWO), {"placebo": 30, "a": 0})
    page = console(trial.statistician).get("/results")
    [[_, *counts, _, interval, _]] = cells_of(page, "Estimates")
    assert (counts, interval) == (["0", "30", "30"], "93.4% to 100.0%")
    assert "credible" not in with_charts(page).lower()


def test_one_case_against_one_has_no_figure(new_trial, console):
    trial = filled(new_trial(arms=TWO), {"placebo": 1, "a": 1}, people=5)
    report = console(trial.statistician).get(REPORT)
    for table in ("Estimates", "As the model counts: results", "Intention to treat: results"):
        assert cells_of(report, table)[-1][-2:] == ["2", "Too few cases to estimate."]
    assert "Forest plot" not in report.text


def test_an_indirect_estimate_is_marked_wherever_it_is(new_trial, console):
    report = console(with_a_late_arm(new_trial(arms=TWO)).statistician).get(REPORT)
    for table in ("Estimates", "Intention to treat: results", "Arms", "Waning"):
        *_, direct, late = cells_of(report, table)
        assert ["indirect" in " ".join(row) for row in (direct, late)] == [False, True], table
    assert "Indirect only" in with_charts(report)
    assert with_charts(report).count("late (indirect)") == 1
    assert "The efficacy of late is indirect" not in report.text.partition("Participant flow")[0]


def test_untyped_cases_are_beside_each_variant_and_explain_a_rules_wait(new_trial, console):
    trial = typed_and_untyped(new_trial(arms=TWO, target_variants=["BA.5"], stopping=CLOSING))
    enrol(trial.north, ["next"], "2021-01-20")
    report = console(trial.statistician).get(REPORT)
    assert cells_of(report, "By variant")[0][:4] == ["BA.5", "a", "0 v 20", "18 v 0"]
    assert "Some cases have no variant" in words(report).partition("By variant")[2]
    assert words(report).count("but cases with no variant could overturn that") == 2
    assert "wait for confirmation" not in words(report)


def test_a_lapsed_rule_comes_first_and_crossover_can_be_resumed(new_trial, console):
    rules = CLOSING | {"efficacy_margin": 0.0}
    trial = with_a_lapsed_rule(new_trial(arms=TWO, blinded=True, stopping=rules))
    ok(trial.statistician.post("/looks"))  # a blinded trial acts on a lapse at its next look
    office = console(trial.statistician)
    for path in ("/results", REPORT):
        page = office.get(path)
        text = words(page)
        assert (
            text.index("no longer met") < text.index("is suspended") < text.index("600 randomised")
        )
        assert "No longer met" in cells_of(page, "Stopping rules")[0]
        assert "continue unchanged" not in text
        assert "not met" not in text.lower()

    assert "/design/resume-crossover" in office.get("/design").text
    assert "This is their crossover" in words(office.get("/enrol/elsewhere"))
    design = office.post("/design/resume-crossover", {"reason": "Advised", "confirmed": "yes"})
    assert "/design/resume-crossover" not in design.text
    assert ok(trial.north.get("/trial"))["crossover_open"]
