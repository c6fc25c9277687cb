"""Where each warning of the results is shown: beside the figures that it is about."""

from collections.abc import Iterable

from plts.contract.replies import WarningDetail
from plts.web.wording import result_warning

# Any other is about the whole page, and is shown at its "top".
_PLACES = {
    "rule_no_longer_met": ("first",),
    "crossover_is_suspended": ("first",),
    "harm_is_shown": (),  # each page begins with it, and with the arms on hold
    "waiting_for_typing": (),  # the rules' own note says it
    "certainty_without_cases": ("rules",),
    "efficacy_not_constant": ("rules", "estimates"),
    "untyped_cases": ("estimates", "variants"),
    "unknown_levels": ("estimates",),
    "cases_pending": ("estimates",),
    "indirect_estimate": ("estimates",),
    "too_few_cases": ("estimates",),
    "many_cases_lost": ("estimates",),
}


def warnings_at(place: str, warnings: Iterable[WarningDetail]) -> list[str]:
    return [
        result_warning(one.fault) for one in warnings if place in _PLACES.get(one.code, ("top",))
    ]
