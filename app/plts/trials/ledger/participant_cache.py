"""The participants that a transaction has read or changed, so that each is fetched once."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from sqlalchemy import Connection

from plts.contract.lookalikes import likeness
from plts.records.participant import Participant
from plts.store.participants import find_lookalikes, find_participants

Lookalikes = tuple[tuple[str, str | None], ...]  # each one's ID and site


class Fetched(NamedTuple):
    """What is stored of some IDs: each one's record, and the look-alikes of those with none."""

    participants: dict[str, Participant | None]
    lookalikes: dict[int, Lookalikes]


def fetch(trial: int, ids: Collection[str], connection: Connection) -> Fetched:
    stored = find_participants(connection, trial, ids)
    lookalikes = lookalikes_of(connection, trial, (who for who in ids if who not in stored))
    return Fetched({who: stored.get(who) for who in ids}, lookalikes)


def lookalikes_of(connection: Connection, trial: int, ids: Iterable[str]) -> dict[int, Lookalikes]:
    """The stored IDs that look like these, by their likeness."""
    found: dict[int, Lookalikes] = dict.fromkeys(map(likeness, ids), ())
    for one, who, site in find_lookalikes(connection, trial, found) if found else ():
        found[one] += ((who, site),)
    return found


class ParticipantCache:
    def __init__(self, trial: int, connection: Callable[[], Connection]) -> None:
        self._trial, self._connection = trial, connection
        self._records: dict[str, Participant | None] = {}
        self._lookalikes: dict[int, Lookalikes] = {}
        # A dry run stores nothing, so it sets this to the IDs that it will ask for again.
        self.unstored: Collection[str] | None = None

    def find(self, participant_id: str) -> Participant | None:
        """Whichever site they belong to."""
        if participant_id not in self._records:
            stored = find_participants(self._connection(), self._trial, [participant_id])
            self._records[participant_id] = stored.get(participant_id)
        return self._records[participant_id]

    def lookalikes(self, participant_id: str) -> Lookalikes:
        """The enrolled IDs that this one could be a slip for."""
        alike = likeness(participant_id)
        if alike not in self._lookalikes:
            self._lookalikes |= lookalikes_of(self._connection(), self._trial, [participant_id])
        return self._lookalikes[alike]

    def put(self, old: Participant | None, new: Participant) -> None:
        who = new.participant_id
        self._records[who] = new
        if old is None:
            self._lookalikes[likeness(who)] = (*self.lookalikes(who), (who, new.site))

    def add(self, fetched: Fetched) -> None:
        """What is in memory stands, for it may be newer."""
        self._records = fetched.participants | self._records
        for alike, found in fetched.lookalikes.items():
            self._lookalikes.setdefault(alike, found)

    def keep_only(self, fetched: Fetched) -> None:
        """Forget the other participants, so that memory stays flat. Their changes must be sent."""
        self._records = {
            who: record
            for who, record in self._records.items()
            if who in fetched.participants or who in (self.unstored or ())
        }
        if self.unstored is None:
            self._lookalikes = {alike: self._lookalikes[alike] for alike in fetched.lookalikes}
