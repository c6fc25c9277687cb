"""`plts replay`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, echo

from plts.charts.formats import efficacy
from plts.cli.display import print_notes, print_table, progress_bar
from plts.cli.options import DEFAULT_URL, AdminKey, AsJson, DataDir, Url, administrator_key
from plts.cli.simulate import ScenarioName

if TYPE_CHECKING:
    from plts.simulation.replay.run import ReplayResult


def replay(
    scenario: ScenarioName = "covid",
    url: Url = DEFAULT_URL,
    design: Annotated[
        str | None, Option(help="By default one named after the scenario, or an adaptive one.")
    ] = None,
    one_by_one: Annotated[
        bool, Option("--one-by-one", help="Send every arrival through GET /allocate.")
    ] = False,
    seed: Annotated[
        int | None, Option(help="For the infections. The service randomises by its own secret.")
    ] = None,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Play a scenario day by day, as a new trial on a running service."""
    key = administrator_key(admin_key, data_dir)
    show_replay(
        url, key, scenario, design=design, seed=seed, one_by_one=one_by_one, as_json=as_json
    )


def show_replay(
    url: str, admin_key: str, scenario: str = "covid", *, as_json: bool = False, **options: Any
) -> "ReplayResult":
    """Replay under a progress bar and print the result. The reply has the trial's id and keys."""
    from plts.simulation.replay.run import replay as play
    from plts.simulation.scenarios.loading import load_scenario

    loaded = load_scenario(scenario)
    print_notes(loaded.notes, as_json=as_json)
    with progress_bar("Replaying days") as progress:
        replayed = play(url, admin_key, loaded, progress=progress, **options)
    if as_json:
        echo(json.dumps(replayed.summary, indent=2))
    else:
        _print(replayed.summary)
    return replayed


def _print(summary: dict[str, Any]) -> None:
    interval = f"{100 * (1 - summary['alpha']):g}% credible"
    control, *vaccines = summary["arms"]
    print_table(
        f"Trial {summary['trial']}: {summary['scenario']}, design {summary['design']}, "
        f"{summary['participants']:,} participants",
        ["Arm", "True VE", "Estimate", interval, "Participants", "Infections", "P(best)"],
        [
            [control["arm"], "", "", "", *_counts(control)],
            *([arm["arm"], *_efficacies(arm), *_counts(arm)] for arm in vaccines),
        ],
    )
    echo(
        "The credible intervals describe the estimates, and support no claim of efficacy.\n"
        "Claims rest on the confidence sequences or the planned test, in the console's Results."
    )
    if summary["crossovers"]:
        echo(f"{summary['crossovers']:,} participants crossed over, and count in both their arms.")
    echo(
        f"{summary['infections']:,} infections. Equal randomisation would be expected to cost "
        f"{summary['infections_under_equal_randomisation']:,.0f}, in a trial that never stops.\n"
        "An ordinary trial that stops early can cost fewer. To compare with one, use\n"
        "`plts simulate` with --design ordinary."
    )


def _efficacies(arm: dict[str, Any]) -> list[str]:
    true, estimate, lower, upper = (
        efficacy(arm[key]) for key in ("true_ve", "ve", "lower", "upper")
    )
    return [true, estimate, f"{lower} to {upper}"]


def _counts(arm: dict[str, Any]) -> list[str]:
    return [f"{arm['participants']:,}", f"{arm['infections']:,}", f"{arm['prob_best']:.3f}"]
