"""The arms that were on offer for an allocation that a restore lost, and that is put back.

Its slip does not say. They follow from the design in force at its time, and so from when each lost
amendment was first made. Whatever cannot be worked out is marked as a guess.
"""

from datetime import datetime
from typing import NamedTuple

from pydantic_core import to_json

from plts.design import Design
from plts.records.participant import Allocation, Participant
from plts.records.trial import parse_design
from plts.store import audit
from plts.store.participants import put_back_since
from plts.store.trials import fits_of_period
from plts.trials.allocation import draws
from plts.trials.ledger.audit_format import read_part
from plts.trials.ledger.transaction import Ledger

_SET_THE_OFFER = ("arms", "closed_arms", "held_arms", "site_arms", "arm_cap")
_SET_THE_SHARES = ("startup", "burn_in", "power", "min_probability", "control_share")
_MOVED = "An amendment was put back after this allocation was."


class _Amendment(NamedTuple):
    made_at: datetime | None
    before: str
    after: str


def shapes_cohorts(before: Design, after: Design) -> bool:
    fields = _SET_THE_OFFER + (_SET_THE_SHARES if after.update == "cohort" else ())
    return any(getattr(before, name) != getattr(after, name) for name in fields)


def with_lost_offer(
    ledger: Ledger, record: Participant, index: int, made: Allocation
) -> Allocation:
    """The allocation, in the cohort that it had before it was lost."""
    calendar, amendments = ledger.calendar.of(record), _amendments(ledger)
    at, times = made.allocated_at, [one.made_at for one in amendments if one.made_at]
    design_json = amendments[0].before if amendments else ledger.trial.design_json
    sure = len(times) == len(amendments) and times == sorted(times)
    for made_at, _, after in amendments:
        if made_at and made_at <= at:
            design_json = after
        if made_at and calendar.day(made_at) == calendar.day(at):
            sure &= all(isinstance(calendar.shown(one), datetime) for one in (made_at, at))
    design = parse_design(design_json)
    offer = draws.uncapped_offer(design_json, record.site)
    keeps = index > 0 and made.arm == record.allocations[0].arm
    # A cap depends on the order of the lost allocations, and `protect` on the lost looks.
    protected = index > 0 and design.stopping and design.stopping.protect
    sure &= bool(keeps or (offer >> made.arm & 1 and not (design.arm_cap or protected)))
    part = 0
    if (period := draws.period_of(design, calendar.day(at))) is not None:
        fits = fits_of_period(ledger.lookup_connection, ledger.trial.trial, period)
        fit = next(
            (x for _, x in fits if len(draws.parse_fit(x)[0].theta) == len(design.arms)), None
        )
        if fit and draws.has_vaccine(offer):
            counts = ledger.trial.allocated[: len(design.arms)]
            part = draws.part_for(
                design, draws.probabilities(design_json, fit, counts, record.site)[0]
            )
        same_period = (draws.period_of(design, calendar.day(one)) == period for one in times)
        sure &= not (design.burn_in or design.startup or (not fit and any(same_period)))
    return made._replace(
        offer=offer if keeps else offer | 1 << made.arm,
        cohort_part=part,
        offer_from="design" if sure else "guess",
    )


def follow_amendment(ledger: Ledger) -> None:
    """Move the allocations that were put back before an amendment was, if it came before them."""
    ledger.lost_amendments = None
    assert ledger.trial.lost_since
    for who in put_back_since(ledger.connection, ledger.trial.trial, ledger.trial.lost_since):
        for index in range(len(_record(ledger, who).allocations)):
            old = _record(ledger, who)
            made = old.allocations[index]
            if made.put_back != ledger.trial.lost_since or made.offer_from == "file":
                continue
            if (moved := with_lost_offer(ledger, old, index, made)) != made:
                allocations = (*old.allocations[:index], moved, *old.allocations[index + 1 :])
                ledger.change("correct", old, old._replace(allocations=allocations), _MOVED)


def _record(ledger: Ledger, who: str) -> Participant:
    found = ledger.participants.find(who)
    assert found
    return found


def _amendments(ledger: Ledger) -> list[_Amendment]:
    """Those since the restore that bear on cohorts, in the order in which they were recorded."""
    if ledger.lost_amendments is None:
        where, since = (ledger.connection, ledger.trial.trial), ledger.trial.lost_since
        restore = next(
            entry.number
            for page in audit.entry_pages(*where, audit.Filter(action="restore"))
            for entry in page
            if datetime.fromisoformat(read_part(entry.new)["lost_since"]) == since
        )
        pages = audit.entry_pages(*where, audit.Filter(action="amend"), restore)
        ledger.lost_amendments = [read_part(entry.sealed) for page in pages for entry in page]
    found = []
    for sealed in ledger.lost_amendments:
        before, after = (to_json(sealed[one]).decode() for one in ("old", "design"))
        if shapes_cohorts(parse_design(before), parse_design(after)):
            made_at = sealed.get("made_at") and datetime.fromisoformat(sealed["made_at"])
            found.append(_Amendment(made_at, before, after))
    return found
