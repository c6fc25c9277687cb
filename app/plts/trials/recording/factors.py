"""The levels of a participant's factors, by which subgroups are drawn."""

from collections.abc import Mapping

from plts.design import Design
from plts.records.participant import Participant
from plts.refusals.records import RecordRefusal


def levels_of(
    design: Design, given: Mapping[str, str] | None, field: str | None = None
) -> dict[str, str]:
    """As the design spells them."""
    found = {}
    for factor, level in (given or {}).items():
        at = field or f"factors.{factor}"
        if factor not in design.factors:
            raise RecordRefusal.unknown_factor(
                at, factor=factor, factors=[*design.factors] or "none"
            )
        levels = {one.casefold(): one for one in design.factors[factor]}
        if level.casefold() not in levels:
            raise RecordRefusal.unknown_level(
                at, factor=factor, level=level, levels=design.factors[factor]
            )
        found[factor] = levels[level.casefold()]
    return found


def with_levels(
    record: Participant, levels: Mapping[str, str], *, correcting: bool = False
) -> Participant:
    had = record.factors or {}
    for factor, level in levels.items():
        if not correcting and had.get(factor, level) != level:
            raise RecordRefusal.factor_already_recorded(
                f"factors.{factor}", factor=factor, level=had[factor]
            )
    return record._replace(factors={**had, **levels}) if levels else record
