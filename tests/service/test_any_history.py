"""After any sequence of writes, slips included, the results are those of a count from scratch.

Each infection is then one of the model's events, or is listed with the reason that was given.
"""

import random
import re
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from plts.stats.posterior import fit_posterior
from tests.support.trials import ARMS, by_arm, ok

START = datetime(2021, 1, 1, tzinfo=UTC)
SITES = ["north", "south", "west"]
DESIGNS = [
    {},
    {"by_site": True, "onset_days": 2, "ties": "efron", "policy": "plts"},
    {"resolution": "instant", "by_site": True, "onset_days": 1, "policy": "dew"},
    {"target_variants": ["omicron"], "burn_in": 10, "arm_cap": {"vaccine_a": 12}},
    {
        "blinded": True,
        "onset_days": 2,
        "follow_up_days": 12,
        "cohort_days": 3,
        "stopping": {"best_arm": True},
    },
]


def moment(rng, first, last):
    return (START + timedelta(days=rng.randint(first, last), hours=rng.choice([0, 9]))).isoformat()


def random_write(rng):
    who = {"participant_id": f"p{rng.randrange(50)}"}
    enrolment = {**who, "site": rng.choice(SITES), "enrolled_at": moment(rng, 0, 10)}
    variant = rng.choice(["omicron", "Omicron", "delta"])
    infection = {**who, "infected_at": moment(rng, 0, 20), "variant": variant}
    correction = rng.choice(
        [
            {"infected_at": moment(rng, 3, 20)},
            {"variant": variant},
            {"site": rng.choice(SITES)},
            {"enrolled_at": moment(rng, 0, 10)},
            {"withdrawn_at": moment(rng, 8, 20)},
            {"retract": rng.choice(["infection", "withdrawal", "exclusion"])},
            {"exclude": "randomised_in_error"},
            {"exclude": "duplicate", "duplicate_of": f"p{rng.randrange(50)}"},
            {"retract": "infection", "infection": moment(rng, 3, 20)[:10]},
        ]
    )
    writes = [
        (5, "/enrollments", {**enrolment, "allocate": True}),
        (1, "/enrollments", {**enrolment, "arm": rng.choice(ARMS)}),
        (1, "/enrollments", enrolment),
        (4, "/infections", {**infection, "reinfection": rng.random() < 0.3}),
        (1, "/withdrawals", {**who, "withdrawn_at": moment(rng, 8, 20)}),
        (3, "/crossovers", {**who, "crossed_at": moment(rng, 8, 14)}),
        (5, "/corrections", {**who, "reason": "Test", **correction}),
    ]
    return rng.choices(writes, [weight for weight, *_ in writes])[0][1:]


def fit_from_scratch(participants, design, cohort_of=lambda who, index: 0):
    """Counts each risk set person by person, from the definition."""

    def tick(text):
        days = (datetime.fromisoformat(text) - START) / timedelta(days=1)
        return days if design.get("resolution") == "instant" else int(days)

    people = []
    for one in participants:
        if one["allocation"] and not one["excluded"]:
            targets = design.get("target_variants")
            counted = [
                i for i in one["infections"] if not targets or i["variant"].lower() in targets
            ]
            infected = min((tick(i["infected_at"]) for i in counted), default=np.inf)
            left = tick(one["withdrawal"]["withdrawn_at"]) if one["withdrawal"] else np.inf
            ends = int(tick(one["enrolled_at"])) + design.get("follow_up_days", np.inf)
            site, who = design.get("by_site") and one["site"], one["participant_id"]
            arms = [(tick(one["enrolled_at"]), one["allocation"]["arm"], (site, cohort_of(who, 0)))]
            if (second := one["crossover"]) and not second.get("kept"):
                arms.append(
                    (tick(second["allocated_at"]), second["arm"], (site, cohort_of(who, 1)))
                )
            people.append((arms, infected, min(left, ends)))
    times = {(where, ill) for arms, ill, _ in people for *_, where in arms if ill < np.inf}
    at_risk, cases = np.zeros((2, len(times), len(ARMS)), int)
    for row, (where, time) in enumerate(times):
        for arms, infected, left in people:
            since, arm, stratum = next((one for one in arms[::-1] if one[0] < time), (np.inf, 0, 0))
            if stratum == where and since + design.get("onset_days", 0) < time <= min(
                infected, left
            ):
                at_risk[row, ARMS.index(arm)] += 1
                cases[row, ARMS.index(arm)] += infected == time
    return fit_posterior(at_risk, cases, prior_sd=10, ties=design.get("ties", "breslow"))


