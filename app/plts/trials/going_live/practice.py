"""A copy of a trial for sites to train on, with its own secret and none of its records."""

from itertools import count

from plts.contract.replies import TrialSummary
from plts.contract.requests import NewTrial
from plts.design import Design
from plts.records.trial import Trial, parse_design
from plts.refusals.people import PeopleRefusal
from plts.store import keys, people, trials
from plts.store.database import Database
from plts.trials.access import ADMINISTRATORS, Caller
from plts.trials.ledger.audit_format import digest
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_ledger, open_snapshot
from plts.trials.life_cycle import create_trial, trial_number
from plts.trials.people.access_log import AccessLog
from plts.trials.people.members import grant
from plts.trials.site_register import save_site
from plts.trials.written import Written


def make_copy(database: Database, caller: Caller, trial_id: str) -> Written[TrialSummary]:
    """It is open at once. A repeat adds the sites and people that the trial has gained."""
    caller.require(ADMINISTRATORS, "make a practice copy")
    with open_snapshot(database, caller, trial_number(database, caller, trial_id)) as real:
        if real.design.practice:
            raise PeopleRefusal.copy_of_practice()
        copies, unused = copies_of(real)
        name = next((one.id for one in copies if one.status in ("open", "paused")), unused)
        request = NewTrial(id=name, **_practice_design(real).model_dump())
        held = keys.live_keys(real.connection)
    made = create_trial(database, caller, request)
    with open_ledger(database, caller, trial_number(database, caller, name)) as ledger:
        for site in map(real.register.site, real.register.names):
            if site.name not in ledger.register.names:
                save_site(ledger, "register_site", site._replace(paused=False, cap=None), None)
        log = AccessLog(ledger.connection, ledger.caller)
        for key in (key for of, key in held if of == trial_id):
            if key.person and (person := people.find_person(log.connection, key.person)):
                grant(ledger, log, person, key.role, key.site)
    return Written(made.reply.model_copy(update={"warnings": []}), made.created)


def copies_of(real: TrialSnapshot) -> tuple[list[Trial], str]:
    """The copies that have this trial's design, oldest first, and the ID for a further one."""
    own, design, copies = real.trial.id, _practice_design(real), list[Trial]()
    stem = own if len(own) <= 50 else f"{own[:41]}-{digest(own)[:8]}"
    for name in (f"{stem}-practice{f'-{n}' * (n > 1)}" for n in count(1)):
        if (taken := trials.find_trial(real.connection, name)) is None:
            break
        other = trials.read_trial(real.connection, taken)
        if other.design == design and other.design_version == 1:
            copies.append(other)
    return copies, name


def _practice_design(real: TrialSnapshot) -> Design:
    # The first design, for an amendment can tell a result.
    first = parse_design(trials.design_versions(real.connection, real.trial.trial)[0].design)
    return NewTrial(id=real.trial.id, **first.model_dump() | {"practice": True}).design()
