"""A hold: dosing is stopped for a person, a lot, an arm, a site or everyone, until it is lifted."""

from datetime import datetime
from typing import NamedTuple

from plts.contract.values import HoldScope


class Hold(NamedTuple):
    """`target` is the participant's ID, or the name of the lot, arm or site."""

    id: str
    scope: HoldScope
    target: str | None
    reason: str
    placed_at: datetime
    placed_by: str
    placed_role: str
    lifted_at: datetime | None = None
    lifted_by: str | None = None
    lifted_role: str | None = None
    lift_reason: str | None = None
