"""Choosing one series from a file of case counts that holds many."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from plts.errors import InvalidInput
from plts.files.cells import trim
from plts.files.table import Table, simplify

REGIONS = re.compile(
    r".*(countr|region|province|territor|geography|areaname|areacode|combinedkey).*"
    r"|state|county|admin2|location|entity|code|isocode|geoid|continent|continentexp"
)
# Columns whose values are parts of one region's count, or other things than cases.
_SERIES = re.compile(r"indicator|metric|topic|stratum|sex|age|agegroup|variant|measure|type|source")
_NAMES = (
    "country(region)?|countriesandterritories|location|entity|geography|areaname",
    "state|province|provincestate",
)
_WHOLE = re.compile("total|all|overall|national|allareas|allregions")
_NOT_CASES = re.compile(
    "death|rate|inzidenz|positivity|percent|admission|hospital|_testing_|per.?(100|million)", re.I
)


def choose_rows(
    table: Table,
    dates: int | None,
    read: Collection[int],
    region: str | None,
    where: Mapping[str, str],
) -> tuple[Table, list[str], bool]:
    """The rows, what to tell of them, and whether they are a region's parts, to be added up."""
    for heading, value in where.items():
        column = table.column(heading, "where")
        table = _matching(table, [column], value, "where")
    labels = [at for at, heading in enumerate(table.headings) if heading and at not in read]
    places = [at for at in labels if REGIONS.fullmatch(simplify(table.headings[at]))]
    if region:
        table = _matching(table, places or labels, region, "region")
    if _rows_a_day(table, dates) < 2:
        return table, [], False
    several = {at: found for at in labels if len(found := table.distinct(at, 8)) > 1}
    parts = [at for at in places if at in several or _is_sometimes_empty(table, at)]
    if parts and not region:
        at = min(parts, key=lambda at: _rank(table.headings[at]))
        raise InvalidInput(
            f"The file holds several regions. Set region to one, such as "
            f"{_listed(table.distinct(at, 8))}.",
            field="region",
        )
    for at in several:
        if _SERIES.fullmatch(simplify(heading := table.headings[at])):
            raise InvalidInput(
                f"The file holds several series. Set where = {{ {heading} = ... }} to one of "
                f"{_listed(several[at])}.",
                field="where",
            )
    if not parts:
        return table, [], False
    _refuse_namesakes(table, several)
    for at in parts:
        names = table.distinct(at, 10_000)
        own = simplify(f"{region} total")
        if whole := [
            one for one in names if _WHOLE.fullmatch(name := simplify(one)) or name == own
        ]:
            table, notes, added = choose_rows(table.only(at, whole[0]), dates, read, region, {})
            return table, [f"Its row {whole[0]!r} was taken, and not its parts.", *notes], added
        if totals := [one for one in names if simplify(one).endswith("total")]:
            raise InvalidInput(
                f"{totals[0]!r} would be counted beside its own parts. Set region to it, or to a "
                "smaller one.",
                field="region",
            )
    keys = Counter(
        tuple(cells[at] for at in (*parts, *([] if dates is None else [dates])))
        for _, cells in table.rows()
    )
    added = max(keys.values()) == 1
    return table, [f"Its {_rows_a_day(table, dates)} parts were added up."] * added, added


def _refuse_namesakes(table: Table, several: Mapping[int, list[str]]) -> None:
    """Refuse a name that several places share.

    Counties of one name in several states are no parts of one place.
    """
    county, state = table.find("county", "admin2"), table.find("state", "provincestate")
    if county is not None and county not in several and state in several and table.distinct(county):
        assert state is not None
        raise InvalidInput(
            f"Several places have that name. Set where = {{ {table.headings[state]} = ... }} to "
            f"one of {_listed(several[state])}.",
            field="where",
        )


def _matching(table: Table, columns: list[int], value: str, key: str) -> Table:
    """Keep the rows that have this name.

    By a country's name before a state's or a county's, and by a continent's last.
    """
    in_turn = sorted(columns, key=lambda at: _rank(table.headings[at]))
    spellings = dict.fromkeys((value, value.replace(" ", "_")))  # as ECDC has them
    for chosen in (table.only(at, one).held() for at in in_turn for one in spellings):
        if next(chosen.rows(), None):
            return chosen
    others = table.distinct(in_turn[0], 8) if in_turn else []
    known = f" It has {_listed(others)}." if others else ""
    raise InvalidInput(f"No row has {value!r}: check {key}.{known}", field=key)


def _rows_a_day(table: Table, dates: int | None) -> int:
    days = Counter("" if dates is None else cells[dates] for _, cells in table.rows())
    return max(days.values(), default=0)


def _is_sometimes_empty(table: Table, column: int) -> bool:
    return len({bool(trim(cell)) for cell in table.cells(column)}) > 1


def _rank(heading: str) -> int:
    fitting = (at for at, one in enumerate(_NAMES) if re.fullmatch(one, simplify(heading)))
    return next(fitting, len(_NAMES))


def check_series(table: Table, heading: str, *, chosen: bool) -> list[str]:
    """Say what is counted, and refuse what is plainly not cases unless the user has `chosen` it."""
    columns = [at for at in map(table.find, ("metric", "indicator")) if at is not None]
    names = [one for at in columns for one in table.distinct(at, 1)]
    if not chosen and (other := next(filter(_NOT_CASES.search, [heading, *names]), None)):
        raise InvalidInput(
            f"{other!r} does not seem to be a count of cases. If it is what you mean, set "
            "count_column.",
            field="count_column",
        )
    return [f"The series is {name!r}." for name in names]


def _listed(values: list[str]) -> str:
    return ", ".join(map(repr, values))
