"""A scenario's daily hazard, from a file of dated case counts and a population."""

from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from plts.contract.validation import parse_toml
from plts.design import Frozen
from plts.errors import InvalidInput
from plts.files.case_counts import WeekNumbers, read_case_counts
from plts.files.case_curve import Curve, Week, daily_cases, describe_curve, without_corrections
from plts.simulation.scenarios.scenario import MAX_DAYS, Number

DayCount = Annotated[int, Field(ge=1, le=MAX_DAYS, strict=True)]


class HazardFile(Frozen):
    """The keys of a `hazard` table."""

    file: str
    population: Annotated[Number, Field(gt=0)]
    start: date | None = None
    days: DayCount | None = None
    date_column: str | None = None
    count_column: str | None = None
    region: str | None = None
    where: dict[str, str] | None = None
    cumulative: Annotated[bool, Field(strict=True)] | None = None
    week: Week | None = None
    week_numbers: WeekNumbers | None = None
    summed_days: Annotated[int, Field(ge=1, le=365, strict=True)] | None = None
    unlisted_days: Literal["zero"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None


def read_hazard(
    table: Mapping[str, Any], key: str, folder: Path, days: int | None
) -> tuple[list[float], str]:
    """Cases over population, for `days` unless the table says otherwise, or to the file's end.

    With them comes an account of the curve, for the user to check.
    """
    source = parse_toml(HazardFile, table, under=key)
    cases, heading, notes = _read_cases(source, key, folder)
    first, last = min(cases), max(cases)
    start = source.start or first
    if not first <= start <= last:
        raise InvalidInput(f"{key}.start must lie in the file, from {first} to {last}.", field=key)
    held = (last - start).days + 1
    days = source.days or days or held
    if days > min(held, MAX_DAYS):
        raise InvalidInput(
            f"{key}.days must be at most {min(held, MAX_DAYS)}: the file ends on {last}, and a "
            f"trial lasts at most {MAX_DAYS} days.",
            field=key,
        )
    dates = [start + timedelta(day) for day in range(days)]
    missing = [day for day in dates if day not in cases]
    if missing and source.unlisted_days:
        notes.append(f"Days that are not listed ({len(missing):,}) were taken to have no cases.")
    elif missing:
        raise InvalidInput(
            f"{key}.file has no count for {missing[0]}: add a row for every day, change "
            f'{key}.start and {key}.days, or set {key}.unlisted_days = "zero".',
            field=key,
        )
    used = without_corrections([cases.get(day, 0.0) for day in dates], notes)
    if max(used) > source.population:
        raise InvalidInput(f"{key}.population is below one day's cases: raise it.", field=key)
    what = ", ".join(filter(None, (source.file, heading, source.region)))
    account = " ".join([f"{key} ({what}): {describe_curve(used, start)}", *notes])
    return [count / source.population for count in used], account


def _read_cases(source: HazardFile, key: str, folder: Path) -> tuple[Curve, str, list[str]]:
    try:
        data = (folder / source.file).read_bytes()
    except (OSError, ValueError) as error:
        raise InvalidInput(
            f"{key}.file cannot be read ({error}): give its path from the scenario's folder.",
            field=f"{key}.file",
        ) from None
    options = source.model_dump(
        exclude={
            "file",
            "population",
            "start",
            "days",
            "cumulative",
            "week",
            "summed_days",
            "unlisted_days",
        }
    )
    try:
        counts = read_case_counts(data, filename=source.file, **options)
        notes = list(counts.notes)
        cases = daily_cases(
            counts,
            notes,
            cumulative=source.cumulative,
            week=source.week,
            summed_days=source.summed_days,
        )
        return cases, counts.heading, notes
    except InvalidInput as error:
        raise InvalidInput(f"{key}.file: {error.message}", field=key, faults=error.faults) from None
