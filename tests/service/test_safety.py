"""No death, serious event or product is hidden, and a person with two records is one person."""

import random
import re
from collections import Counter
from datetime import date, timedelta

import pytest

from tests.service.test_holds import TWO_DOSES, hold, kinds, look_up, withheld
from tests.service.test_one_validator import correct, dose, record
from tests.support.trials import ARMS, by_arm, enrol, infect, ok, refused, send_file, warned


def leave(caller, day, who="p", **more):
    return caller.post("/withdrawals", participant_id=who, withdrawn_at=day, **more)


def event(caller, day="2021-01-03", term="Myocarditis", who="p", **more):
    return caller.post("/adverse-events", participant_id=who, began_at=day, term=term, **more)


def safety(trial, **query):
    return ok(trial.statistician.get("/analysis/safety", **query))


def unblind(caller, **who):
    return caller.post("/unblindings", reason="Collapse", **who)


def test_every_death_counts_in_its_arm(new_trial):
    trial = new_trial(onset_days=14)
    office = trial.statistician
    enrol(office, ["ill", "error"], arm="placebo")
    enrol(office, ["at once"], arm="vaccine_a")
    enrol(office, ["lost"], arm="vaccine_b")
    ok(office.post("/enrollments", participant_id="never", enrolled_at="2021-01-01"))
    infect(office, ["ill"], "2021-02-01")
    ok(correct(office, "error", exclude="randomised_in_error"))
    ok(leave(office, "2021-01-20", "lost", kind="lost"))
    ok(leave(office, "2021-01-01", "at once", kind="died"))
    for who in ("ill", "error", "lost", "never"):
        ok(leave(office, "2021-02-10", who, kind="died"), 201)
    found = safety(trial)
    assert (by_arm(found, "deaths"), found["not_randomised"]["deaths"]) == ([2, 1, 1], 1)
    assert found["total"]["deaths"] == ok(office.get("/progress"))["total"]["died"] == 5
    assert by_arm(safety(trial, as_of="2021-02-09"), "deaths") == [0, 1, 0]
    assert kinds(trial.monitor) == ["death"] * 5
    for role in (trial.monitor, trial.north, trial.pharmacist):
        refused(role.get("/analysis/safety"), 403)
    trial.assert_verifies()


@pytest.mark.parametrize("step", [1, -1])
def test_a_withdrawal_and_a_later_death_are_both_kept(new_trial, step):
    trial = new_trial()
    enrol(trial.north, ["p"])
    for day, kind in [("2021-01-10", "lost"), ("2021-02-01", "died")][::step]:
        ok(leave(trial.north, day, kind=kind), 201)
        ok(leave(trial.north, day, kind=kind), 200)
    left = record(trial)["withdrawal"]
    assert (left["kind"], left["later_death_at"][:10]) == ("lost", "2021-02-01")
    refused(event(trial.north, "2021-02-02"), 422, "after the death")
    refused(correct(trial.north, withdrawal_kind="died"), 409, "later death")
    assert ok(correct(trial.north, retract="withdrawal"))["withdrawal"]["kind"] == "died"
    ok(correct(trial.north, retract="withdrawal"))
    assert kinds(trial.monitor) == ["death", "death_retracted"]


def test_an_event_counts_for_what_was_last_given_and_a_dummy_dose_changes_nothing(new_trial):
    trial = new_trial(blinded=True)
    office = trial.statistician
    enrol(office, ["p", "crosses"], arm="placebo", site="north")
    enrol(office, ["stays"], arm="vaccine_b", site="north")
    ok(dose(office, 1, "2021-01-03T10:00", arm="vaccine_a"))
    ok(office.post("/amendments", close_arms=["placebo"], reason="Proven"))
    for who in ("crosses", "stays"):
        given = {"participant_id": who, "number": 1}
        ok(office.post("/doses", given | {"given_at": "2021-01-01"}))
        ok(office.post("/crossovers", participant_id=who, crossed_at="2021-02-01", arm="vaccine_b"))
        ok(office.post("/doses", given | {"given_at": "2021-02-05"}))
        for day in ("2021-02-03", "2021-02-06"):
            ok(event(office, day, who=who, related=True))
    for day in ("2021-01-02", "2021-01-03"):
        ok(event(office, day))
    found = safety(trial)
    assert [(one["participant_id"], one["arm"]) for one in found["events"]] == [
        *(("p", "placebo"), ("p", "vaccine_a"), ("crosses", "placebo"), ("stays", "vaccine_b")),
        *(("crosses", "vaccine_b"), ("stays", "vaccine_b")),
    ]
    assert by_arm(found, "dosed") == [1, 1, 2]
    assert by_arm(found, "people_with_adverse_events") == [2, 1, 2]
    assert by_arm(found, "related_adverse_events") == [1, 0, 3]
    assert "wrong_product" in kinds(trial.monitor)


