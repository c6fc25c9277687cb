"""The amendments that were repeated after a restore, in the order in which they were first made."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import ValidationError

from plts.design import Design
from plts.records.trial import parse_design

_SET_THE_OFFER = ("arms", "closed_arms", "held_arms", "site_arms", "arm_cap")
_SET_THE_SHARES = ("startup", "burn_in", "power", "min_probability", "control_share")
_BY_NAME = ("site_arms", "startup")


class LostAmendment(NamedTuple):
    """`before` and `after` are designs as they are stored. A hold on an arm gives its ID."""

    version: int
    made_at: datetime | None
    before: str
    after: str
    hold: str | None


def shapes_cohorts(before: Design, after: Design) -> bool:
    return _settings(before) != _settings(after)


def in_time_order(repeated: Sequence[LostAmendment]) -> list[LostAmendment] | None:
    """Each change made again, on the design as it stood at its time.

    None if one has no time, or if the order of the repeats has altered what any of them did.
    """
    dated = [(one.made_at, place, one) for place, one in enumerate(repeated) if one.made_at]
    if len(dated) < len(repeated):
        return None
    ordered = [one for *_, one in sorted(dated)]
    if ordered == [*repeated]:
        return ordered
    design, again = parse_design(repeated[0].before), []
    for one in ordered:
        changed = _made_again(design, parse_design(one.before), parse_design(one.after))
        if changed is None:
            return None
        again.append(one._replace(before=design.model_dump_json(), after=changed.model_dump_json()))
        design = changed
    final = parse_design(repeated[-1].after)
    return again if design.arms == final.arms and not shapes_cohorts(design, final) else None


def _made_again(design: Design, before: Design, after: Design) -> Design | None:
    now, old, new = map(_settings, (design, before, after))
    changed = {key for key in old | new if old.get(key) != new.get(key)}
    # A hold that changed nothing was repeated while another held its arm.
    if not changed or any(now.get(key) != old.get(key) for key in changed):
        return None
    now = {key: value for key, value in now.items() if key not in changed}
    now |= {key: value for key, value in new.items() if key in changed}
    fields = design.model_dump()
    for name in {name for name, _ in changed}:
        parts = {part: value for (field, part), value in now.items() if field == name}
        if isinstance(getattr(design, name), tuple):
            fields[name] = tuple(parts)
        else:
            fields[name] = parts if name in _BY_NAME else parts[None]
    try:
        return Design.model_validate(fields)
    except ValidationError:
        return None


def _settings(design: Design) -> dict[tuple[str, str | None], Any]:
    """What decides a cohort, in the smallest parts that an amendment can change."""
    found: dict[tuple[str, str | None], Any] = {}
    for name in _SET_THE_OFFER + (_SET_THE_SHARES if design.update == "cohort" else ()):
        value = getattr(design, name)
        if isinstance(value, tuple):
            found |= {(name, arm): True for arm in value}
        elif name in _BY_NAME:
            found |= {(name, part): theirs for part, theirs in value.items()}
        else:
            found[name, None] = value
    return found
