from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pydantic import ValidationError

from plts.design import Design
from plts.stats.allocation import allocation_probabilities, phase
from plts.stats.posterior import fit_posterior
from tests.support import literal

POLICIES = ["ttplts", "plts", "rct", "dew"]
AT_RISK, CASES = [[900, 800, 1000, 700]], [[6, 4, 3, 2]]


def design_of(arms=4, **fields):
    return Design(arms=[f"arm{arm}" for arm in range(arms)], **fields)


def shares(design, at_risk=AT_RISK, cases=CASES, *, loss=None, allocated=None, **where):
    arms = len(design.arms)
    at_risk, cases = (np.array(table, dtype=int).reshape(-1, arms) for table in (at_risk, cases))
    fit = fit_posterior(at_risk, cases, prior_sd=design.prior_sd, ties=design.ties)
    assert fit.converged
    loss = arms * cases.sum(axis=0) if loss is None else np.array(loss)
    now = phase(design, np.array(allocated or [0] * arms), **where)
    return allocation_probabilities(design, fit, loss, now)


def railed(asked, **fields):
    """What the guard rails make of a policy that asks for these probabilities."""
    where = {name: fields.pop(name) for name in ("allocated", "site", "closed") if name in fields}
    return shares(design_of(policy="dew", eta=1.0, **fields), loss=-np.log(asked), **where)


@pytest.mark.parametrize(("policy", "beta"), [("plts", 0.5), ("ttplts", 0.5), ("ttplts", 0.2)])
def test_it_agrees_with_the_papers_algorithms(policy, beta):
    rng, people = np.random.default_rng(5), 30_000
    theta, root = literal.laplace(AT_RISK, CASES, prior_sd=10)
    drawn = [
        literal.algorithm_1(theta, root, rng)
        if policy == "plts"
        else literal.algorithm_2(theta, root, rng, beta)
        for _ in range(people)
    ]
    expected = shares(design_of(policy=policy, beta=beta))
    error = np.sqrt(expected * (1 - expected) / people)
    assert (np.abs(np.bincount(drawn) / people - expected) < 4 * error).all()


def test_top_two_with_beta_one_is_plain_thompson_sampling():
    assert shares(design_of(beta=1.0)) == pytest.approx(shares(design_of(policy="plts")))


def test_dew_weights_each_arm_by_its_loss_however_large():
    design = design_of(policy="dew", eta=0.5)
    weights = np.exp([-3, -2, 0, -1])
    assert shares(design, loss=[6.0, 4, 0, 2]) == pytest.approx(weights / weights.sum())
    extreme = design_of(policy="dew", eta=100.0, power=100.0)
    assert shares(extreme, loss=[np.inf, 1e299, 1e299, 1e308]).tolist() == [0, 0.5, 0.5, 0]
    assert shares(extreme, loss=[np.inf] * 4) == pytest.approx([0.25] * 4)


DEGENERATE = {
    "one infection": ([[50, 50, 50]], [[0, 1, 0]]),
    "all in the control": ([[500, 500, 500]], [[400, 0, 0]]),
    "all in one vaccine": ([[500, 500, 500]], [[0, 0, 400]]),
    "an arm with no one at risk": ([[50, 0, 50]], [[3, 0, 1]]),
    "no control at risk": ([[0, 9000, 9000]], [[0, 300, 100]]),
    "everyone infected": ([[1, 1, 1]], [[1, 1, 1]]),
    "overwhelming": ([[10**7] * 3], [[90_000, 80_000, 900]]),
    "two arms": ([[10**6, 10**6]], [[9000, 900]]),
    "twenty arms, one infection": ([[5] * 20], [[0] * 19 + [1]]),
    "twenty arms": ([[10**5] * 20], [list(range(0, 2000, 100))]),
}


@pytest.mark.parametrize("state", DEGENERATE)
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("prior_sd", [0.01, 10.0, 1000.0])
@pytest.mark.filterwarnings("error")
def test_every_state_gives_valid_probabilities(state, policy, prior_sd):
    at_risk, cases = DEGENERATE[state]
    found = shares(design_of(len(cases[0]), policy=policy, prior_sd=prior_sd), at_risk, cases)
    assert (found >= 0).all()
    assert found.sum() == pytest.approx(1, abs=1e-12)


def test_the_challenger_of_an_overwhelming_leader_is_the_runner_up():
    assert shares(design_of(3), *DEGENERATE["overwhelming"]) == pytest.approx([0, 0.5, 0.5])


