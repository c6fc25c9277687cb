import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import log_ndtr, ndtr

from plts.stats.best import log_prob_best
from plts.stats.policies import log_top_two
from plts.stats.posterior import fit_posterior
from tests.support.literal import best_by_sampling
from tests.support.paths import DATA
from tests.support.risk_tables import awkward_tables, recorded_trial, rows_of


def independent(theta, sd):
    """Independent arms, as differences from the first."""
    theta, variance = np.array(theta, dtype=float), np.array(sd, dtype=float) ** 2
    covariance = np.diag(variance) + variance[0]
    covariance[0] = covariance[:, 0] = 0
    return theta - theta[0], covariance


def by_quadrature(theta, sd):
    """Log probabilities for independent arms, each integrated about its own peak."""
    theta, sd = np.array(theta, dtype=float), np.array(sd, dtype=float)
    grid = np.sort((theta + sd * np.linspace(-60, 60, 4001)[:, None]).ravel())
    logs = []
    for arm in range(len(theta)):

        def log_density(x, arm=arm):
            z = (np.asarray(x)[..., None] - theta) / sd
            rivals = np.delete(log_ndtr(z), arm, axis=-1).sum(axis=-1)
            return rivals - z[..., arm] ** 2 / 2 - np.log(sd[arm] * np.sqrt(2 * np.pi))

        heights = log_density(grid)
        peak, inside = heights.max(), grid[heights > heights.max() - 30]
        area = quad(
            lambda x, peak=peak, f=log_density: np.exp(f(x) - peak),
            inside[0],
            inside[-1],
            points=inside[1 : -1 : len(inside) // 12],
        )[0]
        logs.append(peak + np.log(area))
    return np.array(logs)


def test_it_matches_twenty_million_draws_on_the_recorded_trial():
    rows = rows_of(DATA / "six_arms_probabilities.csv")
    sets = recorded_trial(DATA / "six_arms.csv", [row["arm"] for row in rows])
    fit = fit_posterior(sets.at_risk, sets.cases, prior_sd=1000, ties="breslow")
    logs = log_prob_best(fit.theta, fit.covariance)
    assert np.exp(logs) == pytest.approx([float(row["prob_best"]) for row in rows], abs=3e-4)
    top_two = [float(row["ttplts"]) for row in rows]
    assert np.exp(log_top_two(logs, 0.5)) == pytest.approx(top_two, abs=1e-3)


@pytest.mark.parametrize("arms", [2, 3, 6, 20])
def test_under_the_prior_alone_the_control_is_best_if_every_vaccine_harms(arms):
    best = np.exp(log_prob_best(*independent([0] * arms, [0] + [1000] * (arms - 1))))
    control = 0.5 ** (arms - 1)
    assert best == pytest.approx([control] + [(1 - control) / (arms - 1)] * (arms - 1), abs=5e-4)


@pytest.mark.parametrize(
    ("arms", "prior_sd"), [(3, 1000), (4, 10), (6, 1000), (10, 10), (20, 1000)]
)
def test_it_matches_monte_carlo_on_awkward_trials(arms, prior_sd):
    rng = np.random.default_rng(arms)
    fit = fit_posterior(*awkward_tables(rng, 150 // arms, arms), prior_sd=prior_sd, ties="breslow")
    best = np.exp(log_prob_best(fit.theta, fit.covariance))
    noise = rng.standard_normal((200_000, arms - 1))
    noise = np.vstack([noise, -noise])  # A standard error below 0.0008.
    for theta, covariance, found in zip(fit.theta, fit.covariance, best, strict=True):
        assert found == pytest.approx(best_by_sampling(theta, covariance, noise), abs=0.004)


@pytest.mark.parametrize(
    ("theta", "sd"),
    [
        ([0, 1, 2, 2.1, 14], [0.1, 0.1, 0.2, 0.1, 300]),
        ([0, 2, 2.05, 3.3], [0.1, 0.2, 0.2, 0.2]),
        ([0, 2, 2.05, 3.53], [0.1, 0.2, 0.2, 0.2]),
        ([0, 2, 2.005, 2.003, 7.25], [0.1, 0.1, 0.1, 0.1, 0.1]),
        ([0, 0.02, 0.01, 37.1], [0.03, 0.02, 0.04, 1]),
        ([0, -37, 18.5, 37.02], [1, 2, 0.5, 0.01]),
    ],
    ids=["one wide", "1e-6", "1e-8", "1e-300", "1e-300, wide leader", "1e-300, narrow leader"],
)
def test_challengers_keep_their_shares_far_into_the_tails(theta, sd):
    found, exact = log_prob_best(*independent(theta, sd)), by_quadrature(theta, sd)
    assert np.exp(log_top_two(found, 0.5)) == pytest.approx(
        np.exp(log_top_two(exact, 0.5)), abs=2e-3
    )
    assert np.sort(found)[-2] == pytest.approx(np.sort(exact)[-2], abs=0.01)


@pytest.mark.parametrize(("pairing", "lead"), [(0.06, 0), (0, 1)], ids=["misfit", "tail"])
def test_nothing_jumps_on_the_way_from_one_method_to_the_other(pairing, lead):
    """Zoom in on the roughest point of a path: a bend fades away, and a jump would not."""
    theta, covariance = independent([0, 0.1, 0.1, 0.1], [0.3] * 4)
    paired = np.outer([0, 0, 1, 1], [0, 0, 1, 1])
    path = np.linspace(0, 1, 500)
    for _ in range(4):
        means = theta + lead * (2 + 0.45 * path[:, None]) * [0, 0, 0, 1]
        logs = log_prob_best(means, covariance + pairing * path[:, None, None] * paired)
        roughness = np.abs(np.diff(np.exp(log_top_two(logs, 0.5)), 3, axis=0)).max(axis=1)
        path = np.linspace(path[roughness.argmax()], path[roughness.argmax() + 3], 100)
    assert roughness.max() < 1e-9


def test_last_digits_and_the_batch_do_not_matter():
    rng = np.random.default_rng(4)
    fit = fit_posterior(*awkward_tables(rng, 60, 6), prior_sd=1000, ties="breslow")
    among = rng.random((60, 6)) < 0.8
    together = np.exp(log_prob_best(fit.theta, fit.covariance, among))
    for theta, covariance, arms, found in zip(
        fit.theta, fit.covariance, among, together, strict=True
    ):
        assert np.exp(log_prob_best(theta, covariance, arms)) == pytest.approx(found, abs=1e-12)
        noise = 2e-16 * rng.standard_normal((6, 6))
        nudged = log_prob_best(theta + noise[0], covariance * (1 + noise + noise.T), arms)
        assert np.exp(nudged) == pytest.approx(found, abs=1e-7)


def test_arms_outside_the_contest_do_not_count():
    theta, covariance = independent([0, 1, 9], [0.3, 0.4, 0.1])
    among = np.array([[True, True, False], [False, True, False], [False, False, False]])
    expected = [[ndtr(-2), ndtr(2), 0], [0, 1, 0], [0, 0, 0]]
    assert np.exp(log_prob_best(theta, covariance, among)) == pytest.approx(np.array(expected))


def test_released_probabilities_never_change():
    """Stored allocations are verified against these. If this fails, mend the code, not the file."""
    for case in map(json.loads, (DATA / "released_probabilities.jsonl").read_text().splitlines()):
        fit = fit_posterior(
            np.array(case["at_risk"]),
            np.array(case["cases"]),
            prior_sd=case["prior_sd"],
            ties="breslow",
        )
        logs = log_prob_best(fit.theta, fit.covariance)
        assert logs == pytest.approx(case["log_prob_best"], rel=1e-7, abs=1e-7)
