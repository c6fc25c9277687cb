"""The client of 0.1.0 runs a trial on today's service, and parses every reply with its own models.

That client refuses a design with a field that it does not know, and any new role, status or
exclusion. So a trial that uses nothing new must be sent nothing new in those places.
"""

import csv
import io
import json
import secrets
import sys
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from importlib import import_module
from pathlib import Path

import httpx
import pytest
from pydantic import ValidationError

from plts import Client
from plts.cli.child import child_service
from plts.contract.replies import DesignVersion
from tests.releases.record import DESIGNS as RECORDED_DESIGNS
from tests.support.commands import plts as command
from tests.support.directories import scratch_directory
from tests.support.trials import ADMIN_KEY, ARMS, numbered

RELEASE = Path(__file__).parent / "0.1.0"
sys.path.append(str(RELEASE))
old = import_module("plts_0_1_0.client")

RESTORED = json.loads((RELEASE / "trials.json").read_text())
DESIGNS = {
    "defaults": {},
    "open": {"clock": "replay", "stopping": {"best_arm": True}},
    "blinded": {
        "clock": "replay",
        "blinded": True,
        "by_site": True,
        "onset_days": 1,
        "burn_in": 20,
        "min_probability": 0.05,
        "control_share": 0.3,
        "arm_cap": {"vaccine_b": 500},
        "site_arms": {"west": ARMS[::2]},
        "target_variants": ["omicron"],
        "stopping": {"efficacy_margin": 0.3, "settling_days": 1, "close": ["efficacy"]},
    },
}


class Office:
    """One trial's staff, each with the old client."""

    def __init__(self, connect, trial):
        self.connect, self.trial, self.admin = connect, trial, connect(ADMIN_KEY)
        self.site = self.hire("site", "north")
        self.pharmacist = self.hire("pharmacist", "north")
        self.monitor = self.hire("monitor")
        self.statistician = self.hire("statistician")
        self.design = self.designs()[-1].design

    def hire(self, role, site=None):
        issued = self.admin.issue_key(self.trial, f"The {role}", role, site=site)
        assert (issued.role, issued.site) == (role, site)
        return self.connect(issued.key)

    def designs(self):
        found = self.statistician.request("GET", "/designs").json()
        return [old.replies.DesignVersion(**one) for one in found]

    def day(self, number):
        """A replay goes on from the backup's last day. A live trial can only report the present."""
        if self.design.clock == "live":
            return datetime.now(UTC)
        return date(2021, 2, 1) + timedelta(number)

    def change_status(self, action):
        return self.admin.change_status(self.trial, action, reason="The committee's advice").status


def refusal(call, *arguments, **options):
    """The status and field of a refusal whose problem document the old client understood."""
    with pytest.raises(old.ApiError) as raised:
        call(*arguments, **options)
    assert "not as plts does" not in raised.value.message
    return raised.value.status, raised.value.field


def items(people, **fields):
    return [{"participant_id": who, **fields} for who in people]


def enrol(office):
    site, blinded, start = office.site, office.design.blinded, {"enrolled_at": office.day(0)}
    assert site.enrol("first", **start).site == "north"
    made = site.allocate("first")
    assert (made.arm is None, made.code is not None) == (blinded, blinded)
    assert site.allocate("first") == site.participant("first").allocation == made
    if blinded:
        assert office.pharmacist.look_up_code(made.code).arm in office.design.arms
    waiting, people = numbered("waiting", 2), numbered("p", 30)
    assert [one.participant_id for one in site.enrol_many(items(waiting, **start))] == waiting
    assert [one.participant_id for one in site.allocate_many(items(people, **start))] == people
    controls = items(numbered("control", 3), site="north", arm="placebo", **start)
    assert all(one.external for one in office.statistician.allocate_many(controls))


