"""The templates, and the filters and functions that they use."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from plts.charts import formats
from plts.charts.boundary_table import BoundaryTable
from plts.charts.styles import arm_style
from plts.contract.design_description import POLICY_NAMES, describe
from plts.trials import access
from plts.trials.life_cycle import TRANSITIONS
from plts.web import figures, result_wording, wording
from plts.web.audit_wording import describe_entry, design_changes
from plts.web.navigation import link
from plts.web.planned_test_wording import against_boundary, describe_test
from plts.web.rule_wording import arms_under, had_last_look, harm_first, rules_that_closed, verdict
from plts.web.warning_places import warnings_at

STATIC = Path(__file__).parent / "static"
# Charts are drawn one at a time anyway. In a queue of their own, no site's page waits for them.
_WITH_CHARTS = ("progress.html", "results.html", "report.html", "vaccine.html")
_CHART_THREAD = ThreadPoolExecutor(1, "plts-charts")


def utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


_TEMPLATES = Environment(
    loader=PackageLoader("plts.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters.update(
    count=formats.count,
    percent=formats.percent,
    efficacy=formats.efficacy,
    as_set=formats.as_set,
    probability=formats.probability,
    when=formats.when,
    utc=utc,
    plain=wording.plain,
    result_warning=wording.result_warning,
)
_TEMPLATES.globals.update(
    report=None,  # "open" or "closed" in a committee's report, which has no links or buttons
    link=link,
    describe_entry=describe_entry,
    design_changes=design_changes,
    arm_style=arm_style,
    figures=figures,
    words=wording,
    result_words=result_wording,
    warnings_at=warnings_at,
    arms_under=arms_under,
    harm_first=harm_first,
    had_last_look=had_last_look,
    describe=describe,
    boundary_table=BoundaryTable.of,
    describe_test=describe_test,
    against_boundary=against_boundary,
    verdict=verdict,
    rules_that_closed=rules_that_closed,
    policy_names=POLICY_NAMES,
    roles=access,
    transitions=TRANSITIONS,
)


async def render(template: str, values: Mapping[str, Any]) -> bytes:
    """Render a template, off the event loop and not on the threads that allocate."""
    threads = _CHART_THREAD if template in _WITH_CHARTS else None
    # The context holds the request's prefix, for `link`.
    page = await asyncio.get_running_loop().run_in_executor(
        threads, copy_context().run, lambda: _TEMPLATES.get_template(template).render(values)
    )
    return page.encode(errors="replace")
