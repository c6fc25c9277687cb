"""After any sequence of writes, in any order, the posterior is that of a fit from scratch."""

import random
from datetime import UTC, datetime, timedelta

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
]


def moment(rng, first, last):
    return (START + timedelta(days=rng.randint(first, last), hours=rng.choice([0, 9]))).isoformat()


def random_write(rng):
    who = {"participant_id": f"p{rng.randrange(50)}"}
    enrolment = {**who, "site": rng.choice(SITES), "enrolled_at": moment(rng, 0, 10)}
    variant = rng.choice(["omicron", "omicron", "delta"])
    infection = {**who, "infected_at": moment(rng, 3, 20), "variant": variant}
    correction = rng.choice(
        [
            {"infected_at": moment(rng, 3, 20)},
            {"variant": variant},
            {"site": rng.choice(SITES)},
            {"enrolled_at": moment(rng, 0, 10)},
            {"withdrawn_at": moment(rng, 8, 20)},
            {"retract": rng.choice(["infection", "withdrawal", "exclusion"])},
            {"exclude": "randomised_in_error"},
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


def fit_from_scratch(participants, design):
    """Counts each risk set person by person, from the definition."""

    def tick(text):
        days = (datetime.fromisoformat(text) - START) / timedelta(days=1)
        return days if design.get("resolution") == "instant" else int(days)

    people = []
    for one in participants:
        if one["allocation"] and not one["excluded"]:
            targets = design.get("target_variants")
            counted = [i for i in one["infections"] if not targets or i["variant"] in targets]
            infected = min((tick(i["infected_at"]) for i in counted), default=np.inf)
            left = tick(one["withdrawal"]["withdrawn_at"]) if one["withdrawal"] else np.inf
            arms = [(tick(one["enrolled_at"]), one["allocation"]["arm"])]
            if one["crossover"]:
                arms.append((tick(one["crossover"]["allocated_at"]), one["crossover"]["arm"]))
            people.append((design.get("by_site") and one["site"], arms, infected, left))
    times = {(stratum, infected) for stratum, _, infected, _ in people if infected < np.inf}
    at_risk, cases = np.zeros((2, len(times), len(ARMS)), int)
    for row, (where, time) in enumerate(times):
        for stratum, arms, infected, left in people:
            since, arm = next(((s, a) for s, a in arms[::-1] if s < time), (np.inf, None))
            if stratum == where and since + design.get("onset_days", 0) < time <= min(
                infected, left
            ):
                at_risk[row, ARMS.index(arm)] += 1
                cases[row, ARMS.index(arm)] += infected == time
    return fit_posterior(at_risk, cases, prior_sd=10, ties=design.get("ties", "breslow"))


@pytest.mark.parametrize("seed", range(8))
def test_the_posterior_equals_a_fit_from_scratch(new_trial, seed):
    rng, design = random.Random(seed), DESIGNS[seed % len(DESIGNS)]
    trial = new_trial(**design)
    for step in range(1, 301):
        if step == 150:
            ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Test"))
        assert trial.statistician.post(*random_write(rng)).status_code in (200, 201, 404, 409, 422)
        if step % 30 == 0:
            people = ok(trial.statistician.get("/participants"))["participants"]
            found, due = trial.posterior(), fit_from_scratch(people, design)
            assert found["events"] == due.events
            assert found["log_likelihood"] == pytest.approx(due.log_likelihood, abs=1e-8)
            assert by_arm(found, "theta") == pytest.approx(due.theta, abs=1e-8)
    assert found["events"] >= 5
    trial.assert_verifies()


@pytest.mark.parametrize("design", DESIGNS)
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
