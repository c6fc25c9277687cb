"""From the counts that a file has, to the cases on each day."""

import re
from datetime import date, timedelta
from itertools import pairwise, takewhile
from typing import Literal

from plts.errors import InvalidInput
from plts.files.case_counts import CaseCounts
from plts.files.table import simplify

Curve = dict[date, float]
Week = Literal["begins", "ends"]
_LONGEST_SPREAD = 14
# Parts of simplified headings.
_DAYS = "(?:days?|d$|tage|jours|d.as|giorni|dagen)"
_FORTNIGHT = rf"biweekly|fortnight|twoweeks|(?<!\d)(2weeks|14{_DAYS})"
_WEEK = (
    "weekly|rollingsum|(last|past|previous)week|w.chentlich|hebdo|semanal|settimanal"
    rf"|((?<!\d)7|seven){_DAYS}"
)
_MAYBE_A_WEEK = "week(?!day|end)|woche|semaine|semana|settimana"
_MEAN = "av(g|erage)|mean|smooth|schnitt|mittel|moyenne|media(?!t)|promedio|gemiddeld"
_DISEASE = r"covid19|cov2|h\d+n\d+"  # whose numbers are not days
_BARS = "▁▂▃▄▅▆▇█"


def daily_cases(
    counts: CaseCounts,
    notes: list[str],
    *,
    cumulative: bool | None,
    week: Week | None,
    summed_days: int | None = None,
) -> Curve:
    """Turn a file's counts into cases by day.

    A day may still be missing, or negative. What was done is added to `notes`.
    """
    cases, listed = counts.cases, sorted({*counts.cases, *counts.blank})
    if cumulative is None:
        _refuse_running_totals(counts, notes)
    elif cumulative:
        cases = _differences(cases, notes)
    gaps = [(later - earlier).days for earlier, later in pairwise(listed)]
    if counts.numbered_weeks:
        week = "begins"
    weekly = bool(week) or (min(gaps, default=0) == 7 and not any(gap % 7 for gap in gaps))
    period = 7 if weekly else 1
    if not cumulative and (days := summed_days or _days_summed(counts, period)) != period:
        cases = {day: count * period / days for day, count in cases.items()}
        notes.append(
            f"Each count is the sum of {days} days, and was divided by {days / period:g}."
            if days > 1
            else "Each count is a day's average, and was multiplied by 7."
        )
    if weekly:
        if any(gap % 7 for gap in gaps):
            raise InvalidInput("The rows are not a week apart: leave out week.", field="week")
        week = week or _week_in(counts.date_heading)
        return _by_week(_over_blank_weeks(cases, counts.blank, notes), week, notes)
    quiet = _between_weekly_reports(cases)
    cases = {day: count for day, count in cases.items() if day not in quiet}
    blank = counts.blank | quiet
    first_week = _first_week(cases, blank)
    return dict(
        sorted((_over_blanks(cases, blank, notes, any_gap=bool(cumulative)) | first_week).items())
    )


def _refuse_running_totals(counts: CaseCounts, notes: list[str]) -> None:
    name, values = simplify(counts.heading), list(counts.cases.values())
    if re.search("new|daily|weekly", name):
        return
    falls = sum(later < earlier for earlier, later in pairwise(values))
    rises = len(values) > 2 and falls <= len(values) // 8 and values[-1] > values[0]
    # Daily counts may rise for weeks, but not by steps so small beside their level.
    creeps = len(values) >= 14 and values[0] > 20 * (values[-1] - values[0]) / len(values)
    long = len(values) >= 60 and falls <= len(values) // 30
    if "cum" in name or (rises and (creeps or long or not name or "total" in name)):
        raise InvalidInput(
            f"{counts.heading or 'Each row'} seems to be a running total. Set cumulative = true to "
            "take its differences, or cumulative = false if it is each day's own cases.",
            field="cumulative",
        )
    if rises and len(values) >= 4:
        notes.append("It hardly ever falls: if it is a running total, set cumulative = true.")


def _differences(totals: Curve, notes: list[str]) -> Curve:
    first = next(iter(totals))
    cases = {later: totals[later] - totals[earlier] for earlier, later in pairwise(totals)}
    notes.append("Differences of the running total were taken.")
    if cases and totals[first] > 3 * max(list(cases.values())[:14]) + 10:
        notes.append(f"The total on {first} holds earlier days' cases, so that day was left out.")
        return cases
    return {first: totals[first]} | cases


