"""The stress study: false claims and power of each design, each run on a seed of its own.

Run as `python -m benchmarks.stress [--help]`. The seeds come from the operating system. It exits 1
if any design's false claims exceed what it allows by more than chance would explain.
"""

import argparse
import sys
import time

from plts.simulation.run import simulate
from plts.simulation.scenarios.loading import load_scenario
from plts.simulation.stress.conditions import conditions
from plts.simulation.stress.study import StressRun

FIGURES = ("false_claim", "false_efficacy", "power", "durable_closed", "given_harmful")


def study(scenario, name, replicates, only):
    """Print a line for each stress as it ends, and return whether all kept within alpha."""
    kept = True
    for condition in conditions(scenario, name):
        if only and condition.name not in only:
            continue
        started = time.process_time()
        result = simulate(condition.scenario, replicates=replicates, jobs=1)
        run = StressRun(condition, name, result.designs[name])
        found = run.summary()
        kept &= not run.clearly_above_alpha
        figures = (
            f"{key} {found[key]:.2f} ({found[f'{key}_se']:.2f})"
            for key in FIGURES
            if found[f"{key}_se"] is not None
        )
        print(
            f"{name:11} {condition.name:18}",
            *figures,
            f"seed {result.seed}  {time.process_time() - started:.0f} s",
            sep="  ",
            flush=True,
        )
    return kept


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="policies")
    parser.add_argument("--replicates", type=int, default=4000)
    parser.add_argument("--design", action="append", help="only this design; may be repeated")
    parser.add_argument("--only", action="append", help="only this stress; may be repeated")
    given = parser.parse_args()
    loaded = load_scenario(given.scenario)
    names = given.design or loaded.designs
    kept = [study(loaded, name, given.replicates, given.only) for name in names]
    sys.exit(0 if all(kept) else 1)
