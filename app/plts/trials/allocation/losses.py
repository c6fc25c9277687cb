"""What each restore lost: a stretch of time, and the amendments in it that have been put back."""

from datetime import date, datetime
from typing import NamedTuple

from pydantic_core import to_json

from plts.records.trial import Entry, parse_design
from plts.refusals.designs import DesignRefusal
from plts.store import audit
from plts.trials.allocation.lost_amendments import LostAmendment, in_time_order, shapes_cohorts
from plts.trials.allocation.trial_clock import MISTYPED_YEAR_DAYS
from plts.trials.calendar import Calendar, date_of
from plts.trials.ledger.audit_format import read_part
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.checks import CLOCK_SKEW


class Loss(NamedTuple):
    """`amendments` are those that bear on cohorts. Unless `in_order`, they are as put back."""

    since: datetime
    restored_at: datetime
    design_json: str  # as the backup had it, but for changes that bear on no cohort
    amendments: list[LostAmendment]
    in_order: bool  # the design at each time is known
    overtaken: bool  # by a new amendment, after the recovery had ended

    def covers(self, at: datetime, calendar: Calendar) -> bool:
        """For a live trial. A date alone is the start of its day, so that day counts whole."""
        return calendar.day(self.since) <= calendar.day(at) and at <= self.restored_at


def losses_of(ledger: Ledger) -> list[Loss]:
    """The latest first."""
    if ledger.losses is None:
        where = (ledger.lookup_connection, ledger.trial.trial, audit.Filter(action="restore"))
        restores: dict[str, list[Entry]] = {}
        for entry in (one for page in audit.entry_pages(*where) for one in page):
            restores.setdefault(read_part(entry.new)["lost_since"], []).append(entry)
        ledger.losses = [_read(ledger, since, restores[since]) for since in reversed(restores)]
    return ledger.losses


def loss_at(ledger: Ledger, at: datetime, calendar: Calendar) -> Loss | None:
    """The loss to which something that is dated `at`, and reported only now, would belong.

    A slip may turn up after the recovery has ended. A replay's dates do not tell whether it was
    lost, so there it is taken to have been, unless it could have followed a new amendment.
    """
    for loss in losses_of(ledger):
        if loss.since == ledger.trial.lost_since:
            return loss
        if ledger.design.clock == "live":
            if loss.covers(at, calendar):
                return loss
        elif not loss.overtaken or any(
            one.made_at is None or calendar.day(at) <= calendar.day(one.made_at)
            for one in loss.amendments
        ):
            return loss
    return None


def first_made(ledger: Ledger, made_at: date | None) -> datetime | None:
    """A request's `made_at` as an instant. A mistyped one would move people to other cohorts."""
    if made_at is None:
        return None
    if not (losses := losses_of(ledger)):
        raise DesignRefusal.nothing_was_lost()
    calendar, latest = ledger.calendar, losses[0]
    at = calendar.instant(made_at)
    if ledger.design.clock == "live":
        loss = loss_at(ledger, at, calendar)
        until = ledger.trial.now if ledger.trial.lost_since else latest.restored_at
        since = (loss or latest).since
        timed = isinstance(calendar.shown(at), datetime)
        early = at < since - CLOCK_SKEW if timed else calendar.day(at) < calendar.day(since)
        if not loss or early or at > until + CLOCK_SKEW:
            since, until = calendar.local(latest.since), calendar.local(until)
            raise DesignRefusal.not_in_the_lost_time(since=since, until=until)
    elif (span := ledger.recorded_days) and calendar.day(at) < span[0] - MISTYPED_YEAR_DAYS:
        raise DesignRefusal.before_the_first_record(first=date_of(span[0]))
    return at


def _read(ledger: Ledger, since: str, restores: list[Entry]) -> Loss:
    def entries(*actions: str) -> list[Entry]:
        where, after = (ledger.connection, ledger.trial.trial), restores[0].number
        pages = (audit.entry_pages(*where, audit.Filter(action=one), after) for one in actions)
        return [entry for theirs in pages for page in theirs for entry in page]

    ends = (
        one for one in entries("resume", "close", "lock") if "lost_since" not in (one.new or "")
    )
    ended = min((one.number for one in ends), default=float("inf"))
    found: dict[int, LostAmendment] = {}
    first, overtaken, in_order = None, False, True
    for entry in entries("amend"):
        sealed = read_part(entry.sealed)
        made_at = sealed.get("made_at") and datetime.fromisoformat(sealed["made_at"])
        before, after = (to_json(sealed[one]).decode() for one in ("old", "design"))
        hold = sealed.get("hold", {}).get("id")
        if "dates_version" in sealed:
            if (dated := sealed["dates_version"]) in found:
                found[dated] = found[dated]._replace(made_at=made_at)
        elif hold or shapes_cohorts(parse_design(before), parse_design(after)):
            first, version = first or before, read_part(entry.new)["design_version"]
            if made_at or entry.number < ended:
                found[version] = LostAmendment(version, made_at, before, after, hold)
                in_order &= not overtaken
            else:
                overtaken = True
    ordered = in_time_order([*found.values()]) if in_order else None
    return Loss(
        datetime.fromisoformat(since),
        restores[-1].at,
        first or ledger.trial.design_json,
        ordered or [*found.values()],
        ordered is not None,
        overtaken,
    )