def _days_summed(counts: CaseCounts, period: int) -> int:
    """How many days' cases each count holds, by its heading. The rows are `period` days apart.

    Our World in Data's "Weekly cases" has a row for every day, each with a week's sum.
    """
    name, values = re.sub(_DISEASE, "", simplify(counts.heading)), counts.cases.values()
    if re.search(_MEAN, name):
        return 1 if re.search(rf"\d{_DAYS}|daily", name) else period
    if period == 1 and 2 * sum(map(bool, values)) <= len(values):
        return 1  # the counts come now and then, with 0 between them
    if re.search(_FORTNIGHT, name):
        return 14
    if period == 7:
        return 7
    number = re.search(rf"(?<!\d)((7|14|28)(?!\d)|([2-9]|[1-9]\d)(?={_DAYS}))", name)
    days = int(number[0]) if number else 7
    if days == 7 and re.search(_WEEK, name):
        return 7
    if number or re.search(_MAYBE_A_WEEK, name):
        raise InvalidInput(
            f"Each of {counts.heading} may be the sum of {days} days. Set summed_days = {days} if "
            "so, or summed_days = 1 if it is one day's cases.",
            field="summed_days",
        )
    return 1


def _over_blank_weeks(cases: Curve, blank: set[date], notes: list[str]) -> Curve:
    """Spread each count over the blank weeks between it and the count before."""
    weekly, filled = dict(cases), 0
    for earlier, later in pairwise(cases):
        if between := [day for day in blank if earlier < day < later]:
            weekly |= dict.fromkeys([*between, later], cases[later] / (len(between) + 1))
            filled += len(between)
    if filled:
        notes.append(f"Weeks with no count ({filled:,}) took their share of the next.")
    return weekly


def _week_in(heading: str) -> Week | None:
    """Which end of its week a date is, if its heading says so."""
    if re.search("start|begin|commenc", name := simplify(heading)):
        return "begins"
    return "ends" if re.search("(?<!al)end", name) else None  # not "calendar"


def _first_week(cases: Curve, blank: set[date]) -> Curve:
    """Spread the first weekly count.

    A first count that begins a run of weekly ones is of the days listed before it too.
    """
    first = next((day for day, count in cases.items() if count), None)
    if first is None or not blank.issuperset(first + timedelta(step) for step in range(1, 7)):
        return {}
    week = (first - timedelta(step) for step in range(7))
    days = list(takewhile(lambda day: day in cases or day in blank, week))
    return dict.fromkeys(days, cases[first] / len(days))


def _by_week(cases: Curve, week: Week | None, notes: list[str]) -> Curve:
    # Agencies date a week by its first day if that is a Monday, and else by its last.
    week = week or ("begins" if min(cases).weekday() == 0 else "ends")
    notes.append(f"Each count was spread over the week that {week} on its date.")
    days = range(7) if week == "begins" else range(-6, 1)
    return {day + timedelta(step): cases[day] / 7 for day in sorted(cases) for step in days}


def _between_weekly_reports(cases: Curve) -> set[date]:
    """The days that some sources list as 0, where three counts in a row come a week apart."""
    reported = [day for day, count in cases.items() if count]
    return {
        first + timedelta(step)
        for first, second, third in zip(reported, reported[1:], reported[2:], strict=False)
        if (second - first).days == (third - second).days == 7
        for step in range(1, 14)
        if step != 7 and first + timedelta(step) in cases
    }


def _over_blanks(cases: Curve, blank: set[date], notes: list[str], *, any_gap: bool) -> Curve:
    """Spread counts over blank days.

    Where days are listed with no count, the next count is the report for them too.
    """
    daily, filled = dict(cases), 0
    for earlier, later in pairwise(cases):
        between = [earlier + timedelta(step) for step in range(1, (later - earlier).days)]
        if between and (any_gap or blank.issuperset(between)):
            covered = [*between, later][0 if any_gap else -_LONGEST_SPREAD :]
            daily |= dict.fromkeys(between, 0.0)
            daily |= dict.fromkeys(covered, cases[later] / len(covered))
            filled += len(between)
    if filled:
        notes.append(f"Days with no count ({filled:,}) took their share of the next.")
    return dict(sorted(daily.items()))


def without_corrections(cases: list[float], notes: list[str]) -> list[float]:
    """Remove negative counts.

    A negative count takes back cases from the days before it, in proportion.
    """
    mended, corrections = list[float](), [count for count in cases if count < 0]
    for count in cases:
        if count < 0 and (earlier := sum(mended)):
            mended = [one * max(1 + count / earlier, 0) for one in mended]
        mended.append(max(count, 0.0))
    if corrections:
        notes.append(
            f"Negative counts ({len(corrections)}, of {-sum(corrections):,.0f} in all) were taken "
            "from the days before them."
        )
    return mended


def describe_curve(cases: list[float], start: date) -> str:
    """The total, the dates, the peak and a sparkline, for checking against the source."""
    size, peak = -(-len(cases) // 40), max(cases)
    means = [sum(part := cases[at : at + size]) / len(part) for at in range(0, len(cases), size)]
    bars = "".join(_BARS[round(7 * mean / (max(means) or 1))] for mean in means)
    return (
        f"{sum(cases):,.0f} cases from {start} to {start + timedelta(len(cases) - 1)}, with a peak "
        f"of {peak:,.0f} on {start + timedelta(cases.index(peak))}: {bars}"
    )
