"""The paper's Algorithms 1 and 2 and its trial, word for word: one draw for each person.

It shares no code with plts, so that it can judge it.
"""

import numpy as np


def sample_best(theta, root, rng):
    """One posterior draw of the vaccines' theta, with the control's 0; the arm with the largest."""
    return int(np.argmax([0, *(theta[1:] + root @ rng.standard_normal(len(root)))]))


def best_by_sampling(theta, covariance, noise):
    """How often each arm is the largest, over standard normal `noise` [N, K-1]."""
    root = np.pad(np.linalg.cholesky(covariance[1:, 1:]), ((1, 0), (0, 0)))
    return np.bincount((theta + noise @ root.T).argmax(axis=1), minlength=len(theta)) / len(noise)


def algorithm_1(theta, root, rng):
    return sample_best(theta, root, rng)


def algorithm_2(theta, root, rng, beta=0.5, patience=100_000):
    leader = sample_best(theta, root, rng)
    if rng.random() < beta:
        return leader
    for _ in range(patience):
        if (challenger := sample_best(theta, root, rng)) != leader:
            return challenger
    return leader


def laplace(at_risk, cases, prior_sd):
    """Breslow's mode, and a root of the vaccines' covariance, by short Newton steps from zero."""
    at_risk, cases = np.array(at_risk), np.array(cases)
    theta = np.zeros(cases.shape[1])
    while True:
        shares = at_risk * np.exp(-theta)
        shares /= shares.sum(axis=1, keepdims=True)
        expected = cases.sum(axis=1, keepdims=True) * shares
        score = (expected - cases).sum(axis=0) - theta / prior_sd**2
        precision = np.diag(expected.sum(axis=0) + prior_sd**-2) - expected.T @ shares
        step = np.linalg.solve(precision[1:, 1:], score[1:])
        theta[1:] += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            return theta, np.linalg.cholesky(np.linalg.inv(precision[1:, 1:]))


def trial(hazard, truth, arrivals, algorithm, prior_sd, rng):
    """The participants and the infections of each arm, with `arrivals` people a day."""
    arms = len(truth)
    arm, well = np.zeros(0, dtype=int), np.zeros(0, dtype=bool)
    at_risk, cases = [], []
    for rate in hazard:
        if cases:
            theta, root = laplace(at_risk, cases, prior_sd)
            new = [algorithm(theta, root, rng) for _ in range(arrivals)]
        else:
            new = rng.integers(arms, size=arrivals)
        arm, well = np.append(arm, new), np.append(well, [True] * arrivals)
        ill = well & (rng.random(len(arm)) < -np.expm1(-rate * np.exp(-truth))[arm])
        if ill.any():
            at_risk.append(np.bincount(arm[well], minlength=arms))
            cases.append(np.bincount(arm[ill], minlength=arms))
        well &= ~ill
    return np.bincount(arm, minlength=arms), np.bincount(arm[~well], minlength=arms)
