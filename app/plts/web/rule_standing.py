"""Where each stopping rule stands, for the results and the closed report."""

from datetime import date
from typing import NamedTuple

from plts.contract.results import StoppingStatus
from plts.trials.results.committee_reports import ClosedOverview

# An arm that has closed is no longer judged by these.
_OF_OPEN_ARMS = ("inferiority", "unlikely_best")


class ArmStanding(NamedTuple):
    arm: str
    now: str
    first_recorded: date | None
    stressed: bool


def arms_under(status: StoppingStatus, rule: str) -> list[ArmStanding]:
    """Each arm that meets a rule, or ever did."""
    first = {one.arm: one.day for one in status.recommendations if one.rule == rule}
    found = []
    for arm in dict.fromkeys((*first, *status.met[rule])):
        if arm in status.met[rule]:
            now, stressed = "Met", True
        elif arm in status.no_longer_met.get(rule, ()):
            now, stressed = "No longer met", True
        elif rule in _OF_OPEN_ARMS and arm in status.closed_arms:
            now, stressed = "Met before the arm closed", False
        else:
            now, stressed = "Met earlier, but not now", False
        found.append(ArmStanding(arm, now, first.get(arm), stressed))
    return found


def had_last_look(overview: ClosedOverview) -> bool:
    """Whether the trial has ended. Only that settles the last day, and an unlock leaves it so."""
    status = overview.analysis.stopping
    locked = overview.trial.status == "locked" and not overview.cut_off
    return locked or bool(status and status.settled_until >= overview.analysis.as_of)
