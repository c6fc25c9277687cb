"""Record this release's fixtures, and never replace one: python -m tests.releases.record"""

import json
import random
from contextlib import contextmanager
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path

import plts
from plts.cli.child import child_service
from tests.releases.surface import command_line, python_surface
from tests.support.commands import plts as command
from tests.support.directories import scratch_directory
from tests.support.trials import ADMIN_KEY, ARMS, Service
from tests.web.people import Person

# Between them these use each policy and each kind of record.
DESIGNS = {
    "platform": {
        "blinded": True,
        "by_site": True,
        "onset_days": 1,
        "timezone": "Pacific/Auckland",
        "burn_in": 30,
        "power": 0.7,
        "min_probability": 0.05,
        "control_share": 0.3,
        "site_arms": {"west": ARMS[::2]},
        "target_variants": ["omicron"],
        "stopping": {
            "efficacy_margin": 0.1,
            "futility_margin": 0.3,
            "inferiority": True,
            "control_certainty": 0.99,
            "settling_days": 1,
            "close": ["control_certainty"],
        },
    },
    "instant": {"policy": "plts", "resolution": "instant", "ties": "efron", "prior_sd": 1000},
    "dew": {"policy": "dew", "arm_cap": {"vaccine_b": 60}},
    "live": {"policy": "rct", "clock": "live"},
    "vaccine": {
        "blinded": True,
        "cohort_days": 3,
        "follow_up_days": 10,
        "dose_days": [0, 3],
        "factors": {"age": ["young", "old"]},
        "max_participants": 5000,
        "investigator_unblinds": True,
        "stopping": {"control_certainty": 0.9, "close": ["control_certainty"], "confirm": True},
    },
    "protocol": {
        "policy": "plts",
        "blinded": True,
        "control_share": 0.3,
        "cohort_days": 3,
        "dose_days": [0, 3],
        "dose_gaps": [[2, 5]],
        "target_variants": ["omicron"],
        "primary": {"population": "itt", "untyped": "counted"},
        "stopping": {
            "efficacy_margin": 0.1,
            "planned_cases": 40,
            "looks": [8, 16],
            "spending": "pocock",
            "harm_alpha": 0.2,
            "settling_days": 1,
            "close": ["harm"],
        },
    },
}
RISK = {"placebo": 0.15, "vaccine_a": 0.04, "vaccine_b": 0.01, "vaccine_c": 0.02}


def run_trial(client, *, live):
    chance, well = random.Random(0), {}
    for step in range(2 if live else 10):
        day = date(2021, 1, 1) + timedelta(step)
        ill = [who for who, arm in well.items() if chance.random() < RISK[arm]]
        for who in ill:
            client.report_infection(who, day, variant="omicron")
            del well[who]
        if step == 6:
            arm = {"name": "vaccine_c", "share": 0.2, "participants": 5}
            client.amend(open_arms=[arm], reason="A new vaccine")
        arrivals = [
            {"participant_id": f"{step}-{n}é", "site": site, "enrolled_at": day}
            for n, site in enumerate(["north", "west"] * 10)
        ]
        well |= {one.participant_id: one.arm for one in client.allocate_many(arrivals)}
    one, other, third, *rest = well
    client.report_infection(one, day, variant="delta")
    client.correct(one, variant="omicron", site="south", reason="Sequenced")
    client.report_withdrawal(other, day, reason="Moved")
    client.correct(third, exclude="duplicate", duplicate_of=other, reason="Enrolled twice")
    client.unblind(other, reason="Emergency")
    elsewhere = {"participant_id": "elsewhere", "site": "north", "arm": "placebo"}
    client.allocate_many([elsewhere | {"enrolled_at": "2021-01-01"}])
    client.amend(close_arms=["placebo"], reason="The committee's advice")
    crossing = [who for who in rest if well[who] == "placebo" or client.trial().blinded]
    for who in crossing[:12]:
        client.cross_over(who, crossed_at=None if live else day)


def add_every_other_record(admin, client, url):
    """To the trial `vaccine`: sites, people, doses, consent, a large import and a new secret."""
    for site in ("north", "west", "south", "east"):
        admin.register_site("vaccine", site, timezone="Asia/Tokyo" if site == "south" else None)
    nurse = Person(Service(url))
    nurse.set_up_factor(nurse.join("vaccine", "site", "north"))
    nurse.invite("vaccine", "investigator", "north")
    admin.invite_administrator("office@example.org", "The office")
    consent = {"consented_at": "2021-01-09", "eligibility_confirmed": True}
    client.enrol("dosed", site="south", enrolled_at="2021-01-10", factors={"age": "old"}, **consent)
    client.replace_secret(reason="Mislaid")
    client.report_dose("dosed", 1, "2021-01-10", lot="L1", arm=client.allocate("dosed").arm)
    client.report_withdrawals(
        [{"participant_id": "dosed", "withdrawn_at": "2021-01-11", "kind": "died"}]
    )
    client.amend(stop_dosing=["vaccine_a"], reason="Safety")
    rows = (f"file-{n},west,{ARMS[n % 3]},2021-01-02,{'2021-01-05' * (n < 9)}" for n in range(1001))
    client.import_file("\n".join(["id,site,arm,enrolled_at,infected_at", *rows]).encode())
    admin.create_draft("draft", ARMS[:2])
    admin.revise_draft("draft", ARMS, eligibility=["Adult"], timezone="Europe/Paris")
    admin.make_practice_copy("draft")


