"""One person's doses and events, when they were enrolled under more than one record."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from plts.records.participant import Dose, Participant, keeps_arm
from plts.trials.participant.dosing import product


class DoseGiven(NamedTuple):
    record: Participant
    dose: Dose

    @property
    def allocated(self) -> int:
        return product(self.record, self.dose.crossover)

    @property
    def product(self) -> int:
        """A dose that names no product was of the one allocated."""
        return self.allocated if self.dose.arm is None else self.dose.arm

    @property
    def is_dummy(self) -> bool:
        """The control, given at a blinded crossover to someone who keeps their arm."""
        return self.product == 0 and keeps_arm(self.record, self.dose.crossover)


def doses_given(records: Iterable[Participant]) -> list[DoseGiven]:
    """Every dose under any of a person's records, earliest first."""
    found = (DoseGiven(record, dose) for record in records for dose in record.doses)
    return sorted(found, key=lambda one: (one.dose.given_at, one.dose.crossover, one.dose.number))


def with_every_dose(record: Participant, others: Sequence[Participant]) -> Participant:
    """A record with the doses of the person's others, to decide what is due. It is never stored."""
    if not (others and record.allocations):
        return record
    crossed = [made.allocated_at for made in record.allocations[1:]]
    theirs = (
        one.dose._replace(arm=one.product, crossover=any(at <= one.dose.given_at for at in crossed))
        for one in doses_given(others)
    )
    doses = sorted((*record.doses, *theirs), key=lambda x: (x.crossover, x.number, x.given_at))
    return record._replace(doses=tuple(doses))