class Listener:
    """What the statistician was last told of each infection, and who was randomised together."""

    def __init__(self, design):
        self.told, self.offers, self.succeeded = {}, {}, Counter()
        self.cap, self.given = design.get("arm_cap", {}).get("vaccine_a"), Counter()
        self.closed = False

    def hear(self, route, body, reply):
        assert reply.status_code in (200, 201, 404, 409, 422), reply.text
        if not reply.is_success:
            return
        found, who = reply.json(), body["participant_id"]
        self.succeeded[route] += reply.status_code == 201
        for warning in found.get("warnings", ()):
            if day := re.match(r"The infection of (\S+) is not counted", warning["message"]):
                self.told[who, day[1]] = warning["code"]
        if "arm" in found and reply.status_code == 201:
            full = "external" not in found and self.given["vaccine_a"] >= (self.cap or np.inf)
            # An arm that was given by hand is taken to have been on offer.
            closed = self.closed and not ("external" in found and found["arm"] == "placebo")
            self.offers[who, int(route == "/crossovers")] = (closed, full)
            self.given[found["arm"]] += 1

    def reason_for(self, listed):
        at = listed["infected_at"].replace("T00:00:00Z", "").replace("Z", "+00:00")
        return self.told.get((listed["participant_id"], at))


def check_results(trial, design, listener):
    office = trial.statistician
    people = {one["participant_id"]: one for one in ok(office.get("/participants"))["participants"]}
    found, due = trial.posterior(), fit_from_scratch(people.values(), design)
    assert found["events"] == due.events
    assert found["log_likelihood"] == pytest.approx(due.log_likelihood, abs=1e-8)
    assert by_arm(found, "theta") == pytest.approx(due.theta, abs=1e-8)

    def cohort_of(who, index):
        made = people[who]["crossover" if index else "allocation"]
        day = (date.fromisoformat(made["allocated_at"][:10]) - date(1970, 1, 1)).days
        return day // design.get("cohort_days", 7), index, listener.offers[who, index]

    analysis, due = (
        ok(office.get("/analysis")),
        fit_from_scratch(people.values(), design, cohort_of),
    )
    assert [one["theta"] for one in analysis["efficacy"]] == pytest.approx(due.theta[1:], abs=1e-8)

    listed = ok(office.get("/infections/uncounted"))["infections"]
    assert len(listed) + analysis["events"] == sum(
        len(one["infections"]) for one in people.values()
    )
    for one in listed:
        assert one["not_counted"]["code"] == listener.reason_for(one)
    return analysis["events"], listed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_results_equal_a_count_from_scratch(new_trial, seed):
    rng, design = random.Random(seed), DESIGNS[seed % len(DESIGNS)]
    trial, listener = new_trial(**design), Listener(design)
    for step in range(1, 301):
        if step == 150:
            ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Test"))
            listener.closed = True
        route, body = random_write(rng)
        if route == "/crossovers":  # chance alone finds too few who are due
            due = ok(trial.statistician.get("/participants", state="crossover_due"))["participants"]
            body["participant_id"] = (
                due[step % len(due)]["participant_id"]
                if due and step % 2
                else body["participant_id"]
            )
        listener.hear(route, body, trial.statistician.post(route, body))
        if step % 50 == 0:
            events, listed = check_results(trial, design, listener)
    assert events >= 3
    assert listed
    assert len(+listener.succeeded) == 5, listener.succeeded
    trial.assert_verifies()


@pytest.mark.parametrize("design", DESIGNS[:4])
@pytest.mark.slow
def test_the_order_of_reports_does_not_matter(new_trial, design):
    rng, stories = random.Random(1), []
    for number in range(40):
        who = {"participant_id": f"p{number}"}
        start = {
            "site": rng.choice(SITES),
            "enrolled_at": moment(rng, 0, 5),
            "arm": rng.choice(ARMS),
        }
        reports = [
            ("/infections", {**who, "infected_at": moment(rng, 6, 12), "variant": "omicron"}),
            ("/withdrawals", {**who, "withdrawn_at": moment(rng, 13, 15)}),
        ]
        stories.append([("/enrollments", who | start), *rng.sample(reports, rng.randrange(3))])

    posteriors = []
    for _ in range(2):
        trial = new_trial(**design)
        waiting = [[first, *rng.sample(rest, len(rest))] for first, *rest in stories]
        while waiting := [story for story in waiting if story]:
            ok(trial.statistician.post(*rng.choice(waiting).pop(0)), 201)
        posteriors.append(trial.posterior())

    for field in ("theta", "se", "allocation_probability", "infections", "at_risk"):
        assert by_arm(posteriors[0], field) == pytest.approx(by_arm(posteriors[1], field), abs=1e-9)
    assert posteriors[0]["events"] > 10
