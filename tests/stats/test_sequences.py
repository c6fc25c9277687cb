import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import nchypergeom_fisher, norm

from plts.stats.e_value_bounds import least_log_e, most_log_e
from plts.stats.evidence import Evidence
from plts.stats.pair_likelihood import PairLikelihood
from plts.stats.row_changes import Revision, RowChanges, Rows
from plts.stats.sequences import PRIOR_GAPS, confidence_sequences, log_mixture
from tests.support.risk_tables import ComparedTables


def reference_log_likelihood(at_risk, cases, gaps):
    """scipy's law, row by row, for two arms."""
    odds = np.exp(-np.asarray(gaps))
    rows = zip(at_risk, cases, strict=True)
    return sum(nchypergeom_fisher.logpmf(c[0], y.sum(), y[0], c.sum(), odds) for y, c in rows)


def draw(rng, shape, theta, hazard=0.01):
    at_risk = rng.integers(0, 300, (*shape, len(theta)))
    return at_risk, rng.binomial(at_risk, hazard * np.exp(-np.asarray(theta)))


def test_the_prior_is_the_documented_one():
    assert norm.cdf(PRIOR_GAPS, scale=2) * 256 == pytest.approx(np.arange(1, 256, 2))


def test_one_case_by_hand():
    # One case among 30 and 10 falls in the first arm with chance 3w / (3w + 1), w = exp(-gap).
    mixture = np.mean(3 / (3 + np.exp(PRIOR_GAPS)))
    found = confidence_sequences(np.array([[30, 10]]), np.array([[1, 0]]), alpha=0.05)
    assert found.upper[0, 1] == pytest.approx(np.log(3 / (0.05 * mixture) - 3), abs=1e-9)
    assert found.lower[0, 1] == -np.inf
    assert (found.lower[1, 0], found.upper[1, 0]) == (-found.upper[0, 1], np.inf)


@pytest.mark.parametrize(
    ("at_risk", "cases"),
    [
        ([[40, 50], [38, 49], [9, 2]], [[2, 1], [1, 0], [4, 2]]),
        ([[3, 4], [0, 5], [1, 1]], [[3, 1], [0, 2], [1, 1]]),
        ([[9000, 7000], [8000, 6900]], [[400, 90], [40, 20]]),
    ],
    ids=["ties", "arms emptied", "hundreds on a day"],
)
def test_the_likelihood_is_scipys(at_risk, cases):
    at_risk, cases, gaps = np.array(at_risk), np.array(cases), np.array([-2.0, -1.0, -0.5, 0.1])
    likelihood = PairLikelihood(Rows.of(at_risk[None], cases[None]))
    expected = reference_log_likelihood(at_risk, cases, gaps)
    assert likelihood.on_grid(gaps)[0] == pytest.approx(expected, abs=1e-6)
    assert likelihood.at(gaps[:, None])[0, :, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("planned", "pairs"), [(None, 3), (2, 3), (5, 10)])
def test_each_end_has_an_e_value_of_pairs_over_alpha(planned, pairs):
    at_risk, cases = draw(np.random.default_rng(1), (6,), [0, 0.5, 1], hazard=0.03)
    found = confidence_sequences(at_risk, cases, alpha=0.1, planned_arms=planned)
    for pair in [(0, 1), (2, 0), (1, 2)]:
        table = at_risk[:, pair], cases[:, pair]
        mixture = logsumexp(reference_log_likelihood(*table, PRIOR_GAPS), b=1 / 128)
        ends = reference_log_likelihood(*table, [found.lower[pair], found.upper[pair]])
        assert np.exp(mixture - ends) == pytest.approx(pairs / 0.1, rel=1e-6)


@pytest.mark.parametrize(
    ("at_risk", "cases"),
    [([], []), ([5, 5], [0, 0]), ([5, 0], [2, 0]), ([2, 3], [2, 3])],
    ids=["no rows", "no cases", "no one to compare with", "everyone infected"],
)
def test_data_that_say_nothing_exclude_nothing(at_risk, cases):
    table = [np.array(counts, dtype=int).reshape(-1, 2) for counts in (at_risk, cases)]
    found = confidence_sequences(*table, alpha=0.05)
    assert found.lower.tolist() == [[0, -np.inf], [-np.inf, 0]]
    assert found.upper.tolist() == [[0, np.inf], [np.inf, 0]]
    assert not Evidence(np.ones((1, 2, 2)), alpha=0.05).update(Revision.initial(*table)).any()


def test_a_gap_far_outside_the_prior_is_still_covered():
    at_risk, cases = np.array([[1000, 10**9]] * 20), np.array([[100, 100]] * 20)
    found = confidence_sequences(at_risk, cases, alpha=0.05)
    assert 0 < found.lower[1, 0] < np.log(1e6) < found.upper[1, 0]


