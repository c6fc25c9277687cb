"""The simulator's speed, its agreement with the paper, and the accuracy of its probabilities.

Run as `python -m benchmarks.simulator [speed|sites|planned|look|paper|accuracy]`; the default is
speed. Seeds come from the operating system. `sites`, `planned` and `paper` exit 1 if a figure is
out of bounds.
"""

import sys
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from plts.design import Design
from plts.simulation.run import simulate
from plts.simulation.scenarios.loading import load_scenario
from plts.stats.best import log_prob_best
from plts.stats.posterior import fit_posterior
from plts.stats.stopping import judge
from tests.support import literal
from tests.support.risk_tables import awkward_tables

COVID = load_scenario("covid")


def cpu_seconds(work, times=1):
    started = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - started) / times


def speed():
    """CPU seconds for each replicate on one core, beside one posterior draw for each person."""
    rng, truth = np.random.default_rng(), np.array(list(COVID.theta.values()))
    arrivals = COVID.participants // COVID.days
    # The literal search for a challenger need not end, so it gets the authors' limit of 30 draws.
    algorithms = {"plts": literal.algorithm_1, "ttplts": partial(literal.algorithm_2, patience=30)}
    for name, algorithm in algorithms.items():
        ours = cpu_seconds(partial(simulate, replicates=2000, jobs=1, designs=[name])) / 2000
        trial = partial(literal.trial, COVID.hazard, truth, arrivals, algorithm, 1000, rng)
        theirs = cpu_seconds(trial, times=5)
        print(f"{name}: {ours:.4f} s (target 0.006), literal {theirs:.2f} s, {theirs / ours:.0f}x")
    for rows in (100, 1000):
        at_risk = rng.integers(2000, 9000, (rows, 6))
        cases = rng.multinomial(1, np.exp(-truth) / np.exp(-truth).sum(), rows)
        seconds = cpu_seconds(partial(cold_probabilities, at_risk, cases), times=200)
        print(f"one cold fit and its probabilities, {rows} rows: {1000 * seconds:.2f} ms")


def cold_probabilities(at_risk, cases):
    fit = fit_posterior(at_risk, cases, prior_sd=1000, ties="breslow")
    return log_prob_best(fit.theta, fit.covariance)


def sites():
    """A replicate with 50 sites and every complication must cost at most 6 times a plain one."""
    design = {"arms": COVID.arms, "policy": "plts", "by_site": True, "onset_days": 14}
    efficacy = {"efficacy_margin": 0.3, "close": ["efficacy"]}
    both = {"efficacy_margin": 0.3, "unlikely_best": 0.002, "close": ["efficacy", "unlikely_best"]}
    hard = COVID.revise(
        sites={f"site {number}": {} for number in range(50)},
        onset_days=14,
        reporting_delay=[0, 0, 0, 1],
        dropout=0.001,
        waning_half_life=dict.fromkeys(COVID.arms[1:], 730.0),
        designs={
            "control crosses": design | {"stopping": efficacy},
            "all arms cross": design
            | {"stopping": both, "crossover": "closed_arms", "prior_sd": 3},
        },
    )

    def each(scenario, name):
        return (
            cpu_seconds(partial(simulate, scenario, replicates=500, jobs=1, designs=[name])) / 500
        )

    # The machine's speed drifts, so each is set against the plain runs on either side of it.
    plain, missed = [each(COVID, "plts")], False
    for name in hard.designs:
        seconds = each(hard, name)
        plain.append(each(COVID, "plts"))
        usual = np.mean(plain[-2:])
        missed |= seconds > 6 * usual
        print(f"{name}: {seconds:.4f} s, {seconds / usual:.1f} times a plain {usual:.4f} s")
    sys.exit(int(missed))