@pytest.mark.parametrize("policy", POLICIES)
def test_shares_are_equal_before_any_infection_in_burn_in_and_after_a_failed_fit(policy):
    equal = pytest.approx([0.25] * 4)
    assert shares(design_of(policy=policy), [], []) == equal
    design = design_of(policy=policy, burn_in=10)
    assert shares(design, allocated=[3, 2, 2, 2]) == equal
    assert (shares(design, allocated=[3, 3, 2, 2]) == equal) == (policy == "rct")
    fit = fit_posterior(np.array(AT_RISK), np.array(CASES), prior_sd=10, ties="breslow")
    failed, now = replace(fit, converged=np.array(False)), phase(design, np.full(4, 9))
    assert allocation_probabilities(design, failed, np.arange(4.0), now) == equal


ASKED = [0.1, 0.1, 0.2, 0.6]
NEW = {"arm1": {"share": 0.25, "participants": 5}}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"power": 2.0}, np.array([1, 1, 4, 36]) / 42),
        ({"power": 0.0}, [0.25] * 4),
        ({"min_probability": 0.15}, [0.15, 0.15, 0.175, 0.525]),
        ({"min_probability": 0.18}, [0.18, 0.18, 0.18, 0.46]),
        ({"min_probability": 0.25}, [0.25] * 4),
        ({"control_share": 0.55}, [0.55, 0.05, 0.1, 0.3]),
        ({"control_share": 0.5, "min_probability": 0.1}, [0.5, 0.1, 0.1, 0.3]),
        ({"control_share": 0.4, "burn_in": 1}, [0.4, 0.2, 0.2, 0.2]),
        ({"control_share": 0.4, "closed_arms": ["arm0"]}, [0, 1 / 9, 2 / 9, 6 / 9]),
        ({"startup": NEW}, [0.75 / 9, 0.25, 1.5 / 9, 0.5]),
        ({"startup": NEW, "allocated": [0, 5, 0, 0]}, ASKED),
        ({"arm_cap": {"arm3": 7}, "allocated": [9, 9, 9, 6]}, ASKED),
        ({"arm_cap": {"arm3": 7}, "allocated": [9, 9, 9, 7]}, [0.25, 0.25, 0.5, 0]),
        ({"arm_cap": 9, "allocated": [9] * 4}, [0] * 4),
        ({"site_arms": {"x": ["arm0", "arm1"]}, "site": "y"}, ASKED),
        (
            {
                "site_arms": {"x": ["arm0", "arm1"]},
                "site": "x",
                "control_share": 0.5,
                "startup": NEW,
            },
            [2 / 3, 1 / 3, 0, 0],
        ),
        ({"closed_arms": ["arm3"], "closed": np.arange(4) == 0}, [0, 1 / 3, 2 / 3, 0]),
    ],
    ids=str,
)
def test_each_guard_rail_by_hand(fields, expected):
    assert railed(ASKED, **fields) == pytest.approx(expected)


def test_an_arm_in_start_up_is_left_out_of_the_contest():
    at_risk, cases = [[900, 0, 1000, 700]], [[6, 0, 3, 2]]
    found = shares(design_of(startup=NEW, prior_sd=1000.0), at_risk, cases)
    without = shares(design_of(3, prior_sd=1000.0), [[900, 1000, 700]], [[6, 3, 2]])
    assert found == pytest.approx(np.insert(0.75 * without, 1, 0.25))


def test_a_fixed_control_share_leaves_the_vaccines_their_ratio_however_far_behind():
    found = shares(design_of(policy="dew", eta=1.0, control_share=0.2), loss=[0, 2e3, 2e3, 9e3])
    assert found == pytest.approx([0.2, 0.4, 0.4, 0])


SUBSETS = (np.arange(16)[:, None] >> np.arange(4)) % 2 == 1


@given(
    policy=st.sampled_from(POLICIES),
    cases=st.lists(st.integers(0, 700), min_size=4, max_size=4),
    power=st.sampled_from([0.0, 0.5, 1.0, 100.0]),
    floor=st.sampled_from([0.0, 0.01, 0.1, 0.25]),
    control=st.sampled_from([None, 0.1, 0.25, 0.7]),
    new=st.sampled_from([None, 0.1, 0.25]),
    burn_in=st.integers(0, 1),
)
def test_every_promise_holds_for_every_subset_of_arms(
    policy, cases, power, floor, control, new, burn_in
):
    rails = {"power": power, "min_probability": floor, "control_share": control, "burn_in": burn_in}
    startup = {"arm3": {"share": new, "participants": 1}} if new else {}
    try:
        design = design_of(policy=policy, startup=startup, **rails)
    except ValidationError:
        assume(False)
    stated = np.array([control or 0, 0, 0, new or 0])
    every = shares(design, cases=cases, closed=~SUBSETS)
    for found, available in zip(every, SUBSETS, strict=True):
        assert found.sum() == pytest.approx(float(available.any()), abs=1e-12)
        assert (found[~available] == 0).all()
        assert (found[available] >= floor - 1e-15).all()
        fixed = available & (stated > 0)
        scale = 1 if (available & ~fixed).any() else stated[fixed].sum()
        assert found[fixed] == pytest.approx(stated[fixed] / scale)
