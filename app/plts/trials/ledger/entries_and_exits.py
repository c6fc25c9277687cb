"""The stored entries to and exits from the risk sets, as arrays to tabulate."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from plts.records.trial import RiskPlace, RiskSums
from plts.stats.tabulation import Changes
from plts.store.totals import risk_change_pages
from plts.trials.ledger.risk_table import judged_endpoint
from plts.trials.ledger.snapshot import TrialSnapshot

_NUMBERS = (*RiskPlace._fields[1:], *RiskSums._fields)


def stored_changes(snapshot: TrialSnapshot, *, by_cohort: bool) -> Changes:
    """Those of the endpoint that the analysis gives unasked."""
    endpoint = judged_endpoint(snapshot.design)
    pages = risk_change_pages(snapshot.connection, snapshot.trial.trial, endpoint)
    return as_changes(pages, by_cohort=by_cohort)[0]


def as_changes(
    pages: Iterable[Sequence[Sequence[Any]]], *, by_cohort: bool
) -> tuple[Changes, list[tuple[str, int]]]:
    """From rows of a `RiskPlace` and its sums. Also each stratum's site and cohort, by number."""
    strata: dict[tuple[str, int], int] = {}
    cohort = RiskPlace._fields.index("cohort")
    blocks = [np.zeros((0, 1 + len(_NUMBERS)), np.int64)]
    for page in filter(len, pages):
        numbered = [
            (strata.setdefault((row[0], row[cohort] * by_cohort), len(strata)), *row[1:])
            for row in page
        ]
        blocks.append(np.array(numbered, np.int64))
    columns = dict(zip(("stratum", *_NUMBERS), np.concatenate(blocks).T, strict=True))
    del columns["cohort"], columns["endpoint"], columns["completions"]
    return Changes(**columns), list(strata)