def planned():
    """A replicate with the planned test must cost at most 1.5 times one with the sequences."""
    too_slow, late = False, {"reporting_delay": [1] * 15}
    for name, keys in (("rollout", {}), ("one_works", {}), ("rollout", late), ("one_works", late)):
        scenario = load_scenario(name).revise(**keys)
        for based_on in ("recommended", "ordinary"):
            design = scenario.designs[based_on].model_dump()
            sequences = design["stopping"] | {"planned_cases": None, "spending": 2}
            # Both update by cohort, so that the test is all that differs.
            designs = {"planned": design, "sequences": design | {"stopping": sequences}}
            run = partial(simulate, scenario.revise(designs=designs), replicates=500, jobs=1)
            seconds = dict.fromkeys(designs, 0.0)
            for one in (*designs, *reversed(designs)):
                seconds[one] += cpu_seconds(partial(run, designs=[one])) / 1000
            ratio = seconds["planned"] / seconds["sequences"]
            too_slow |= ratio > 1.5
            print(
                f"{name}, {based_on}{', reports up to 14 days late' * bool(keys)}: "
                f"{seconds['planned']:.4f} s, {ratio:.2f} times {seconds['sequences']:.4f} s",
                flush=True,
            )
    sys.exit(int(too_slow))


def look():
    """The service's daily look, from cold, at about 3,500 cases: pooled, and in cohorts."""
    rng, hazard = np.random.default_rng(), np.exp(-np.array(list(COVID.theta.values())))
    rules = {"efficacy_margin": 0.3, "futility_margin": 0.3, "inferiority": True, "best_arm": True}
    design = Design(arms=COVID.arms, stopping=rules | {"unlikely_best": 0.002})
    for tied in (rng.poisson(17.5, 200), 1 + rng.poisson(0.4, 2500)):
        at_risk = rng.integers(2000, 9000, (len(tied), 6))
        cases = rng.multinomial(tied, hazard / hazard.sum())
        seconds = cpu_seconds(partial(judge, design, at_risk, cases, np.zeros(6, bool)), times=50)
        print(f"every claim and unlikely_best, {len(tied)} rows: {1000 * seconds:.1f} ms")


def paper():
    """Each ISR must be within 5% of the paper's, and each BIP within 3.5 points."""
    result, missed = simulate(replicates=4000, jobs=1), False
    print(f"seed {result.seed}")
    for name, found in result.summary()["designs"].items():
        published = COVID.published[name]
        isr, bip = 100 * (found["isr"] / published.isr - 1), found["bip"] - published.bip
        missed |= abs(isr) > 5 or abs(bip) > 3.5
        print(
            f"{name:9} ISR {found['isr']:6.1f} ({isr:+.1f}%)  BIP {found['bip']:.1f} ({bip:+.1f})  "
            f"EPR {found['epr']:.3f}  infections {found['infections']:.1f}"
        )
    sys.exit(int(missed))


def accuracy():
    """The largest error against 2,000,000 draws, whose own standard error is up to 0.00035."""
    rng = np.random.default_rng()
    for arms, posteriors in ((3, 100), (4, 200), (6, 200), (10, 60), (20, 30)):
        noise, errors = rng.standard_normal((2_000_000, arms - 1)), []
        for prior_sd in (10, 1000):
            tables = awkward_tables(rng, posteriors // 2, arms)
            fit = fit_posterior(*tables, prior_sd=prior_sd, ties="breslow")
            for theta, covariance in zip(fit.theta, fit.covariance, strict=True):
                drawn = literal.best_by_sampling(theta, covariance, noise)
                errors.append(np.abs(np.exp(log_prob_best(theta, covariance)) - drawn).max())
        print(f"{arms} arms, {posteriors} posteriors: largest error {max(errors):.4f}")


if __name__ == "__main__":
    studies = {
        "speed": speed,
        "sites": sites,
        "planned": planned,
        "look": look,
        "paper": paper,
        "accuracy": accuracy,
    }
    chosen = sys.argv[1] if sys.argv[1:] else "speed"
    if chosen not in studies:
        sys.exit(__doc__)
    with threadpool_limits(1):
        studies[chosen]()