def test_an_adverse_event_is_recorded_once_and_can_be_corrected(new_trial):
    trial = new_trial()
    site = trial.north
    enrol(site, ["p"])
    ok(event(site), 201)
    assert ok(event(site, "2021-01-03T09:00", "MYOCARDITIS"), 200)["term"] == "Myocarditis"
    ok(event(site, related=True), 201)
    refused(event(site, related=False), 409, "related")
    refused(event(site, "2020-01-03"), 422, "before the enrolment")
    refused(event(trial.south), 404)
    ok(event(site, term="Syncope"), 201)
    refused(correct(site, related=False), 422, "Myocarditis (2021-01-03), Syncope")
    refused(correct(site, adverse_event_term="syncope", term="Myocarditis"), 409, "retract one")
    ok(correct(site, adverse_event_term="syncope", began_at="2021-01-09"), 201)
    [left] = ok(correct(site, adverse_event="2021-01-03", retract="adverse_event"))[
        "adverse_events"
    ]
    assert (left["term"], left["began_at"][:10]) == ("Syncope", "2021-01-09")
    assert kinds(trial.monitor) == ["adverse_event"] * 2
    trial.assert_verifies()


def test_a_blinded_pharmacist_gets_the_same_answers_whoever_has_died(new_trial):
    trial, answers = new_trial(blinded=True), []
    site, pharmacist = trial.north, trial.pharmacist
    histories = {
        "left": [("2021-02-01", "withdrew")],
        "died": [("2021-02-01", "died")],
        "later": [("2021-02-01", "lost"), ("2021-02-09", "died")],
    }
    for who, reports in histories.items():
        enrol(trial.statistician, [who], arm="placebo", site="north")
        case = {"participant_id": who, "infected_at": "2021-01-20"}
        ok(site.post("/infections", case | {"severe": who != "left"}))
        if who != "left":
            ok(event(site, who=who))
        for day, kind in reports:
            ok(leave(site, day, who, kind=kind, reason=kind))
        probes = [
            *(correct(pharmacist, who, withdrawal_kind=kind) for kind in ("died", "withdrew")),
            correct(pharmacist, who, withdrawn_at="2021-03-01"),
            correct(pharmacist, who, enrolled_at="2021-01-10"),
            correct(pharmacist, who, later_death_at="2021-02-09"),
            *(correct(pharmacist, who, retract=what) for what in ("death", "adverse_event")),
            *(leave(pharmacist, day, who, kind="died") for day in ("2021-02-01", "2021-02-09")),
            leave(pharmacist, "2021-01-25", who),
            leave(pharmacist, "2021-02-01", who, reason="died"),
            *(pharmacist.post("/infections", case | more) for more in ({}, {"severe": True})),
            pharmacist.post(
                "/infections", case | {"infected_at": "2021-03-01", "reinfection": True}
            ),
            event(pharmacist, who=who),
            pharmacist.get("/exports/adverse_events.csv"),
            pharmacist.get("/notices"),
            send_file(pharmacist, f"id,later_death_at\n{who},2021-02-09"),
            pharmacist.get("/participant", participant_id=who),
            correct(pharmacist, who, retract="withdrawal"),
        ]
        volatile = r'"(participant_id|code|reported_at)":"[^"]*"'
        answers.append([(one.status_code, re.sub(volatile, "", one.text)) for one in probes])
    assert answers[0] == answers[1] == answers[2]
    assert safety(trial)["total"]["deaths"] == 2


def test_an_unblinding_leads_with_what_was_given_and_can_start_from_the_slip(new_trial):
    trial = new_trial(**TWO_DOSES)
    [made] = enrol(trial.statistician, ["p"], arm="placebo", site="north")
    assert warned(ok(unblind(trial.north, participant_id="p"))) == ["no_dose_recorded"]
    ok(dose(trial.pharmacist, 1, "2021-01-02", arm="vaccine_a", lot="L7"))
    found = ok(unblind(trial.north, code=made["code"].lower()))
    assert (found["given"], found["allocation"]["arm"]) == (["vaccine_a"], "placebo")
    assert (found["doses_given"][0]["lot"], warned(found)) == ("L7", ["given_differs"])
    assert "wrong_product_before" in warned(look_up(trial))
    refused(unblind(trial.south, code=made["code"]), 404)
    refused(unblind(trial.north), 422, "either")


