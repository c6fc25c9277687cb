"""The simulator's pages in Chromium."""

import pytest

from plts.simulation.reporting.html_report import write_report
from plts.simulation.run import simulate
from tests.web.accessibility import violations

SMALL = {"participants": 200, "hazard": [0.05] * 4, "ve": {"placebo": 0, "vaccine": 0.9}}


@pytest.mark.parametrize("stress", [False, True])
def test_a_report_opens_with_its_conclusion_and_passes_axe(chromium, tmp_path, stress):
    path = tmp_path / "report.html"
    write_report(
        simulate(SMALL, designs=["drop_losers"], stress=stress, replicates=2, jobs=1), path
    )
    with chromium.new_page() as page:
        page.goto(path.as_uri())
        assert page.locator("h2").first.inner_text() == "Conclusion"
        assert "_" not in page.inner_text("main").split("To reproduce it")[0]
        assert violations(page) == []
