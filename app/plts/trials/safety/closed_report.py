"""All that the committee reads in its closed session: results and safety, from one snapshot."""

from dataclasses import dataclass

from plts.contract.requests import View
from plts.contract.safety import Safety
from plts.store.database import Database
from plts.trials.access import RESULT_READERS, Caller
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.results.committee_reports import FullOverview, full_overview
from plts.trials.results.conduct import Conduct, conduct_of
from plts.trials.results.populations import Scope
from plts.trials.safety.by_arm import safety_of


@dataclass(frozen=True)
class ClosedReport(FullOverview):
    safety: Safety
    conduct: Conduct


def read_closed_report(database: Database, caller: Caller, view: View) -> ClosedReport:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="closed report") as snapshot:
        scope = Scope(snapshot, view)
        return ClosedReport(
            **vars(full_overview(snapshot, view)),
            safety=safety_of(scope, cut=bool(view.as_of)),
            conduct=conduct_of(scope),
        )