def test_an_accidental_unblinding_is_recorded_and_shows_nothing(new_trial):
    trial = new_trial(blinded=True, investigator_unblinds=True)
    trial.caller("investigator", "north")
    enrol(trial.statistician, ["p", "q"], arm="vaccine_a", site="north")
    ok(dose(trial.pharmacist, 1, "2021-01-01", lot="L7"))
    refused(unblind(trial.monitor, participant_id="p"), 403)
    seen = {"accidental": True, "reason": "The vial said vaccine_a"}
    replies = [
        caller.post("/unblindings", participant_id=who, **seen)
        for caller, who in ((trial.north, "p"), (trial.monitor, "q"))
    ]
    assert all(ok(reply, 201)["unblinded_at"] for reply in replies)
    replies += [trial.monitor.get(path) for path in ("/audit", "/deviations", "/notices")]
    assert not any("vaccine_a" in one.text or "L7" in one.text for one in replies)
    assert [one["kind"] for one in ok(replies[3])["deviations"]] == ["unblinded"] * 2
    assert seen["reason"] in trial.statistician.get("/audit").text
    trial.assert_verifies()


def test_a_duplicate_is_one_person(new_trial):
    trial = new_trial(**TWO_DOSES)
    office = trial.statistician
    enrol(office, ["p"], arm="vaccine_a", site="south")
    enrol(office, ["stays"], "2021-01-02", arm="placebo", site="north")
    ok(dose(office, 1, "2021-01-01"))
    for who in ("p", "stays"):
        ok(event(office, who=who))
    ok(correct(office, exclude="duplicate", duplicate_of="stays"))

    assert ok(trial.north.get("/doses/due"))["doses"] == []
    found = look_up(trial, "stays")
    assert warned(found) == ["next_dose_not_due", "wrong_product_before", "has_other_record"]
    assert ok(unblind(trial.north, participant_id="stays"))["given"] == ["vaccine_a"]
    counts = safety(trial)
    assert (by_arm(counts, "adverse_events"), counts["total"]["randomised"]) == ([0, 1, 0], 1)
    enrol(office, ["other"], "2021-01-25", arm="placebo", site="north")
    ok(hold(trial.south, participant_id="p"))
    assert withheld(trial.north) == {"stays"}
    for who in ("p", "stays"):
        ok(leave(office, "2021-01-26", who, kind="died"))
    assert safety(trial)["total"]["deaths"] == ok(office.get("/progress"))["total"]["died"] == 1
    trial.assert_verifies()


def test_the_record_that_stays_is_not_randomised_a_second_time(new_trial):
    trial = new_trial()
    enrol(trial.north, ["p"])
    for who in ("between", "stays"):
        ok(trial.north.post("/enrollments", participant_id=who, enrolled_at="2021-01-01"))
    ok(correct(trial.north, exclude="duplicate", duplicate_of="between"))
    ok(correct(trial.north, "between", exclude="duplicate", duplicate_of="stays"))
    refused(trial.north.get("/allocate", participant_id="stays"), 409, "already been randomised")
    assert ok(unblind(trial.north, participant_id="stays"))["duplicates"][1]["allocation"]["arm"]
    ok(correct(trial.north, retract="exclusion"))
    ok(trial.north.get("/allocate", participant_id="stays"))
    trial.assert_verifies()


ADAE = """STUDYID,SITEID,USUBJID,TRTP,TRTSDT,ASTDT,AESTDTC,AETERM,AEDECOD,AESER,AEREL
S,701,p,Drug X,2020-01-01,2021-01-04,2021-01-04,fainted,SYNCOPE,Y,REMOTE
S,701,p,Drug X,2020-01-01,2021-01-04,2021-01-04,fainted,SYNCOPE,Y,POSSIBLE
S,701,p,Drug X,2020-01-01,2003-01-01,2003,headache,HEADACHE,N,NONE
S,701,stranger,Drug X,2020-01-01,2021-01-05,2021-01-05,rash,RASH,N,NONE
S,701,q,Drug X,2020-01-01,2021-01-06,2021-01-06T08:15,fit,SEIZURE,Y,NOT RELATED
"""


