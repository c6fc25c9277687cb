"""Whether cases that still await their variant could overturn a closing."""

from collections.abc import Iterator

from plts.design import Design
from plts.records.participant import Participant
from plts.stats.tabulation import tabulate
from plts.store.participants import infected_after
from plts.store.totals import risk_change_pages
from plts.trials.allocation.findings import findings_on
from plts.trials.ledger.entries_and_exits import as_changes
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.endpoints import model_endpoint, spells_of
from plts.trials.participant.spells import MODEL, Spell, risk_changes, spells

Rows = list[tuple[object, ...]]


def waits_for_typing(design: Design) -> bool:
    """A primary endpoint says what an untyped case is. Without one, no one has decided."""
    return design.target_variants is not None and design.primary is None


def could_overturn(snapshot: TrialSnapshot, closing: list[str], day: int) -> bool:
    """Whether an arm would stay open if one arm's untyped cases, or all, proved to be targets."""
    design = snapshot.design
    if not (closing and waits_for_typing(design)):
        return False
    by_arm: dict[int, Rows] = {}
    for one in infected_after(snapshot.connection, snapshot.trial.trial):
        for arm, rows in _if_counted(snapshot, one):
            by_arm.setdefault(arm, []).extend(rows)
    if not by_arm:
        return False
    stored = list(risk_change_pages(snapshot.connection, snapshot.trial.trial, MODEL))
    for added in (*([rows] for rows in by_arm.values()), list(by_arm.values())):
        changes, _ = as_changes([*stored, *added], by_cohort=True)
        sets = tabulate(changes, len(design.arms)).sets
        if not {*closing} <= {*findings_on(design, snapshot.calendar, sets, day)["close"]}:
            return True
    return False


def _if_counted(snapshot: TrialSnapshot, one: Participant) -> Iterator[tuple[int, Rows]]:
    """The arm of their untyped case, and the entries and exits that counting it would add."""
    design, calendar = snapshot.design, snapshot.calendar
    counting = model_endpoint(design)._replace(infections="targets_and_untyped")
    now, then = spells(one, design, calendar), spells_of(one, counting, design, calendar)
    if now != then:
        yield (then or now)[0].arm, [*_rows(now, -1), *_rows(then, 1)]


def _rows(of: list[Spell], sign: int) -> Iterator[tuple[object, ...]]:
    for spell in of:
        for place, sums in risk_changes(spell):
            yield (*place, *(sign * one for one in sums))
