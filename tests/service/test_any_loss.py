"""Random histories lose their ends in a real restore, and are put back in a random order."""

import csv
import random
import subprocess
from collections import defaultdict

import pytest

from plts.cli.child import child_service
from tests.service.test_putting_back import day
from tests.service.test_recovery import same_trial_on
from tests.support.commands import plts
from tests.support.trials import ADMIN_KEY, Service, numbered, ok, warned

DESIGNS = [
    {"policy": "rct"},
    {"policy": "plts", "blinded": True},
    {"policy": "plts", "update": "cohort", "cohort_days": 3},
    {"policy": "ttplts", "blinded": True, "by_site": True, "crossover": "closed_arms"},
    {"policy": "rct", "arm_cap": {"vaccine_b": 12}},
]
AMENDMENTS = [
    {"close_arms": ["placebo"]},
    {"site_arms": {"north": ["placebo", "vaccine_b"]}},
    {"open_arms": [{"name": "vaccine_c", "share": 0.3, "participants": 9}]},
    {"min_probability": 0.1},
]


class History:
    """Runs a trial day by day. From the backup on, it keeps the requests that would put it back."""

    def __init__(self, service, seed):
        self.rng = random.Random(seed)
        self.trial = service.new_trial(**DESIGNS[seed % len(DESIGNS)])
        self.amendments = self.rng.sample(AMENDMENTS, 3)
        self.well, self.crossed, self.held = [], set(), False
        self.records, self.changes = [], []
        same_trial_on(service, self.trial)  # so that its keys are in the backup

    def live_through(self, days):
        self.records, self.changes = [], []
        for number in days:
            (self.change_design if number % 2 else self.see_people)(day(number))

    def see_people(self, today):
        office, rng = self.trial.statistician, self.rng
        for who in rng.sample(self.well, min(3, len(self.well))):
            self.well.remove(who)
            route, body = rng.choice(
                [("/infections", {"infected_at": today})] * 4
                + [("/withdrawals", {"withdrawn_at": today})]
                + [("/corrections", {"exclude": "randomised_in_error", "reason": "Too young"})]
            )
            ok(office.post(route, body := body | {"participant_id": who}))
            self.records.append((route, body))
        for who in sorted({*rng.sample(self.well, min(4, len(self.well)))} - self.crossed):
            made = office.post("/crossovers", participant_id=who, crossed_at=today)
            if made.is_success:
                self.crossed.add(who)
                self.records.append(("/crossovers", slip(made.json()) | {"crossed_at": today}))
        for site in ("north", "south"):
            batch = [
                {"participant_id": who, "site": site, "enrolled_at": today, "allocate": True}
                for who in numbered(f"{site}-{today}", 5)
            ]
            reply = office.post("/enrollments", batch)
            for made in reply.json() if reply.is_success else ():
                self.well.append(made["participant_id"])
                dated = {"site": site, "allocated_at": today}
                self.records.append(("/enrollments", slip(made) | dated))

    def change_design(self, today):
        if self.rng.random() < 0.3 or not self.amendments:
            change = ("lift", {}) if self.held else ("/holds", {"arm": "vaccine_a"})
            self.held = not self.held
        else:
            change = "/amendments", self.amendments.pop()
        ok(send(self.trial, change[0], change[1] | {"reason": "Advice"}))
        self.changes.append((change[0], change[1] | {"reason": "Again", "made_at": today}))

    def put_back(self, trial):
        """Holds keep their order. All else is shuffled, the end of the recovery too."""
        rng, ending = self.rng, self.rng.choice(["resume", "close"])
        waiting = [*self.records, (f"/trials/{trial.id}/status", {"action": ending, "reason": "X"})]
        rng.shuffle(waiting)
        places = sorted(rng.sample(range(len(waiting)), len(self.changes)))
        # A trial that goes on before its amendments are back has been told that there are none.
        ends = next(at for at, (route, _) in enumerate(waiting) if route.endswith("status"))
        changes = [one for one in self.changes if one[0] != "/amendments"]
        for one in (one for one in self.changes if one[0] == "/amendments"):
            changes.insert(rng.randint(0, len(changes)), one)
        for moved, (place, change) in enumerate(zip(places, changes, strict=True)):
            waiting.insert(min(place, ends + moved), change)
        while waiting:
            # What is refused, such as the infection of someone who is not back yet, waits its turn.
            refused = [one for one in waiting if not send(trial, *one).is_success]
            assert len(refused) < len(waiting), send(trial, *refused[0]).text
            waiting = refused


def slip(made):
    given = {"code": made["code"]} if "code" in made else {"arm": made["arm"]}
    return {"participant_id": made["participant_id"], **given}


def send(trial, route, body):
    if route == "lift":
        [held] = (one for one in ok(trial.statistician.get("/holds")) if not one.get("lifted_at"))
        route = f"/holds/{held['id']}/lift"
    return trial.statistician.post(route, body)


def results(trial):
    """Who is compared with whom, the estimates, who is due to cross over, and any doubt."""
    office, cohorts = trial.statistician, defaultdict(set)
    spells = office.get("/exports/spells.csv").content.decode("utf-8-sig")
    for row in csv.DictReader(spells.splitlines()):
        cohorts[row.pop("cohort")].add(tuple(row.values()))
    analysis = ok(office.get("/analysis"))
    due = ok(office.get("/participants", state="crossover_due", limit=1000))["participants"]
    found = {
        "cohorts": sorted(map(sorted, cohorts.values())),
        "estimates": [round(one["theta"], 6) for one in analysis["efficacy"]],
        "due": [one["participant_id"] for one in due],
    }
    return found, "offers_guessed" in warned(analysis)


@pytest.mark.slow
def test_all_is_as_before_or_said_to_be_in_doubt(new_database, postgres, tmp_path):
    url, backup, settings = new_database(), new_database(), {"PLTS_ADMIN_KEY": ADMIN_KEY}
    with (
        child_service(settings | {"PLTS_DATABASE_URL": url}, tmp_path / "log") as child,
        Service(child.url) as first,
    ):
        child.wait_until_ready()
        histories = [History(first, seed) for seed in range(20)]
        for one in histories:
            one.live_through(range(kept := one.rng.randrange(5)))
            one.lost_days = range(kept, 11)
        dump = subprocess.run([postgres.program("pg_dump"), url], capture_output=True, check=True)
        for one in histories:
            one.live_through(one.lost_days)
        before = [results(one.trial)[0] for one in histories]

    restoring = [postgres.program("psql"), "-q", backup]
    subprocess.run(restoring, input=dump.stdout, capture_output=True, check=True)
    plts("recover", PLTS_DATABASE_URL=backup)
    with (
        child_service(settings | {"PLTS_DATABASE_URL": backup}, tmp_path / "log") as child,
        Service(child.url) as second,
    ):
        child.wait_until_ready()
        for seed, (history, then) in enumerate(zip(histories, before, strict=True)):
            history.put_back(trial := same_trial_on(second, history.trial))
            now, in_doubt = results(trial)
            assert in_doubt or now == then, seed
            # Only a cap and updates by cohort can leave a doubt.
            assert not in_doubt or {"arm_cap", "update"} & {*DESIGNS[seed % len(DESIGNS)]}, seed
            trial.assert_verifies()
