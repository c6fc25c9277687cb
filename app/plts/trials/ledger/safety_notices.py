"""The notices that a change to a participant's record calls for."""

from collections.abc import Iterator

from plts.contract.values import OF_A_PRODUCT, NoticeKind
from plts.records.participant import Dose, Participant, death_of
from plts.records.trial import Notice
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.person import doses_given


def notices_of(
    snapshot: TrialSnapshot, old: Participant | None, new: Participant
) -> Iterator[Notice]:
    if old and death_of(old) and not death_of(new):
        yield Notice("death_retracted", new.site, new.participant_id)
    if new.withdrawn_at or new.adverse_events or new.doses:
        had = _counts(snapshot, old) if old else {}
        for kind, count in _counts(snapshot, new).items():
            if count > had.get(kind, 0):
                yield Notice(kind, new.site, new.participant_id)


def wrong_doses(snapshot: TrialSnapshot, record: Participant) -> list[Dose]:
    """Those of the wrong product, of which blinded roles may be told.

    The control that stands in for a withheld vaccine is left out, or they could list that arm.
    """
    named = any(dose.arm is not None for dose in record.doses)
    return [
        one.dose
        for one in (doses_given([record]) if named else ())
        if one.product != one.allocated
        and not (one.product == 0 and one.allocated in snapshot.ever_withheld)
    ]


def _counts(snapshot: TrialSnapshot, record: Participant) -> dict[NoticeKind, int]:
    """Counts, so that correcting the date of an event does not announce it again."""
    held = [dose.held_by in OF_A_PRODUCT for dose in record.doses if dose.held_by]
    return {
        "death": death_of(record) is not None,
        "adverse_event": len(record.adverse_events),
        "wrong_product": len(wrong_doses(snapshot, record)),
        "dose_despite_hold": held.count(False),
        "held_product_given": held.count(True),
    }
