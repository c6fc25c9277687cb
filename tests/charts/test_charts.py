import base64
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from math import inf
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure

from plts.charts.forest import ForestRow, Remark, forest
from plts.charts.plots import Series, bars, lines
from plts.charts.styles import arm_style
from plts.design import MAX_ARMS

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = ["$\\frac{$ or $x^2$", "<script>&</script>", "_hidden", "疫苗", "100% {x}"]


def texts(chart):
    return [node.text for node in ElementTree.fromstring(chart.svg()).findall(".//{*}text")]


def each_kind(names):
    yield lines([0, 1], [Series(name, [1, 2], k) for k, name in enumerate(names)], y_label="y")
    yield bars([Series(name, 3, k) for k, name in enumerate(names)], x_label="x")
    yield forest([ForestRow(name, k, 0.5, (0, 0.9), (0.2, 0.7)) for k, name in enumerate(names)])
    yield forest([Remark(name, "Too few cases") for name in names])


def test_no_two_arms_look_alike():
    styles = [arm_style(index) for index in range(MAX_ARMS)]
    for feature in ("dashes", "marker", "hatch"):
        assert len({(style.colour, getattr(style, feature)) for style in styles}) == MAX_ARMS


def test_names_stay_text_whatever_the_users_matplotlib_settings():
    with matplotlib.rc_context({"text.usetex": True}):
        for chart in each_kind([*AWKWARD, "nul\0", "W" * 127 + "z"]):
            assert {*AWKWARD, "nul ", "W" * 12 + "…" + "W" * 10 + "z"} <= set(texts(chart))
        assert matplotlib.rcParams["text.usetex"]


def test_charts_of_nothing_still_draw():
    empty = lines([], [Series("a", [], 0)], y_label="y")
    for chart in [*each_kind([]), empty]:
        assert {"x", "y", "Vaccine efficacy"} & set(texts(chart))


def test_one_date_and_small_counts_get_whole_ticks():
    shown = texts(lines([date(2021, 3, 9)], [Series("", [1], 1)], y_label="Cases", steps=True))
    assert {"09", "0", "1"} <= set(shown)
    assert not [text for text in shown if ":" in text or "." in text]


@pytest.mark.parametrize(
    ("outer", "arrows"),
    [
        ((0.1, 0.9), ""),
        ((None, 0.9), "<"),
        ((-40, 1.0), "<>"),
        ((-inf, inf), "<>"),
        ((0, None), ">"),
    ],
)
def test_ends_that_cannot_be_shown_are_arrows(outer, arrows):
    axes = Figure().add_subplot()
    forest([ForestRow("a", 1, 0.5, outer, (0.3, 0.7))]).draw(axes)
    assert "".join(line.get_marker() for line in axes.lines if line.get_marker() in "<>") == arrows
    assert axes.get_xlim()[0] > -1.1


def test_threads_draw_the_same_bytes():
    chart = bars([Series("$a$", 25, 1)], x_label="x")
    with ThreadPoolExecutor(4) as pool:
        (uri,) = set(pool.map(lambda _: chart.data_uri(), range(4)))
    assert base64.b64decode(uri.removeprefix("data:image/svg+xml;base64,")).decode() == chart.svg()
    assert chart.png().startswith(b"\x89PNG")


def test_matplotlib_is_not_loaded_until_a_chart_is_drawn():
    code = "import sys, plts.charts.forest; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
