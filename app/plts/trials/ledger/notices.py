"""Which notices a change calls for, and storing them with their mail."""

from collections.abc import Iterator, Sequence

from plts.store import notices, tables
from plts.store.records import Notice, Trial, parse_design
from plts.store.writes import Writes
from plts.trials.allocation import draws
from plts.trials.ledger.audiences import roles_told

Standing = tuple[str, Sequence[int]]  # a design as it is stored, and the count in each arm


def of_amendment(before: Standing, after: Standing, randomised: int) -> Iterator[Notice]:
    old, new = parse_design(before[0]), parse_design(after[0])
    for arm in new.arms:
        if arm in new.closed_arms and arm not in old.closed_arms:
            yield Notice("arm_closed", about=arm)
        if (stopped := arm in new.stopped_dosing) != (arm in old.stopped_dosing):
            yield Notice("dosing_stopped" if stopped else "dosing_resumed", about=arm)
    was_full, full = (0 < (one.max_participants or 0) <= randomised for one in (old, new))
    if full and not was_full:
        yield Notice("trial_full")
    yield from of_sites_left_without(before, after)


def of_sites_left_without(before: Standing, after: Standing) -> Iterator[Notice]:
    """Where there was a vaccine to give, and now is none."""
    for site in (None, *parse_design(after[0]).site_arms):
        had, has = (draws.has_vaccine(draws.offer(*one, site)) for one in (before, after))
        if had and not has:
            yield Notice("no_arm_to_give", site)
            if site is None:
                return


def store(writes: Writes, trial: Trial, news: Sequence[Notice]) -> None:
    """With the trial's latest audit entry. Each person gets one mail for all of them."""
    connection, told = writes.idle_connection(), set[str]()
    for place, notice in enumerate(news):
        where = {"entry": trial.last_entry, "place": place, "at": trial.now}
        writes.add(tables.notices, notice._asdict() | where)
        roles = roles_told(notice.kind, blinded=trial.design.blinded)
        told |= notices.people_in(connection, trial.trial, roles, notice.site)
    notices.post(connection, "notice", told, trial.id)
