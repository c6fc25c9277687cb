"""The recommended design beside others, or how often intervals miss, as rows of a table.

Run as `python -m benchmarks.designs [--help]`. The seeds come from the operating system.
"""

import argparse
from pathlib import Path

from plts.simulation.reporting.html_report import infections_chart
from plts.simulation.run import simulate
from plts.simulation.scenarios.loading import load_scenario, with_standard_designs
from plts.simulation.scenarios.standard_designs import STANDARD_DESIGNS


def cell(figures, key, places=1):
    return f"{figures[key]:,.{places}f} ({figures[f'{key}_se']:.{places}f})"


def cells(found, best):
    arm = found["arms"][best]
    if "any_sequence_miss" in found:
        misses = [cell(arm, "sequence_miss"), cell(arm, "wald_miss")]
        return [cell(found, "any_sequence_miss"), *misses]
    if found.get("power") is None:
        return [cell(found, "infections"), cell(found, "bip"), f"{arm['median_width']:.2f}"]
    return [
        cell(found, "infections"),
        cell(found, "power"),
        f"{found['proof_day']:.0f}",
        cell(found, "bip"),
        f"{arm['proven']:.1f}",
        f"{arm['closed']:.1f}",
        f"{arm['median_width']:.2f}",
        f"{arm['coverage']:.1f}",
        f"{found['crossovers']:,.0f}",
    ]


def without_crossover(scenario):
    """The standard designs with no one crossing over, and an equal trial that never stops."""
    designs = {
        name: scenario.design(name).model_copy(update={"crossover": "never"})
        for name in STANDARD_DESIGNS
    }
    designs["never_stops"] = designs["ordinary"].model_copy(update={"stopping": None})
    return scenario.revise(designs=designs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="rollout")
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--design", action="append", help="by default the three standard ones")
    parser.add_argument("--no-crossover", action="store_true", help=without_crossover.__doc__)
    parser.add_argument("--daily-coverage", action="store_true", help="count missed intervals")
    parser.add_argument("--figure", type=Path, help="draw the infections in this PNG file")
    given = parser.parse_args()
    scenario = with_standard_designs(load_scenario(given.scenario))
    result = simulate(
        without_crossover(scenario) if given.no_crossover else scenario,
        replicates=given.replicates,
        jobs=1,
        designs=given.design or (None if given.no_crossover else STANDARD_DESIGNS),
        daily_coverage=given.daily_coverage,
    )
    best = max(result.scenario.theta, key=result.scenario.theta.get)
    print(f"{result.replicates:,} replicates, seed {result.seed}")
    for name, found in result.summary()["designs"].items():
        print("|", " | ".join([f"`{result.scenario.name}`", f"`{name}`", *cells(found, best)]), "|")
    if given.figure:
        given.figure.write_bytes(infections_chart(result).png())