def test_replicates_are_independent_of_each_other():
    at_risk, cases = draw(np.random.default_rng(2), (2, 3, 8), [0, 1, 2, 3])
    together = confidence_sequences(at_risk, cases, alpha=0.05)
    for index in np.ndindex(2, 3):
        alone = confidence_sequences(at_risk[index], cases[index], alpha=0.05)
        assert together.lower[index] == pytest.approx(alone.lower)


def test_evidence_agrees_with_the_ends_while_the_past_is_rewritten():
    rng, theta = np.random.default_rng(3), np.array([0, 0.5, 2.0])
    at_risk, cases = draw(rng, (20, 40), theta)
    gaps = np.stack([np.zeros((3, 3)), 2 * (theta[:, None] - theta)])
    evidence, seen = Evidence(gaps, 20, alpha=0.05, planned_arms=4), set()
    kept = ComparedTables(20, 3)
    for rows in [0, 1, 5, 6, 20, 20, 12, 40]:
        late = rng.integers(40, size=4)
        at_risk[:, late], cases[:, late] = draw(rng, (20, 4), theta)
        table = at_risk[:, :rows], cases[:, :rows]
        found = confidence_sequences(*table, alpha=0.05, planned_arms=4)
        expected = 1 * (found.lower > gaps[:, None]) - (found.upper < gaps[:, None])
        assert np.array_equal(evidence.update(kept.compare(*table)), expected)
        seen |= set(expected.ravel())
    assert seen == {-1, 0, 1}


def test_daily_looks_rarely_ever_miss_when_enrolment_chases_the_data():
    rng, theta, trials = np.random.default_rng(4), np.array([0, 0.4, 0.4]), 1000
    at_risk, cases = np.zeros((2, trials, 50, 3), dtype=int)
    evidence = Evidence((theta[:, None] - theta)[None], trials, alpha=0.2)
    kept = RowChanges(trials, 3)
    people, missed = np.full((trials, 3), 200), np.zeros(trials, dtype=bool)
    for day in range(50):
        at_risk[:, day], cases[:, day] = people, rng.binomial(people, 0.005 * np.exp(-theta))
        today = kept.rewrite(
            np.arange(trials), np.full(trials, day), people, cases[:, day], np.full(trials, day)
        )
        missed |= evidence.update(today).any(axis=(0, 2, 3))
        people -= cases[:, day]
        people[np.arange(trials), (cases.sum(axis=1) / at_risk.sum(axis=1)).argmin(axis=1)] += 30
    assert 0.01 < missed.mean() < 0.2


def test_many_sparse_rows_multiplied_together_give_the_sum_of_their_logarithms():
    rng = np.random.default_rng(5)
    at_risk = (10 ** rng.uniform(0.7, 9, (3, 400, 3))).astype(int)
    cases = rng.multinomial(rng.choice([0, 1, 1, 1, 2, 3], (3, 400)), [0.6, 0.3, 0.1])
    likelihood = PairLikelihood(Rows.of(at_risk, cases), 3)
    one_by_one = likelihood.at(np.tile(PRIOR_GAPS[:, None], 9))[0].T
    assert likelihood.on_grid(PRIOR_GAPS) == pytest.approx(one_by_one, rel=1e-12)


@pytest.mark.parametrize(("rows", "hazard"), [(2, 0.003), (30, 0.002), (300, 0.002), (10, 0.2)])
def test_the_bounds_hold_the_e_value_and_decide_most_comparisons(rows, hazard):
    rng = np.random.default_rng(6)
    likelihood = PairLikelihood(Rows.of(*draw(rng, (60, rows), [0, 0, 1, 4], hazard)), 60)
    gaps = rng.normal(0, [[0.2], [1], [6]], (3, len(likelihood.comparisons)))
    value, slope, information = likelihood.at(gaps)
    exact = log_mixture(likelihood.on_grid(PRIOR_GAPS)) - value
    least, most = least_log_e(gaps, slope, information), most_log_e(value, slope, information, 4)
    assert ((least < exact) & (exact < most)).all()
    assert ((least > 5.7) | (most < 5.7)).mean() > 0.6


def test_evidence_follows_gaps_that_move_and_ignores_those_not_watched():
    rng = np.random.default_rng(7)
    at_risk, cases = draw(rng, (20, 40), [0, 0.5, 2.0])
    gaps = np.zeros((1, 3, 3))
    gaps[0, 1, 2] = gaps[0, 2, 1] = np.nan
    evidence, kept = Evidence(gaps, 20, alpha=0.05), ComparedTables(20, 3)
    for rows in (10, 20, 20, 40):
        theta = rng.normal([0, 0.5, 2.0], 0.7)
        moved, table = gaps + theta[:, None] - theta, (at_risk[:, :rows], cases[:, :rows])
        found = confidence_sequences(*table, alpha=0.05)
        expected = 1 * (found.lower > moved[:, None]) - (found.upper < moved[:, None])
        assert np.array_equal(evidence.update(kept.compare(*table), moved), expected)
