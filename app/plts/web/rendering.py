"""The templates, and the way in which they write numbers, dates and changes."""

import asyncio
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from plts.charts.styles import arm_style
from plts.contract.design_description import POLICY_NAMES, describe
from plts.trials import access
from plts.trials.life_cycle import TRANSITIONS
from plts.web import figures, wording
from plts.web.navigation import link

STATIC = Path(__file__).parent / "static"
# Charts are drawn one at a time anyway. In a queue of their own, no site's page waits for them.
_WITH_CHARTS = ("progress.html", "results.html", "report.html", "vaccine.html")
_CHART_THREAD = ThreadPoolExecutor(1, "plts-charts")


def count(number: int, noun: str = "") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}" if noun else f"{number:,}"


def percent(share: float) -> str:
    """Write a share as a percentage. Never rounds to a certainty that the number does not hold."""
    if 0.9995 <= share < 1:
        return ">99.9%"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def efficacy(ve: float | None) -> str:
    """Write an efficacy as a percentage. Efficacy has no lower limit, and None is unbounded."""
    if ve is None:
        return "\N{MINUS SIGN}∞"
    text = "<-999%" if ve < -9.99 else percent(ve) if ve > 0.5 else f"{ve:z.1%}"
    return text.replace("-", "\N{MINUS SIGN}")


def when(moment: date) -> str:
    """Write a date or time.

    The month by name, so that no reader takes it for the day. Midnight is the date alone.
    """
    day = f"{moment.day} {moment:%b %Y}"
    timed = isinstance(moment, datetime) and moment.time() != time()
    return f"{day}, {moment:%H:%M}" if timed else day


def utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


def changes(old: Mapping[str, Any] | None, new: Mapping[str, Any] | None) -> list[tuple[str, ...]]:
    """(name, before, after) for each value that differs."""
    before, after = dict(_flatten(old or {})), dict(_flatten(new or {}))
    pairs = ((name, before.get(name, ""), after.get(name, "")) for name in before | after)
    return [pair for pair in pairs if pair[1] != pair[2]]


def _flatten(value: object, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _flatten(inner, f"{name} {key}".strip())
    elif isinstance(value, list | tuple):
        if value and isinstance(value[0], Mapping):
            yield from _flatten(dict(enumerate(value, 1)), name)
        else:
            yield name, ", ".join(map(str, value))
    elif value is not None:
        yield name, str(value)


_TEMPLATES = Environment(
    loader=PackageLoader("plts.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters.update(
    count=count, percent=percent, efficacy=efficacy, when=when, utc=utc, plain=wording.plain
)
_TEMPLATES.globals.update(
    link=link,
    changes=changes,
    arm_style=arm_style,
    figures=figures,
    words=wording,
    describe=describe,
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
