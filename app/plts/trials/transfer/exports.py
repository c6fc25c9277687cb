"""A trial's records as CSV, each file streamed from one snapshot."""

from collections.abc import Generator, Iterator, Sequence
from functools import lru_cache, partial

from plts.contract.requests import AnalysisOptions
from plts.files.participant_cells import write_offer
from plts.files.writing import Cell, csv_chunks
from plts.records.fields import OUTCOME, file_fields
from plts.records.participant import REPORT_LISTS, Participant
from plts.refusals.access import AccessRefusal
from plts.stats.cohorts import EVERYONE, Cohort
from plts.store.database import Database
from plts.store.participants import allocations_numbered, every_participant, find_participants
from plts.trials.access import MEMBERS, STATISTICIANS, Caller
from plts.trials.allocation.trial_clock import last_tick
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.participant.spells import entry_time
from plts.trials.recovery import sequence_runs
from plts.trials.results.follow_up import everyone_with_offers
from plts.trials.results.populations import Scope
from plts.trials.transfer.record_cells import PARTICIPANT_COLUMNS, RecordCells
from plts.trials.views import was_forced

Chunks = Generator[bytes, None, None]

_PAGE = 2000
_ALLOCATIONS = (
    *("participant_id", "site", "arm", "sequence", "allocated_at", "crossover", "source", "code"),
    *("design_version", "fit", "draw", "fallback"),
)
_SPELLS = ("participant_id", "site", "arm", "start", "stop", "event", "cohort", "first_cohort")


def export_participants(database: Database, caller: Caller) -> Chunks:
    """One row each. A blinded role gets the same columns, with the arms left empty."""
    caller.require(MEMBERS, "export participants")
    with open_snapshot(database, caller, unblinded="participants export") as snapshot:
        factors = (f"factors.{one}" for one in snapshot.design.factors)
        rows = map(RecordCells(snapshot).of_participant, _everyone(snapshot))
        yield from csv_chunks((*PARTICIPANT_COLUMNS, *factors), rows)


def export_allocations(database: Database, caller: Caller) -> Chunks:
    """One row for each allocation, with the probability that each arm then had."""
    caller.require(STATISTICIANS, "export allocation probabilities")
    with open_snapshot(database, caller, unblinded="allocations export") as snapshot:
        headings = (
            *_ALLOCATIONS,
            *(f"probability_{arm}" for arm in snapshot.design.arms),
            "forced",
        )
        yield from csv_chunks(headings, _allocation_rows(snapshot))


def export_spells(
    database: Database, caller: Caller, options: AnalysisOptions | None = None
) -> Chunks:
    """An analysis's times at risk, start < t <= stop, in the calendar's ticks."""
    caller.require(STATISTICIANS, "export times at risk by arm")
    with open_snapshot(database, caller, unblinded="spells export") as snapshot:
        yield from csv_chunks(_SPELLS, _spell_rows(snapshot, options or AnalysisOptions()))


def export_doses(database: Database, caller: Caller) -> Chunks:
    """One row each. A blinded role gets the lot and the product left empty."""
    return _export_reports(database, caller, "doses")


def export_adverse_events(database: Database, caller: Caller) -> Chunks:
    """One row each, and no arm."""
    return _export_reports(database, caller, "adverse_events")


def _export_reports(database: Database, caller: Caller, name: str) -> Chunks:
    [reports], what = (one for one in REPORT_LISTS if one.name == name), name.replace("_", " ")
    caller.require(MEMBERS, f"export {what}")
    with open_snapshot(database, caller, unblinded=f"{what} export") as snapshot:
        if OUTCOME in reports.marks and not caller.sees_outcomes(snapshot.design):
            raise AccessRefusal.outcomes_out_of_reach(action=f"export {what}")
        cells = RecordCells(snapshot)
        rows = (
            [one.participant_id, one.site, *cells.of_report(one, report)]
            for one in _everyone(snapshot)
            for report in getattr(one, name)
        )
        columns = (one.column for one in file_fields(reports.holds))
        yield from csv_chunks(("participant_id", "site", *columns), rows)


def _everyone(snapshot: TrialSnapshot) -> Iterator[Participant]:
    if snapshot.caller.role in STATISTICIANS:
        return everyone_with_offers(snapshot)
    return every_participant(snapshot.connection, snapshot.trial.trial, snapshot.caller.site)


def _allocation_rows(snapshot: TrialSnapshot) -> Iterator[list[Cell]]:
    arms = snapshot.design.arms
    for one, crossover in _in_sequence(snapshot):
        made = one.allocations[crossover]
        at = snapshot.calendar.of(one).show(entry_time(one, crossover, snapshot.design))
        # An arm that opened later had no chance, and another system's chances are not known.
        shares: Sequence[Cell] = [*made.probabilities, *[0.0] * len(arms)][: len(arms)]
        yield [
            *(one.participant_id, one.site, arms[made.arm], made.sequence),
            *(at, int(crossover), made.source, made.code),
            *(made.design_version, made.fit, made.draw, int(made.fallback)),
            *([None] * len(arms) if made.source == "external" else shares),
            int(was_forced(made)),
        ]


def _in_sequence(snapshot: TrialSnapshot) -> Iterator[tuple[Participant, int]]:
    """Each allocation's participant and index. Those made elsewhere have no number, and go last."""
    connection, trial = snapshot.connection, snapshot.trial.trial
    runs = sequence_runs(snapshot)
    for numbers in (run[at : at + _PAGE] for run in runs for at in range(0, len(run), _PAGE)):
        page = allocations_numbered(connection, trial, numbers)
        found = find_participants(connection, trial, (who for who, _, _ in page))
        yield from ((found[who], crossover) for who, crossover, _ in page)
    for one in _everyone(snapshot):
        yield from ((one, at) for at, made in enumerate(one.allocations) if made.sequence is None)


def _spell_rows(snapshot: TrialSnapshot, options: AnalysisOptions) -> Iterator[list[Cell]]:
    """A spell that still lasts stops today, and one that has yet to begin is left out."""
    scope = Scope(snapshot, options)
    scope.until = min(scope.until, last_tick(snapshot)) if options.as_of is None else scope.until
    name = partial(_cohort_name, first_arms=len(snapshot.past_designs[1].arms))
    return (
        [
            *(one.participant_id, one.site, scope.design.arms[spell.arm]),
            *(spell.start, spell.stop, int(spell.infected)),
            name(spell.cohort),
            name(scope.first_cohort(one, spell)),
        ]
        for one, spell in scope.chosen(options)
    )


@lru_cache(maxsize=4096)
def _cohort_name(number: int, first_arms: int) -> Cell:
    """The period; then whether of crossovers, the arms on offer unless all, and any part."""
    if number == EVERYONE:
        return 0
    period, crossover, offer, part = Cohort.numbered(number)
    name = f"{period} crossover" if crossover else f"{period}"
    if offer != 2**first_arms - 1:
        name += f" arms {write_offer(offer)}"
    if part:
        name += f" part {part}"
    return period if name == f"{period}" else name
