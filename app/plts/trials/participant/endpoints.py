"""What an analysis or a stopping rule counts: whose time, from when, and which infections."""

from functools import partial
from typing import Literal, NamedTuple

from plts.contract.values import Population
from plts.design import Design, is_variant
from plts.records.participant import Infection, Participant
from plts.trials.calendar import Calendar
from plts.trials.participant import dosing
from plts.trials.participant.spells import MODEL, Spell, spells

PRIMARY, ANY_INFECTION, SEVERE_DISEASE = 1, 2, 3  # as stored, beside MODEL


class Endpoint(NamedTuple):
    """`population` is None for the model's. `number` tells those that are stored apart."""

    population: Population | None
    onset_days: int
    levels: tuple[tuple[str, str], ...] = ()  # the factors and levels of a subgroup
    infections: Literal["targets", "targets_and_untyped", "any", "severe"] = "targets"
    variant: str | None = None  # only its cases count, and the others end follow-up
    severe: bool = False  # likewise
    number: int = MODEL

    def includes(self, participant: Participant) -> bool:
        """Whether they are of the subgroup."""
        levels = participant.factors or {}
        return all(levels.get(factor) == level for factor, level in self.levels)

    def lacks_level(self, participant: Participant) -> bool:
        """Whether it is unknown if they are of the subgroup."""
        levels = participant.factors or {}
        return self.includes(participant._replace(factors=dict(self.levels) | levels)) and any(
            factor not in levels for factor, _ in self.levels
        )

    def takes_variant(self, variant: str | None, design: Design) -> bool:
        untyped = variant is None and self.infections == "targets_and_untyped"
        return untyped or self.infections in ("any", "severe") or design.counts_variant(variant)

    def first_infection(self, participant: Participant, design: Design) -> Infection | None:
        """The one that ends their time at risk."""
        for found in participant.infections:
            if self.infections == "severe" and not found.severe:
                continue
            if found.status == "confirmed" and self.takes_variant(found.variant, design):
                return found
        return None


def model_endpoint(design: Design) -> Endpoint:
    """That which steers allocation."""
    return Endpoint(None, design.onset_days)


def primary_endpoint(design: Design) -> Endpoint:
    """That which the analysis gives unasked, and the rules judge."""
    if (primary := design.primary) is None:
        return model_endpoint(design)
    infections: Literal["targets", "targets_and_untyped"] = (
        "targets_and_untyped" if primary.untyped == "counted" else "targets"
    )
    levels = tuple(design.subgroup_levels.items())
    return Endpoint(primary.population, design.primary_onset, levels, infections, number=PRIMARY)


def further_endpoints(design: Design) -> tuple[Endpoint, ...]:
    """Those beside the model's whose totals a trial keeps. No amendment changes them."""
    return (*([primary_endpoint(design)] if design.primary else ()), *harm_endpoints(design))


def harm_endpoints(design: Design) -> tuple[Endpoint, ...]:
    """Those that the rule for harm judges. A mild infection does not hide a later severe one."""
    if not (design.stopping and design.stopping.harm_alpha):
        return ()
    return (
        Endpoint("itt", 0, infections="any", number=ANY_INFECTION),
        Endpoint("itt", 0, infections="severe", number=SEVERE_DISEASE),
    )


def stored_spells(
    participant: Participant | None,
    design: Design,
    calendar: Calendar,
    further: tuple[Endpoint, ...],
) -> list[Spell]:
    """All that a record adds to the trial's totals: for the model, and the `further` endpoints."""
    if participant is None or not participant.allocations:
        return []
    found = spells(participant, design, calendar)
    for endpoint in further:
        found += spells_of(participant, endpoint, design, calendar)
    return found


def spells_of(
    participant: Participant, endpoint: Endpoint, design: Design, calendar: Calendar
) -> list[Spell]:
    """A participant's times at risk under an endpoint, latest first."""
    if endpoint.levels and not endpoint.includes(participant):
        return []
    if endpoint.population == "itt" and participant.excluded == "randomised_in_error":
        participant = participant._replace(excluded=None)
    infection = endpoint.first_infection(participant, design)
    start = partial(_at_risk_from, participant, endpoint, design, calendar.of(participant))
    found = spells(participant, design, calendar, (start, infection, endpoint.number))
    if infection and not (
        (infection.severe or not endpoint.severe)
        and (endpoint.variant is None or is_variant(infection.variant, endpoint.variant))
    ):
        return [spell._replace(infected=False, loss=0) for spell in found]
    return found


def _at_risk_from(
    participant: Participant,
    endpoint: Endpoint,
    design: Design,
    calendar: Calendar,
    index: int,
    allocated: int,
) -> int | None:
    wait = endpoint.onset_days * calendar.ticks_per_day
    if endpoint.population != "per_protocol":
        return allocated + wait
    if not participant.doses or dosing.deviation(participant, index, design, calendar):
        return None
    return max(calendar.tick(dosing.course(participant, index)[-1].given_at), allocated) + wait
