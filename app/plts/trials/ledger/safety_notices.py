"""The notices that a change to a participant's record calls for."""

from collections.abc import Iterator

from plts.contract.values import OF_A_PRODUCT, NoticeKind
from plts.records.participant import Dose, Participant, death_of
from plts.records.trial import Notice
from plts.trials.participant.person import doses_given


def notices_of(old: Participant | None, new: Participant) -> Iterator[Notice]:
    if old and death_of(old) and not death_of(new):
        yield Notice("death_retracted", new.site, new.participant_id)
    if new.withdrawn_at or new.adverse_events or new.doses:
        had = _counts(old) if old else {}
        for kind, count in _counts(new).items():
            if count > had.get(kind, 0):
                yield Notice(kind, new.site, new.participant_id)


def wrong_doses(record: Participant) -> list[Dose]:
    """Those of the wrong product. A stand-in is left out, or blinded roles could list its arm."""
    named = any(dose.arm is not None for dose in record.doses)
    given = doses_given([record]) if named else ()
    return [one.dose for one in given if one.product != one.allocated and not one.dose.stand_in]


def _counts(record: Participant) -> dict[NoticeKind, int]:
    """Counts, so that correcting the date of an event does not announce it again."""
    held = [dose.held_by in OF_A_PRODUCT for dose in record.doses if dose.held_by]
    return {
        "death": death_of(record) is not None,
        "adverse_event": len(record.adverse_events),
        "wrong_product": len(wrong_doses(record)),
        "dose_despite_hold": held.count(False),
        "held_product_given": held.count(True),
    }