def follow_up(office):
    site, day = office.site, office.day(5)
    assert site.report_infection("p-0", day, variant="delta").variant == "delta"
    ill = items(["p-1", "p-2"], infected_at=day, variant="omicron")
    assert [one.variant for one in site.report_infections(ill)] == ["omicron"] * 2
    assert site.report_withdrawal("p-3", day, reason="Moved").reason == "Moved"
    assert site.report_withdrawals(items(["p-4"], withdrawn_at=day))[0].participant_id == "p-4"
    assert site.unblind("p-5", reason="Emergency").allocation.arm in office.design.arms

    assert site.correct("p-0", variant="omicron", reason="Lab").infections[0].variant == "omicron"
    assert site.correct("p-4", retract="withdrawal", reason="Came back").withdrawal is None
    for who, mark in (
        ("p-6", {"exclude": "randomised_in_error"}),
        ("p-7", {"exclude": "duplicate", "duplicate_of": "p-8"}),
    ):
        assert site.correct(who, reason="Monitoring visit", **mark).excluded == mark["exclude"]

    table = f"participant_id,site,enrolled_at\nlisted,north,{office.day(6).isoformat()}\n".encode()
    assert site.import_file(table, dry_run=True).preview[0]["participant_id"] == "listed"
    assert site.import_file(table).enrolled == 1


def be_refused(office):
    site = office.site
    assert refusal(office.connect("no-such-key").trial) == (401, None)
    assert refusal(site.posterior) == (403, None)
    assert refusal(site.allocate, "typo") == (404, "participant_id")
    assert refusal(site.enrol, "typo", enrolled_at="soon") == (422, "enrolled_at")
    assert refusal(site.report_withdrawal, "p-3", office.day(7)) == (409, "withdrawn_at")
    with pytest.raises(old.ApiError) as batch:
        site.enrol_many(items(["fine", ""]))
    assert [(one.field, one.index) for one in batch.value.faults] == [("participant_id", 1)]
    with pytest.raises(old.ApiError) as file:
        site.import_file(b"participant_id,enrolled_at\ntypo,soon\n")
    assert [one.row for one in file.value.faults] == [2]


def amend_and_cross_over(office):
    site, amend = office.site, office.statistician.amend
    arm = {"name": "latecomer", "share": 0.2, "participants": 5}
    opened = amend(open_arms=[arm], reason="A new vaccine")
    assert opened.design.arms == (*office.design.arms, "latecomer")
    assert opened.design.startup["latecomer"].share == 0.2
    assert opened.design.stopping == office.design.stopping
    closed = amend(close_arms=["placebo"], power=0.5, reason="The committee's advice")
    assert (closed.version, closed.design.power) == (opened.version + 1, 0.5)
    assert office.designs()[-2:] == [opened, closed]

    assert site.trial().crossover_open
    day = None if office.design.clock == "live" else office.day(10)
    made = [site.cross_over("control-0", crossed_at=day)]
    made += site.cross_over_many(items(["control-1", "control-2"], crossed_at=day))
    assert made == [site.participant(who).crossover for who in numbered("control", 3)]


def oversee(office):
    statistician, monitor = office.statistician, office.monitor
    arms = [*office.design.arms, "latecomer"]
    assert statistician.trial().arms == [one.arm for one in statistician.posterior().arms] == arms
    assert [one.arm for one in statistician.analysis().efficacy] == arms[1:]
    if office.design.stopping:
        assert "placebo" in statistician.look().closed_arms
    else:
        assert refusal(statistician.look) == (409, None)
    assert [one.crossover for one in statistician.allocations()][-4:] == [False, True, True, True]

    people, table = [one.participant_id for one in monitor.participants()], io.BytesIO()
    monitor.export("participants", table)
    rows = csv.DictReader(table.getvalue().decode("utf-8-sig").splitlines())
    assert sorted(row["participant_id"] for row in rows) == sorted(people)
    progress = old.replies.Progress(**monitor.request("GET", "/progress").json())
    assert progress.total.enrolled == len(people)
    for reader in (monitor, statistician):
        page = reader.request("GET", "/audit", query={"limit": old.MAX_PAGE}).json()
        assert "cross_over" in {entry.action for entry in old.replies.AuditPage(**page).entries}


def wind_up(office):
    admin, trial = office.admin, office.trial
    statuses = [office.change_status(action) for action in ("pause", "resume", "close", "lock")]
    assert statuses == ["paused", "open", "closed", "locked"]
    assert refusal(office.site.enrol, "too-late") == (409, None)
    assert {one.id: one.status for one in admin.trials()}[trial] == "locked"
    verified = office.statistician.verify(head=office.monitor.audit_head().head)
    assert verified.ok, verified.mismatch
    assert all(admin.revoke_key(trial, key.id).revoked_at for key in admin.keys(trial))
    assert refusal(office.site.trial) == (401, None)