def add_safety_records(client):
    """To the trial `protocol`: each kind of hold and of safety report."""
    arrivals = ({"participant_id": f"safety-{n}", "site": "north"} for n in range(3))
    made = client.allocate_many(one | {"enrolled_at": "2021-01-10"} for one in arrivals)
    dosed, suspected, died = (one.participant_id for one in made)
    client.report_dose(dosed, 1, "2021-01-10", lot="L1")
    client.report_dose(dosed, 1, "2021-01-11", lot="L2", again=True)
    client.report_adverse_event(dosed, "2021-01-11", "Anaphylaxis", related=True)
    client.report_infection(suspected, "2021-01-11", status="suspected", severe=True)
    client.report_withdrawal(died, "2021-01-11", reason="Moved")
    client.report_withdrawals(
        [{"participant_id": died, "withdrawn_at": "2021-01-12", "kind": "died"}]
    )
    client.correct("elsewhere", allocated_arm="vaccine_a", reason="Misread")
    client.place_hold(participant_id=dosed, reason="Anaphylaxis")
    client.place_hold(lot="L1", reason="Too warm")
    for target in ({}, {"site": "west"}, {"arm": "vaccine_b"}):
        client.lift_hold(client.place_hold(reason="A review", **target).id, reason="Cleared")


def show_harm(client):
    """So that the rule for harm holds a vaccine. The control must still be open."""
    people = [{"participant_id": f"{arm}-{n}", "arm": arm} for arm in ARMS[:2] for n in range(12)]
    client.allocate_many(one | {"site": "north", "enrolled_at": "2020-12-30"} for one in people)
    for one in people[12:]:
        client.report_infection(one["participant_id"], "2020-12-31", severe=True)
    client.look()
    assert [hold.arm for hold in client.holds()] == ["vaccine_a"]


@contextmanager
def serving(directory):
    """The administrator's client, and the settings of commands that use this directory."""
    settings = {"PLTS_DATA_DIR": str(directory), "PLTS_ADMIN_KEY": ADMIN_KEY}
    with child_service(settings, directory.with_suffix(".log")) as service:
        service.wait_until_ready()
        yield service.url, plts.Client(service.url, ADMIN_KEY), settings


def lose_some_records(scratch):
    """Restore a trial into `scratch`/data. Returns its key, and the slips that it has lost."""

    def allocate(client, day):
        arrivals = ({"participant_id": f"{day}-{n}", "site": "north"} for n in range(6))
        return client.allocate_many(one | {"enrolled_at": f"2021-01-0{day}"} for one in arrivals)

    with serving(scratch / "lost") as (url, admin, settings):
        admin.create_trial("restored", ARMS, clock="replay", blinded=True, policy="rct")
        key = admin.issue_key("restored", "Statistician", "statistician").key
        client = plts.Client(url, key)
        allocate(client, 1)
        command("backup", scratch / "early.plts", **settings)
        lost = allocate(client, 2)
        client.amend(close_arms=["placebo"], reason="Advice")
        lost += allocate(client, 4)
    command("restore", scratch / "early.plts", PLTS_DATA_DIR=str(scratch / "data"))
    return key, [one.model_dump(include={"participant_id", "code", "allocated_at"}) for one in lost]


def put_back(client, slips):
    client.allocate_many(one | {"site": "north"} for one in slips)
    client.amend(close_arms=["placebo"], made_at="2021-01-03", reason="Advice")
    client.report_infections(
        {"participant_id": one["participant_id"], "infected_at": "2021-01-06"} for one in slips[::2]
    )
    client.change_status("restored", "resume", reason="All is back")


def results(client):
    return {
        "participants": [one.model_dump(mode="json") for one in client.participants()],
        "posterior": client.posterior().model_dump(),
        "analysis": client.analysis(as_of="2021-01-09").model_dump(
            mode="json", include={"efficacy"}
        ),
        "holds": [one.model_dump(mode="json") for one in client.holds()],
        "safety": client.safety(as_of="2021-01-13").model_dump(mode="json", include={"arms"}),
        "head": client.audit_head().head,
    }


def main():
    target = Path(__file__).parent / version("plts")
    target.mkdir()
    with scratch_directory() as scratch:
        key, slips = lose_some_records(scratch)
        with serving(scratch / "data") as (url, admin, settings):
            clients = {"restored": plts.Client(url, key)}
            put_back(clients["restored"], slips)
            for name, design in DESIGNS.items():
                admin.create_trial(name, ARMS, **{"clock": "replay", **design})
                key = admin.issue_key(name, "Statistician", "statistician").key
                clients[name] = plts.Client(url, key)
                if name == "protocol":
                    show_harm(clients[name])
                run_trial(clients[name], live=name == "live")
            add_every_other_record(admin, clients["vaccine"], url)
            add_safety_records(clients["protocol"])
            files = {
                "trials": {name: results(client) for name, client in clients.items()},
                "openapi": admin.request("GET", "/openapi.json").json(),
                "surface": {"python": python_surface(), "commands": command_line()},
            }
            command("backup", target / "backup.plts", **settings)
    for name, content in files.items():
        (target / f"{name}.json").write_text(json.dumps(content, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
