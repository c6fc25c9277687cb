import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from plts.errors import InvalidInput
from plts.simulation.reporting.html_report import write_report
from plts.simulation.run import simulate

MARKUP = '<script>"$x$"{{7*7}}'
PLAIN = {
    "participants": 600,
    "hazard": [0.05] * 6,
    "ve": {"placebo": 0, "vaccine": 0.9},
    "designs": {"equal": {"policy": "rct"}},
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_is_whole_in_itself_and_keeps_names_as_text(tmp_path):
    stopping = {"efficacy_margin": 0.3, "futility_margin": 0.1, "settling_days": 0}
    scenario = PLAIN | {
        "description": MARKUP,
        "ve": {"placebo": 0, MARKUP: 0.9},
        "sites": {MARKUP: {"hazard": [0.1] * 6}, "south": {"start_day": 2}},
        "designs": {MARKUP: {"arm_cap": {MARKUP: 500}, "stopping": stopping}},
        "published": {MARKUP: {"isr": 1.0, "bip": 2.0, "epr": 3.0}},
    }
    result = simulate(scenario, replicates=20, seed=1, jobs=1, daily_coverage=True)
    write_report(result, tmp_path / "report.html")
    page, summary = Page(tmp_path / "report.html"), result.summary()["designs"][MARKUP]

    assert "script" not in page.tags
    assert {MARKUP, "2.0, 1.0, 3.000", "Any pair of arms", "futility"} <= set(page.texts)
    assert f"{summary['infections']:.1f} ± {summary['infections_se']:.1f}" in page.texts
    vaccine = summary["arms"][MARKUP]
    assert f"{vaccine['bias']:.2f} ± {vaccine['bias_se']:.2f}" in page.texts
    assert len(page.links) == 6
    for link in page.links:
        svg = base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert MARKUP in ElementTree.fromstring(svg).itertext()


def test_an_extreme_efficacy_is_written_as_the_console_writes_it(tmp_path):
    truth = {"ve": {"placebo": 0, "sure": 0.9999, "dire": -99}}
    write_report(simulate(PLAIN | truth, replicates=1, jobs=1), tmp_path / "report.html")
    assert {">99.9%", "<\N{MINUS SIGN}999%"} <= set(Page(tmp_path / "report.html").texts)


def test_one_replicate_has_no_errors_to_show_and_a_bad_path_is_named(tmp_path):
    result = simulate(PLAIN | {"hazard": [0.0]}, replicates=1, seed=1, jobs=1)
    write_report(result, tmp_path / "report.html")
    cells = Page(tmp_path / "report.html").texts
    assert "0.0" in cells
    assert not {"None", "nan"} & {word for cell in cells for word in cell.split()}
    with pytest.raises(InvalidInput, match=r"missing.report\.html cannot be written"):
        write_report(result, tmp_path / "missing" / "report.html")