def run_trial(url, trial, design=None, client=old.Client):
    """From enrolment to the lock. With a `design`, the trial is created first."""
    with ExitStack() as clients:

        def connect(key):
            return clients.enter_context(client(url, key))

        if design is not None:
            assert connect(ADMIN_KEY).create_trial(trial, ARMS, **design).status == "open"
        office = Office(connect, trial)
        for stage in (enrol, follow_up, be_refused, amend_and_cross_over, oversee, wind_up):
            stage(office)


def new_id():
    return f"old-{secrets.token_hex(4)}"


@pytest.fixture(scope="module")
def own_url(new_database, tmp_path_factory):
    """A service apart from the shared one, whose list of trials holds other tests' too."""
    settings = {"PLTS_DATABASE_URL": new_database(), "PLTS_ADMIN_KEY": ADMIN_KEY}
    yield from serve(settings, tmp_path_factory)


@pytest.fixture(scope="module")
def restored_url(tmp_path_factory):
    with scratch_directory() as directory:
        settings = {"PLTS_DATA_DIR": str(directory / "data"), "PLTS_ADMIN_KEY": ADMIN_KEY}
        command("restore", RELEASE / "backup.plts", "--moved", **settings)
        yield from serve(settings, tmp_path_factory)


def serve(settings, tmp_path_factory):
    # Each trial tries two wrong keys, which must not be mistaken for guessing.
    settings = settings | {"PLTS_FAILED_SIGN_INS_PER_MINUTE": "1000"}
    with child_service(settings, tmp_path_factory.mktemp("service") / "log") as service:
        service.wait_until_ready()
        yield service.url


@pytest.mark.parametrize("name", DESIGNS)
def test_it_runs_a_new_trial(own_url, name):
    run_trial(own_url, new_id(), DESIGNS[name])


@pytest.mark.parametrize("trial", RESTORED)
@pytest.mark.slow
def test_it_carries_on_with_a_trial_that_its_release_stored(restored_url, trial):
    run_trial(restored_url, trial)


def test_a_stored_trial_keeps_its_method_and_its_analysis_warns(restored_url):
    with Client(restored_url, ADMIN_KEY) as admin:
        key = admin.issue_key("instant", "Successor", "statistician").key
        # The script that made the trial may be run again.
        design = {"clock": "replay", **RECORDED_DESIGNS["instant"]}
        assert admin.create_trial("instant", ARMS, **design).id == "instant"
    with Client(restored_url, key) as client:
        designs = [DesignVersion(**one).design for one in client.request("GET", "/designs").json()]
        assert {design.cohort_days for design in designs} == {0}
        own, within = client.analysis(), client.analysis(cohort_days=7)
        steering = [arm.theta for arm in client.posterior().arms[1:]]
    assert [one.theta for one in own.efficacy] == pytest.approx(steering)
    assert [one.code for one in own.warnings] == ["no_cohorts"]
    assert ([one.code for one in within.warnings], within.events) == (
        ["indirect_estimate"],
        own.events,
    )
    assert within.efficacy[0].theta != pytest.approx(own.efficacy[0].theta, abs=1e-3)


def test_the_trial_uses_every_method_that_the_release_had(own_url):
    used = set()

    class Watched(old.Client):
        def __getattribute__(self, name):
            used.add(f"Client.{name}")
            return super().__getattribute__(name)

    run_trial(own_url, new_id(), DESIGNS["blinded"], Watched)
    surface = json.loads((RELEASE / "surface.json").read_text())["python"]
    assert {name for name in surface if name.startswith("Client.")} - used == set()


@pytest.mark.parametrize(
    ("path", "spoil", "field"),
    [
        ("/amendments", lambda reply: reply["design"].update(novelty=0), "design.novelty"),
        ("/amendments", lambda reply: reply["design"]["stopping"].update(novelty=0), "stopping"),
        ("/keys", lambda reply: reply.update(role="auditor"), "role"),
        ("/status", lambda reply: reply.update(status="archived"), "status"),
        ("/posterior", lambda reply: reply.pop("events"), "events"),
    ],
    ids=["design field", "stopping field", "role", "status", "lost field"],
)
def test_a_reply_that_it_cannot_parse_is_noticed(own_url, path, spoil, field):
    class Misled(old.Client):
        def request(self, method, asked, *arguments, **options):
            response = super().request(method, asked, *arguments, **options)
            if not asked.endswith(path):
                return response
            reply = response.json()
            spoil(reply)
            return httpx.Response(response.status_code, json=reply)

    with pytest.raises(ValidationError, match=field):
        run_trial(own_url, new_id(), DESIGNS["open"], Misled)
