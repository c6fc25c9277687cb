"""Events that are due on later days, kept by day so that a day reads only its own."""

from collections import defaultdict

import numpy as np

from plts.stats.arrays import Ints


class EventQueue:
    """Holds future events until their day. An entry is `width` whole numbers."""

    def __init__(self, width: int) -> None:
        self._nothing = np.zeros((0, width), dtype=np.int64)
        self._by_day: defaultdict[int, list[Ints]] = defaultdict(list)

    def schedule(self, due_on: Ints, *columns: Ints) -> None:
        """Schedule N entries, each on its own day."""
        if not len(due_on):
            return
        # Sixteen bits hold any day, and numpy sorts them in linear time.
        order = due_on.astype(np.int16).argsort(kind="stable")
        entries = np.stack(columns, axis=1).take(order, axis=0)
        counts = np.bincount(due_on)
        days = np.flatnonzero(counts)
        start = 0
        for day, stop in zip(days.tolist(), counts[days].cumsum().tolist(), strict=True):
            self._by_day[day].append(entries[start:stop])
            start = stop

    def schedule_on(self, day: int, *columns: Ints) -> None:
        """Schedule N entries on one day."""
        self._by_day[day].append(np.stack(columns, axis=1))

    def take(self, *days: int) -> Ints:
        """[width, N]: remove and return the entries of some days."""
        due = [entries for day in days for entries in self._by_day.pop(day, ())]
        return np.concatenate([self._nothing, *due]).T.copy()

    def take_before(self, day: float) -> Ints:
        """[width, N]: remove and return all that are due before a day."""
        return self.take(*sorted(due_on for due_on in self._by_day if due_on < day))
