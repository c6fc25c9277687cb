"""Seeded properties: the order of the facts does not matter, and every export imports again."""

import csv
import io
import random
from contextlib import closing
from datetime import date, timedelta

import pytest

from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.participant.doubts import doubts
from tests.service.test_any_history import DESIGNS, moment, random_write
from tests.support.trials import ARMS, by_arm, ok, send_file

PROTOCOL = {"dose_days": [0, 7], "dose_window_days": 2, "eligibility": ["Adult"]}


@pytest.fixture(scope="module")
def database(service):
    with closing(Database(service.database_url)) as database:
        yield database


def facts_of(rng):
    """Those of one person, of which any two may contradict each other."""

    def day(first, last):
        return str(date(2021, 1, 10) + timedelta(rng.randint(first, last)))

    product = {"arm": rng.choice(ARMS), "crossover": False}
    facts = [
        ("/enrollments", {"consented_at": day(-3, 3)}),
        ("/enrollments", {"eligibility_confirmed": True}),
        ("/doses", {"number": 1, "given_at": day(2, 7), **product}),
        ("/doses", {"number": 2, "given_at": day(6, 14), **product}),
        ("/infections", {"infected_at": day(0, 14)}),
        ("/withdrawals", {"withdrawn_at": day(3, 20), "kind": "died"}),
        ("/crossovers", {"crossed_at": day(2, 12), "arm": "vaccine_a"}),
        ("/corrections", {"allocated_at": day(0, 4), "reason": "Slip"}),
        ("/corrections", {"exclude": "randomised_in_error", "reason": "Slip"}),
    ]
    return rng.sample(facts, rng.randint(2, 6))


@pytest.mark.parametrize("seed", range(2))
def test_the_same_facts_in_any_order_give_the_same_record_and_doubts(new_trial, database, seed):
    rng, office = random.Random(seed), new_trial(**PROTOCOL).statistician
    caller, consistent, doubted = key_holder(database, hash_key(office.key)), 0, set()
    for number in range(30):
        facts, outcomes = facts_of(rng), []
        for order in "abc":
            who = {"participant_id": f"{order}{number}"}
            first = ("/enrollments", {"enrolled_at": "2021-01-10", "arm": "placebo"})
            replies = [
                office.post(route, body | who)
                for route, body in (first, *rng.sample(facts, len(facts)))
            ]
            if not all(reply.is_success for reply in replies):
                outcomes.append("refused")
                continue
            with open_snapshot(database, caller) as snapshot:
                record = snapshot.participant(who["participant_id"])
                left = {x.warning for x in doubts(record, snapshot.design, snapshot.calendar)}
            told = {x["message"] for reply in replies for x in reply.json().get("warnings", ())}
            assert {one.message for one in left} <= told, facts
            undated = tuple(one._replace(reported_at=None) for one in record.infections)
            outcomes.append(record._replace(participant_id="", infections=undated))
            doubted |= {one.code for one in left}
        assert outcomes[0] == outcomes[1] == outcomes[2], facts
        consistent += outcomes[0] != "refused"
    assert 10 < consistent < 30
    assert len(doubted) >= 6


def another_write(rng):
    who, when = {"participant_id": f"p{rng.randrange(50)}"}, moment(rng, 0, 20)
    dose = {"number": rng.randint(1, 2), "given_at": when, "lot": "=L1", "arm": rng.choice(ARMS)}
    changes = [
        {"allocated_at": when},
        {"allocated_arm": rng.choice(ARMS), "crossover": rng.random() < 0.2},
        {"consented_at": when},
        {"eligibility_confirmed": rng.random() < 0.5},
        {"dose": 1, "given_at": when},
        {"dose": 1, "retract": "dose"},
    ]
    return rng.choice(
        [
            *[("/doses", who | dose)] * 2,
            ("/crossovers", who | {"crossed_at": when, "arm": rng.choice(ARMS)}),
            ("/infections", who | {"infected_at": when, "variant": "omicron", "reinfection": True}),
            *[("/corrections", who | rng.choice(changes) | {"reason": "Slip"})] * 2,
        ]
    )


def exported(trial):
    """Without what a new trial gives anew."""
    rows = csv.DictReader(io.StringIO(trial.statistician.get("/exports/participants.csv").text))
    return [row | dict.fromkeys(("sequence", "code", "crossover_code")) for row in rows]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_any_trials_export_imports_again_and_gives_the_same_results(new_trial, seed):
    rng, design = random.Random(seed), DESIGNS[seed % len(DESIGNS)] | {"dose_days": [0, 7]}
    trial, copy = new_trial(**design), new_trial(**design)
    office = trial.statistician
    for step in range(400):
        if step == 150:
            ok(office.post("/amendments", close_arms=["placebo"], reason="Test"))
        reply = office.post(*(random_write if step < 60 or step % 2 else another_write)(rng))
        assert reply.status_code in (200, 201, 404, 409, 422), reply.text
    trial.assert_verifies()
    text = office.get("/exports/participants.csv").text

    ok(send_file(copy.statistician, text))

    assert exported(copy) == exported(trial)
    for path in ("/exports/spells.csv", "/exports/doses.csv"):
        assert copy.statistician.get(path).text == office.get(path).text
    assert by_arm(copy.posterior(), "theta") == pytest.approx(by_arm(trial.posterior(), "theta"))
    assert trial.posterior()["events"] > 0
    again = ok(send_file(office, text))
    assert again["unchanged"] == again["participants"]
    copy.assert_verifies()
