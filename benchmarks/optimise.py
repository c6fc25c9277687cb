"""What `plts optimise` costs, and whether its answer holds in further trials.

Run as `python -m benchmarks.optimise [--help]`. The seeds come from the operating system.
"""

import argparse
import math
import time

import psutil

from benchmarks.designs import cell
from plts.simulation.optimisation.conclusion import conclusion
from plts.simulation.optimisation.scores import Floors
from plts.simulation.optimisation.search import optimise
from plts.simulation.run import simulate


def cpu_seconds():
    """Of this process, and of each of its workers."""
    own = psutil.Process()
    return [sum(one.cpu_times()[:2]) for one in (own, *own.children(recursive=True))]


def check(found, replicates, jobs):
    """The winner again in the first scenario: as given, and with every vaccine at the margin."""
    scenario = found.protocol.scenarios_with(found.finalists[found.winner].fields)[0]
    theta = dict.fromkeys(scenario.arms, -math.log1p(-found.protocol.margin))
    at_margin = scenario.revise(theta=theta | {scenario.arms[0]: 0.0}, waning_half_life={})
    given, null = (
        simulate(one, replicates=replicates, jobs=jobs).summary()["designs"][found.protocol.source]
        for one in (scenario, at_margin)
    )
    print(f"Again: {cell(given, 'infections')} infections, power {cell(given, 'power')}%")
    print(f"False claims at the margin: {cell(null['rules']['efficacy'], 'false_positive', 2)}%")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["rollout"])
    parser.add_argument("--power", type=float, default=0.9)
    parser.add_argument("--bip", type=float)
    parser.add_argument("--by-day", type=int)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--check", type=int, default=2000, help="further trials of the winner")
    given = parser.parse_args()
    began = time.perf_counter()
    found = optimise(given.scenarios, Floors(given.power, given.bip, given.by_day), jobs=given.jobs)
    seconds, (own, *workers) = time.perf_counter() - began, cpu_seconds()
    print(found.command, *conclusion(found), found.summary()["design"], sep="\n")
    shares = ", ".join(f"{one:.0f}" for one in workers if one > 1)
    print(f"{seconds:.0f} s; {own + sum(workers):.0f} CPU-seconds, of which the workers {shares}")
    for name, entry in found.summary()["designs"].items():
        for scenario, figures in entry["scenarios"].items():
            keys = ("infections", "power", "proof_day", "bip")
            cells = ["" if figures[key] is None else cell(figures, key) for key in keys]
            print("|", " | ".join([f"`{scenario}`", f"`{name}`", *cells]), "|")
    if given.check:
        check(found, given.check, given.jobs)
