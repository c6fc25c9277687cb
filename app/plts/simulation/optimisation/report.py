"""A search as one self-contained page: the conclusion, the figures and the trade-offs."""

from markupsafe import Markup

from plts.charts.canvas import Chart
from plts.charts.intervals import IntervalRow, intervals
from plts.charts.scatter import Cloud, scatter
from plts.simulation.optimisation.conclusion import TITLES, conclusion, floors_in_words
from plts.simulation.optimisation.outcome import Optimisation
from plts.simulation.reporting.comparison import never_seen
from plts.simulation.reporting.pages import in_words, render_page

_STYLES = {"ordinary": 0, "drop_losers": 1, "recommended": 2, "adaptive": 3}
_TRADED = {
    "power": "Power, %",
    "proof_day": "Median day of proof",
    "bip": "Best arm picked, %",
}


def render_report(found: Optimisation) -> str:
    """The page's HTML."""
    scenarios = found.protocol.scenarios
    return render_page(
        "optimisation.html",
        scenarios[0],
        found=found,
        summary=found.summary(),
        conclusion=conclusion(found),
        notes=found.protocol.notes(),
        titles=TITLES,
        asked=floors_in_words(found.floors),
        never_seen=never_seen(found.replicates),
        finalists={one.name: _finalists(found, one.name) for one in scenarios},
        charts={one.name: trade_offs(found, one.name) for one in scenarios},
        accounts=[(one, Markup(render_page("scenario.html", one))) for one in scenarios],
    )


def trade_offs(found: Optimisation, scenario: str) -> dict[str, Chart]:
    """One scenario's infections against each figure that it has, by the figure's name."""
    asked = found.summary()["floors"]
    floors = asked | {"proof_day": asked["by_day"]}
    charts = {}
    for key, label in _TRADED.items():
        clouds = [_cloud(found, scenario, name, key) for name in _STYLES]
        if any(cloud.marked for cloud in clouds):
            charts[label] = scatter(clouds, x_label=label, y_label="Infections", floor=floors[key])
    return charts


def _finalists(found: Optimisation, scenario: str) -> Chart:
    """Each finalist's infections in the confirmation."""
    rows = []
    for name, style in _STYLES.items():
        final = found.finalists[name].score.samples[scenario].summary()
        mean, reach = final["infections"], 2 * final["infections_se"]
        rows.append(IntervalRow(in_words(name), style, mean, (mean - reach, mean + reach)))
    return intervals(rows, x_label="Infections")


def _cloud(found: Optimisation, scenario: str, name: str, key: str) -> Cloud:
    """The designs that a family tried, and its finalist with two standard errors."""
    scores = next((scores for family, scores in found.tried.items() if family == name), [])
    tried = [score.samples[scenario].summary() for score in scores]
    final = found.finalists[name].score.samples[scenario].summary()
    return Cloud(
        in_words(name),
        [(one[key], one["infections"]) for one in tried if one[key] is not None],
        None if final[key] is None else (final[key], final["infections"]),
        (2 * (final[f"{key}_se"] or 0), 2 * final["infections_se"]),
        _STYLES[name],
    )
