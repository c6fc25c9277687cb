"""The risk sets of many replicates, with a row only where a stratum has a case on a day."""

from collections.abc import Callable
from functools import partial

import numpy as np

from plts.design import Design
from plts.simulation.engine.event_queue import EventQueue
from plts.stats.arrays import Bools, Ints
from plts.stats.posterior import Posterior
from plts.stats.row_changes import Revision, RowChanges, Rows, grow_table
from plts.stats.running_fit import RunningFit


class _Reader:
    """What one kind of look has seen of a table, and which rows have changed since."""

    def __init__(self, replicates: int, arms: int) -> None:
        self.seen = RowChanges(replicates, arms)
        self.unseen = EventQueue(2)  # replicates and rows, under the rows' days


class RiskTable:
    """Keeps a running count of who seems at risk, and copies it into a row when someone falls ill.

    A row holds no case until one is reported, so nothing is learnt from it before then.
    """

    def __init__(self, design: Design, replicates: int, days: int) -> None:
        self._arms = len(design.arms)
        self._counts = np.zeros((0, self._arms), dtype=np.int64)  # by stratum
        # [R, J, K] and [R, J]. Each replicate's rows are in the order of their days.
        self._at_risk, self._cases = np.zeros((2, replicates, 0, self._arms), dtype=np.int64)
        self._stratum, self._day = np.zeros((2, replicates, 0), dtype=np.int64)
        self._filled = np.zeros(replicates, dtype=np.int64)
        self._filled_by = np.zeros((days + 1, replicates), dtype=np.int64)  # the end of each day
        self._fit = RunningFit(design, replicates)
        self._readers: list[_Reader] = []

    def follow(self) -> Callable[[int], Revision]:
        """A function that gives the rows before a day, and how they differ from its last call's.

        Ask for it before the first case.
        """
        self._readers.append(_Reader(len(self._filled), self._arms))
        return partial(self._read, self._readers[-1])

    def move(self, stratum: Ints, arm: Ints, people: Ints) -> None:
        """People come to be at risk or, if negative, cease to be."""
        if (needed := int(stratum.max(initial=-1)) + 1) > len(self._counts):
            self._counts = grow_table(self._counts, needed, axis=0)
        np.add.at(self._counts.reshape(-1), stratum * self._arms + arm, people)

    def open_rows(self, day: int, replicate: Ints, stratum: Ints) -> Ints:
        """Begin a day, and return the row of each of its cases."""
        span = len(self._counts) + 1
        keys, case = np.unique(replicate * span + stratum, return_inverse=True)
        replicate, stratum = np.divmod(keys, span)
        rank = np.arange(len(keys)) - np.searchsorted(replicate, replicate)
        row: Ints = self._filled[replicate] + rank
        self._filled += np.bincount(replicate, minlength=len(self._filled))
        self._filled_by[day] = self._filled
        self._make_room(int(self._filled.max()))
        self._at_risk[replicate, row] = self._counts.take(stratum, axis=0)
        self._stratum[replicate, row], self._day[replicate, row] = stratum, day
        return row[case]

    def count(self, replicate: Ints, row: Ints, arm: Ints) -> None:
        """Cases have been reported."""
        place = replicate * self._day.shape[1] + row
        np.add.at(self._cases.reshape(-1), place * self._arms + arm, 1)
        at_risk = self._at_risk.reshape(-1, self._arms).take(place, axis=0)
        alone = np.eye(self._arms, dtype=np.int64).take(arm, axis=0)
        self._changed(replicate, row, Rows(replicate, at_risk, alone))

    def remove_from_risk_sets(
        self, replicate: Ints, stratum: Ints, arm: Ints, after: Ints, until: Ints
    ) -> Ints:
        """Late reports show that people were not at risk on the days `after` < day <= `until`.

        Returns the replicates whose reported cases that touches.
        """
        first = self._filled_by[np.minimum(after, until), replicate]
        rows = self._filled_by[until, replicate] - first
        who = np.repeat(np.arange(len(arm)), rows)
        row = np.arange(len(who)) + (first - np.cumsum(rows) + rows)[who]
        theirs = self._stratum[replicate[who], row] == stratum[who]
        replicate, row, arm = replicate[who[theirs]], row[theirs], arm[who[theirs]]
        np.subtract.at(self._at_risk, (replicate, row, arm), 1)
        used = self._cases[replicate, row].any(axis=1)
        touched: Ints = replicate[used]
        self._changed(touched, row[used])
        return touched

    def posterior(self, chosen: Bools) -> Posterior:
        """The fit of the replicates `chosen` [R] to all that has been reported."""
        rows = self._filled[chosen].max(initial=0)
        return self._fit.posterior(self._at_risk[:, :rows], self._cases[:, :rows], chosen)

    def _read(self, reader: _Reader, before: int) -> Revision:
        replicate, row = reader.unseen.take_before(before)
        span = max(self._day.shape[1], 1)
        place = np.sort(replicate * span + row)
        place = place[np.diff(place, prepend=-1) > 0]
        at_risk, cases = (
            table.reshape(-1, self._arms).take(place, axis=0)
            for table in (self._at_risk, self._cases)
        )
        return reader.seen.rewrite(
            place // span, place % span, at_risk, cases, self._day.take(place)
        )

    def _changed(self, replicate: Ints, row: Ints, new: Rows | None = None) -> None:
        for reader in self._readers:
            reader.unseen.schedule(self._day[replicate, row], replicate, row)
        self._fit.note(replicate, new)

    def _make_room(self, rows: int) -> None:
        if rows > self._day.shape[1]:
            self._at_risk, self._cases, self._stratum, self._day = (
                grow_table(table, rows, axis=1)
                for table in (self._at_risk, self._cases, self._stratum, self._day)
            )