def test_only_the_serious_events_of_a_cdisc_listing_are_read(new_trial):
    trial = new_trial()
    enrol(trial.north, ["p", "q"])
    for old, new, words in (
        ("AESER", "OTHER", "AESER"),
        ("SEIZURE,Y", "SEIZURE,", "whether it was serious"),
        ("NOT RELATED", "PERHAPS", "possible or probable"),
        ("2021-01-06T08:15", "2021-01", "AESTDTC"),
    ):
        refused(send_file(trial.north, ADAE.replace(old, new)), 422, words)
    result = ok(send_file(trial.north, ADAE))
    assert (result["adverse_events"], result["enrolled"], warned(result)) == (2, 0, ["not_serious"])
    events = [(one["term"], one["related"]) for one in safety(trial)["events"]]
    assert events == [("SYNCOPE", True), ("SEIZURE", False)]
    fatal = "USUBJID,AESTDTC,AETERM,AEDECOD,AESER,AEOUT\nq,2021-01-06T08,seizure,,Y,FATAL"
    again = ok(send_file(trial.north, fatal))
    assert (again["unchanged"], warned(again)) == (1, ["deaths_not_read"])
    assert ok(send_file(trial.north, ADAE.replace(",Y,", ",N,")))["adverse_events"] == 0
    for name in ("adverse_events", "participants"):
        again = ok(send_file(trial.statistician, trial.north.get(f"/exports/{name}.csv").text))
        assert again["unchanged"] == 2


def any_report(rng):
    who, other = (f"p{number}" for number in rng.sample(range(24), 2))
    day = str(date(2021, 1, 1) + timedelta(rng.randrange(30)))
    kind, fix = rng.choice(["died", "died", "lost"]), {"reason": "Slip"}
    product = {"arm": rng.choice([None, None, *ARMS]), "number": rng.randint(1, 2)}
    route, body = rng.choice(
        [
            *[("/doses", {"given_at": day, **product})] * 4,
            *[("/adverse-events", {"began_at": day, "term": rng.choice("AB")})] * 2,
            ("/infections", {"infected_at": day, "severe": True, "reinfection": True}),
            ("/withdrawals", {"withdrawn_at": day, "kind": kind}),
            ("/crossovers", {"crossed_at": day, "arm": rng.choice(ARMS)}),
            ("/corrections", {"exclude": "duplicate", "duplicate_of": other, **fix}),
            ("/corrections", {"retract": rng.choice(["exclusion", "withdrawal"]), **fix}),
        ]
    )
    return route, body | {"participant_id": who}


@pytest.mark.parametrize("seed", range(2))
def test_in_any_history_the_arms_add_up_and_an_unblinding_names_every_product(new_trial, seed):
    design = TWO_DOSES | {"stopping": {"harm_alpha": 0.05} if seed else None}
    rng, trial, copy = random.Random(seed), new_trial(**design), new_trial(**design)
    office = trial.statistician
    enrol(office, [f"p{number}" for number in range(24)])
    ok(office.post("/amendments", close_arms=["placebo"], reason="Test"))
    for _ in range(160):
        assert office.post(*any_report(rng)).status_code in (200, 201, 409, 422)

    records = {x["participant_id"]: x for x in ok(office.get("/participants"))["participants"]}
    products, events = {}, set()
    for one in records.values():
        stays = one
        while stays["duplicate_of"]:
            stays = records[stays["duplicate_of"]]
        who, left = stays["participant_id"], one["withdrawal"] or {}
        given = products.setdefault(who, set())
        for shot in one["doses"]:
            made = one["crossover" if shot["crossover"] else "allocation"]
            given.add(shot.get("arm") or made.get("give") or made["arm"])
        if left.get("kind") == "died" or left.get("later_death_at"):
            events.add(("deaths", who))
        events |= {
            ("adverse_events", who, x["began_at"], x["term"]) for x in one.get("adverse_events", ())
        }
        events |= {("severe_infections", who, x["infected_at"]) for x in one["infections"]}
    found, totals = safety(trial), Counter(kind for kind, *_ in events)
    assert (len(totals), len(found["events"])) == (3, len(events))
    assert sum(by_arm(found, "randomised")) == len(products) < 24
    for name, total in totals.items():
        assert sum(by_arm(found, name)) == found["total"][name] == total
    assert ok(office.get("/progress"))["total"]["died"] == totals["deaths"]
    for who, given in products.items():
        assert set(ok(unblind(office, participant_id=who))["given"]) == given
    trial.assert_verifies()
    ok(send_file(copy.statistician, office.get("/exports/participants.csv").text))
    assert safety(copy)["arms"] == found["arms"]
    copy.assert_verifies()
