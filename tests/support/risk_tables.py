"""Risk sets for the tests of the statistics: recorded trials, and awkward generated ones."""

import csv

import numpy as np

from plts.stats.risk_sets import NEVER
from plts.stats.row_changes import RowChanges
from tests.support.spells import risk_sets


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def recorded_trial(path, arms, *, by_site=False, onset_days=0):
    """From a table with the columns of six_arms.csv."""
    rows = rows_of(path)
    sites = sorted({row["site"] for row in rows})

    def day(text):
        return int(np.datetime64(text).astype(int)) if text else NEVER

    return risk_sets(
        start=[day(row["enrolled_at"]) + onset_days for row in rows],
        stop=[day(row["infected_at"] or row["withdrawn_at"]) for row in rows],
        infected=[bool(row["infected_at"]) for row in rows],
        arm=[arms.index(row["arm"]) for row in rows],
        stratum=[sites.index(row["site"]) * by_site for row in rows],
        arms=len(arms),
    )


def awkward_tables(rng, replicates, arms, rows=10):
    """At risk and cases [R, J, K]: arms of 1 to 100,000 people, often not at risk together."""

    def each(choices):
        return rng.choice(choices, (replicates, 1, 1))

    shape = (replicates, rows, arms)
    size = 10 ** (rng.random((replicates, 1, arms)) * each([1, 3, 5]))
    at_risk = (size * rng.uniform(0.3, 1, shape)).astype(int)
    at_risk *= rng.random(shape) < each([0.2, 0.5, 1])
    rate = each([1, 5, 30, 300]) / (at_risk.sum(axis=(1, 2), keepdims=True) + 1)
    ratio = np.exp(rng.standard_normal((replicates, 1, arms)) * each([0.1, 1, 3]))
    return at_risk, rng.binomial(at_risk, np.minimum(1, rate * ratio))


class ComparedTables(RowChanges):
    """Finds the changed rows of whole tables `[R, J, K]`."""

    last = None

    def compare(self, at_risk, cases):
        table = np.stack([at_risk, cases])
        lost = 0 if self.last is None else max(self.last.shape[2] - table.shape[2], 0)
        table = np.pad(table, ((0, 0), (0, 0), (0, lost), (0, 0)))
        differs = np.ones(table.shape[1:3], dtype=bool)
        if self.last is not None:
            rows = self.last.shape[2]
            differs[:, :rows] = (table[:, :, :rows] != self.last).any(axis=(0, 3))
        self.last = table
        replicate, row = np.nonzero(differs)
        return self.rewrite(replicate, row, *table[:, replicate, row], row)
