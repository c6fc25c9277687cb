"""The protocol's primary endpoint is what the analysis gives, and what the rules judge."""

import random
from contextlib import closing

import pytest

from plts.contract.files import ImportOptions
from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.transfer import imports
from tests.service.test_any_history import moment, random_write
from tests.service.test_any_order import another_write
from tests.service.test_cohorts import analysis
from tests.support.trials import by_arm, enrol, numbered, ok, refused, send_file, warned

SERO = {"serostatus": ["negative", "positive"]}
PRIMARY = {"population": "per_protocol", "onset_days": 7, "subgroup": "serostatus:Negative"}
PROTOCOL = {"dose_days": [0, 21], "dose_gaps": [[19, 42]], "factors": SERO, "primary": PRIMARY}


def story(office, who, second="2021-01-22", ill="2021-03-01", level="negative", **case):
    enrol(office, [who], arm="placebo", site="north", factors=level and {"serostatus": level})
    for number, day in enumerate(filter(None, ("2021-01-01", second)), 1):
        ok(office.post("/doses", participant_id=who, number=number, given_at=day))
    return warned(ok(office.post("/infections", participant_id=who, infected_at=ill, **case)))


def test_each_case_counts_as_the_protocol_says_or_its_reporter_is_told_why_not(new_trial):
    trial = new_trial(**PROTOCOL)
    office = trial.statistician
    for who, changes, expected in (
        ("on time", {}, []),
        ("42 days", {"second": "2021-02-12"}, []),
        ("eighth day", {"ill": "2021-01-30"}, []),
        ("seventh day", {"ill": "2021-01-29"}, ["not_counted_before_full_course"]),
        ("43 days", {"second": "2021-02-13"}, ["not_counted_not_per_protocol"]),
        ("18 days", {"second": "2021-01-19"}, ["not_counted_not_per_protocol"]),
        ("one dose", {"second": None}, ["not_counted_not_per_protocol"]),
        ("positive", {"level": "positive"}, ["not_counted_other_subgroup"]),
        ("unknown", {"level": None}, ["not_counted_other_subgroup"]),
    ):
        assert story(office, who.replace(" ", "-"), **changes) == expected, who

    found = analysis(trial)
    assert (found["events"], found["population"], found["onset_days"]) == (3, "per_protocol", 7)
    assert (found["subgroup"], found["unknown_level"]["placebo"]) == ("serostatus:negative", 1)
    assert "exploratory_view" not in warned(found)
    assert len(ok(office.get("/infections/uncounted"))["infections"]) == 6
    assert analysis(trial, population="itt")["events"] == trial.posterior()["events"] == 9
    assert analysis(trial, population="per_protocol")["events"] == 5
    assert analysis(trial, subgroup="serostatus:positive")["events"] == 1
    [primary, *_] = ok(office.get("/analysis/breakdown"))["populations"]
    assert (primary["name"], primary["cases"]["placebo"]) == ("primary", 3)
    assert primary["flow"][0]["left_out"]["other_subgroup"] == 1
    trial.assert_verifies()


def test_a_blinded_site_is_not_told_that_a_product_was_wrong(new_trial):
    trial = new_trial(blinded=True, primary={"population": "per_protocol"})
    enrol(trial.statistician, ["p"], arm="placebo", site="north")
    dose = {"participant_id": "p", "number": 1, "given_at": "2021-01-01", "arm": "vaccine_a"}
    ok(trial.pharmacist.post("/doses", dose))
    case = {"participant_id": "p", "infected_at": "2021-02-01"}
    assert warned(ok(trial.north.post("/infections", case))) == []
    assert warned(ok(trial.statistician.post("/infections", case))) == [
        "not_counted_not_per_protocol"
    ]


@pytest.mark.parametrize(("untyped", "events"), [("counted", 2), ("ignored", 1)])
def test_an_untyped_case_counts_until_it_is_typed_as_another(new_trial, untyped, events):
    trial = new_trial(target_variants=["BA.5*"], primary={"untyped": untyped})
    office = trial.statistician
    enrol(office, "abc", arm="placebo")
    for who, variant in (("a", "ba.5.2"), ("b", None), ("c", "BA.52")):
        ok(
            office.post(
                "/infections", participant_id=who, infected_at="2021-02-01", variant=variant
            )
        )
    found = analysis(trial)
    assert (found["events"], found["untyped"]["placebo"]) == (events, 1)
    assert trial.posterior()["events"] == 1
    ok(office.post("/corrections", participant_id="b", variant="delta", reason="Sequenced"))
    assert analysis(trial)["events"] == 1


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"primary": {"subgroup": "age:old"}, "factors": SERO}, "serostatus:negative"),
        ({"dose_gaps": [[19, 42]]}, "one pair of days for each dose after the first"),
        ({"dose_days": [0, 21], "dose_gaps": [[42, 19]]}, "least days and then the most"),
        (PROTOCOL | {"follow_up_days": 28}, "more than the 28 days"),
    ],
)
def test_a_protocol_that_cannot_work_is_refused(service, design, words):
    refused(service.admin.post("/trials", id="bad", arms=["p", "a"], **design), 422, words)


