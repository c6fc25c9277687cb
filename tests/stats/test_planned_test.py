"""The planned test: against published and independent figures, and a count of every path."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import nchypergeom_fisher

from plts.design import Design
from plts.stats.planned_looks import PlannedTests, chance_of_crossing, equal_arm_looks, looks_so_far
from plts.stats.planned_test import Plan
from plts.stats.stopping import barred_to_crossovers, judge
from tests.support.risk_tables import ComparedTables

FIVE = [32, 62, 92, 120]


def plan(arms=2, **stopping):
    rules = {"efficacy_margin": 0.3, "planned_cases": 164} | stopping
    return Plan.of(Design(arms=list("pabcd"[:arms]), stopping=rules))


@pytest.mark.parametrize(
    ("spending", "looks", "boundaries", "spent", "power"),
    [
        ("pocock", FIVE, [6, 15, 26, 36, 53], 0.02459, 88.9),
        (2, FIVE, [4, 14, 25, 36, 54], 0.02280, 91.1),
        ("obrien_fleming", FIVE, [0, 12, 24, 36, 54], 0.02132, 91.0),
        (2, None, [4, 14, 24, 35, 53], 0.02498, 90.1),
    ],
)
def test_the_boundaries_of_164_cases(spending, looks, boundaries, spent, power):
    found = equal_arm_looks(plan(spending=spending, looks=looks))
    assert found.boundary[np.isin(found.cases, [*FIVE, 164])].tolist() == boundaries
    assert round(found.alpha_spent[-1], 5) == spent
    # The reference has O'Brien and Fleming's 90.94998 rounded up, by way of 90.95.
    assert round(100 * chance_of_crossing(found, 0.6)[-1], 2) == pytest.approx(power, abs=0.0501)
    assert chance_of_crossing(found, 0.3) == pytest.approx(found.alpha_spent, rel=1e-6)


@pytest.mark.parametrize("margin", [0.3, 0, -0.5])
def test_a_large_plan_has_rpacts_normal_boundaries(margin):
    large = plan(
        efficacy_margin=margin,
        planned_cases=20_000,
        looks=[7000, 14_000],
        spending="obrien_fleming",
    )
    found, share = equal_arm_looks(large), (1 - margin) / (2 - margin)
    deviation = np.sqrt(found.cases * share * (1 - share))
    z = (found.cases * share - found.boundary - 0.5) / deviation
    # A boundary is a whole number of cases, so it can be off by one of them.
    assert np.all(abs(z - [3.6128, 2.4406, 2.0002]) < 1 / deviation + 0.005)


def test_the_alpha_spent_is_the_chance_of_crossing_over_every_path():
    at_risk = np.array([[9, 14], [30, 20], [7, 7], [40, 90], [3, 2], [25, 25]])
    totals, day = [3, 4, 2, 4, 3, 3], np.array([0, 0, 1, 3, 3, 4])
    wide = Plan(level=0.2, odds=0.7, planned_cases=30, looks=None, spending="pocock")

    def looks_of(counts):
        cases = np.array(
            [[total - count, count] for total, count in zip(totals, counts, strict=True)]
        )
        return looks_so_far(wide, day, at_risk, cases, ended_on=9)[0]

    laws = [
        nchypergeom_fisher(people.sum(), people[1], total, 0.7).pmf(range(total + 1))
        for people, total in zip(at_risk, totals, strict=True)
    ]
    looks = looks_of([1] * 6)
    assert [look.day for look in looks] == [0, 1, 3, 4, 9]
    crossed_by = np.zeros(len(looks))
    for counts in product(*(np.flatnonzero(law) for law in laws)):
        chance = np.prod([law[count] for law, count in zip(laws, counts, strict=True)])
        so_far = [np.dot(counts, day <= look.day) for look in looks]
        crossed_by += chance * np.maximum.accumulate(
            np.less_equal(so_far, [x.boundary for x in looks])
        )
    assert [look.alpha_spent for look in looks] == pytest.approx(crossed_by, abs=1e-12)
    assert 0.1 < crossed_by[-1] <= 0.2


@pytest.mark.parametrize("looks", [None, [10, 25]])
def test_day_by_day_with_late_reports_gives_what_a_fresh_start_does(looks):
    rng, test = np.random.default_rng(0), plan(3, planned_cases=45, looks=looks, spending=1)
    replicates, days = 12, 70
    at_risk = rng.integers(0, 400, (replicates, days, 3))
    cases = rng.binomial(at_risk, [0.004, 0.0008, 0.002])
    known_on = np.arange(days)[:, None] + rng.choice([0, 0, 0, 2, 9, 40], cases.shape)
    running, tables, ever = PlannedTests(test, replicates, 3), ComparedTables(replicates, 3), set()
    for day in range(days):
        known, last = (cases * (known_on <= day))[:, : day + 1], day == days - 1
        found = running.update(tables.compare(at_risk[:, : day + 1], known), last=last)
        for replicate in range(day % 3, replicates, 3):
            table = (np.arange(day + 1), at_risk[replicate, : day + 1], known[replicate])
            fresh = looks_so_far(test, *table, ended_on=day if last else None)
            due = [any(look.crossed for look in theirs) for theirs in fresh]
            assert found[replicate].tolist() == [False, *due]
            ever |= {tuple(due)}
    assert len(ever) >= 3


@pytest.mark.parametrize(("protect", "closes"), [(True, [0, 2]), (False, [0])])
def test_protect_closes_a_vaccine_that_is_worse_than_a_proven_one(protect, closes):
    rules = {"efficacy_margin": 0.3, "close": ["efficacy"], "protect": protect}
    design, none = Design(arms=list("pab"), stopping=rules), np.zeros(3, bool)
    found = judge(design, np.full((1, 3), 5000), np.array([[40, 1, 45]]), none)
    assert np.flatnonzero(found.close).tolist() == closes
    barred = barred_to_crossovers(design, np.array([True, False, False]), found.met["efficacy"])
    assert np.flatnonzero(barred).tolist() == closes
    assert not barred_to_crossovers(design, none, found.met["efficacy"]).any()


def test_protect_closes_nothing_for_a_proven_vaccine_that_is_itself_closed():
    design = Design(arms=list("pab"), stopping={"efficacy_margin": 0.3, "close": ["efficacy"]})
    closed = np.array([True, True, False])
    assert not judge(design, np.full((1, 3), 5000), np.array([[40, 1, 45]]), closed).close.any()
