"""Whether each stopping rule is met, in words for the results and the closed report."""

from datetime import date
from typing import NamedTuple

from plts.contract.results import Recommendation, StoppingStatus
from plts.trials.results.closings import Closing
from plts.trials.results.committee_reports import ClosedOverview

# An arm that has closed is no longer judged by these.
_OF_OPEN_ARMS = ("inferiority", "unlikely_best")
_OF_THE_CONTROL = ("efficacy", "control_certainty")


class ArmStatus(NamedTuple):
    """An arm under one rule: its status in words, and whether to show that in bold."""

    arm: str
    now: str
    first_recorded: date | None
    bold: bool


def harm_first(status: StoppingStatus) -> list[tuple[str, list[str]]]:
    """Each rule with the arms that meet it, so that harm is read before efficacy."""
    return sorted(status.met.items(), key=lambda one: one[0] != "harm")


def arms_under(status: StoppingStatus, rule: str) -> list[ArmStatus]:
    """Each arm that meets a rule, or ever did."""
    first = {one.arm: one.day for one in status.recommendations if one.rule == rule}
    found = []
    for arm in dict.fromkeys((*first, *status.met[rule])):
        if arm in status.met[rule]:
            now, bold = "Met", True
        elif arm in status.no_longer_met.get(rule, ()):
            now, bold = "No longer met", True
        elif rule in _OF_OPEN_ARMS and arm in status.closed_arms:
            now, bold = "Met before the arm closed", False
        else:
            now, bold = "Met earlier, but not now", False
        found.append(ArmStatus(arm, now, first.get(arm), bold))
    return found


def verdict(status: StoppingStatus, arm: str) -> str:
    """Where a vaccine stands under the rule for efficacy."""
    now = {one.arm: one.now for one in arms_under(status, "efficacy")}.get(arm)
    return "Proven" if now == "Met" else "No longer proven" if now else "Not proven"


def rules_that_closed(overview: ClosedOverview, closing: Closing) -> list[Recommendation]:
    """The closing rules that had been met when an arm closed. Efficacy closes the control."""
    status, design = overview.analysis.stopping, overview.design
    if not (status and design.stopping and closing.kind == "closed"):
        return []
    return [
        one
        for one in status.recommendations
        if one.rule in design.stopping.close
        and one.recorded_at <= closing.at
        and (design.arms[0] if one.rule in _OF_THE_CONTROL else one.arm) in closing.targets
        and one.rule not in ("harm", "best_arm")
    ]


def had_last_look(overview: ClosedOverview) -> bool:
    """Whether the trial is, or once was, locked. Only a lock settles the latest day."""
    status = overview.analysis.stopping
    locked = overview.trial.status == "locked" and not overview.cut_off
    return locked or bool(status and status.settled_until >= overview.analysis.as_of)