def test_the_second_dose_is_due_by_its_gap(new_trial):
    trial = new_trial(**PROTOCOL)
    enrol(trial.north, ["p"])
    ok(trial.north.post("/doses", participant_id="p", number=1, given_at="2021-01-05"))
    enrol(trial.north, ["clock"], "2021-01-24", allocate=False)
    [due] = ok(trial.north.get("/doses/due"))["doses"]
    assert (due["opens"], due["due_on"], due["closes"]) == (
        "2021-01-24",
        "2021-01-26",
        "2021-02-16",
    )


def endpoint_write(rng):
    who = {"participant_id": f"p{rng.randrange(50)}"}
    changes = [
        {"factors": {"serostatus": rng.choice(["negative"] * 3 + ["positive"])}},
        {"status": rng.choice(["confirmed", "suspected", "rejected"])},
        {"severe": rng.random() < 0.5},
        {"variant": None},
    ]
    return rng.choice(
        [
            ("/corrections", who | rng.choice(changes) | {"reason": "Slip"}),
            ("/doses", who | {"number": 1, "given_at": moment(rng, 5, 10), "again": False}),
        ]
    )


@pytest.mark.parametrize(
    "design",
    [
        {"primary": {"population": "per_protocol", "onset_days": 1}, "dose_window_days": 20},
        {"primary": {"population": "itt"}, "by_site": True, "resolution": "instant"},
        {"primary": {"subgroup": "serostatus:negative"}, "cohort_days": 0, "blinded": True},
        {"primary": {"onset_days": 1}, "target_variants": ["omicron"], "follow_up_days": 12},
    ],
)
@pytest.mark.slow
def test_after_any_history_the_stored_totals_are_a_count_from_scratch(service, new_trial, design):
    rules = {"efficacy_margin": 0.3, "planned_cases": 50, "settling_days": 0}
    design |= {"factors": SERO, "stopping": rules, "onset_days": 3}
    rng, trial, events = random.Random(0), new_trial(**design), []
    office = trial.statistician
    for step in range(1, 481):
        if step == 240:
            ok(office.post("/amendments", close_arms=["placebo"], reason="Test"))
        write = (
            random_write if step < 80 else rng.choice([random_write, another_write, endpoint_write])
        )
        reply = office.post(*write(rng))
        assert reply.status_code in (200, 201, 404, 409, 422), reply.text
        if step % 80 == 0:
            stored, counted = (
                analysis(trial),
                ok(office.get("/analysis/breakdown"))["populations"][0],
            )
            assert stored["cases"] == counted["cases"]
            thetas = ([one["theta"] for one in found["efficacy"]] for found in (stored, counted))
            assert next(thetas) == pytest.approx(next(thetas), abs=1e-8)
            listed = ok(office.get("/infections/uncounted"))["infections"]
            people = ok(office.get("/participants"))["participants"]
            assert len(listed) + stored["events"] == sum(len(one["infections"]) for one in people)
            events.append(stored["events"])
    assert max(events) > 0
    trial.assert_verifies()

    copy, text = new_trial(**design), office.get("/exports/participants.csv").content
    with closing(Database(service.database_url)) as database, pytest.MonkeyPatch.context() as patch:
        patch.setattr(imports, "_MOST_UNDER_THE_LOCK", 0)
        caller = key_holder(database, hash_key(copy.statistician.key))
        imports.import_file(database, caller, text, ImportOptions())
    assert (
        copy.statistician.get("/exports/spells.csv").text == office.get("/exports/spells.csv").text
    )
    assert by_arm(copy.posterior(), "theta") == pytest.approx(by_arm(trial.posterior(), "theta"))
    enrol(copy.north, numbered("later", 2), "2021-01-02")
    copy.assert_verifies()
    again = ok(send_file(office, text))
    assert again["unchanged"] == again["participants"]
