"""Upgrade a data directory, and restore a backup, that each earlier release has just written.

Run as `python -m tests.releases.upgrade_in_place`. It needs git's history, so `make test` omits it.
Each release's own client does all the reading, before the upgrade and after it.
"""

import json
import subprocess
import sys

from plts.cli.child import child_service, environment_with
from tests.releases.test_promises import contains
from tests.support.commands import plts as command
from tests.support.directories import scratch_directory
from tests.support.paths import ROOT
from tests.support.trials import ADMIN_KEY

COMMITS = {"0.1.0": "9e42bd6", "0.2.0": "b4e573e"}

READ = """
import json, pathlib, sys, plts
from tests.support.trials import ADMIN_KEY

def read(client):
    looks = client.request("GET", "/audit", query={"action": "look", "limit": 1000}).json()
    return {
        "participants": [one.model_dump(mode="json") for one in client.participants()],
        "allocations": [one.model_dump(mode="json") for one in client.allocations()],
        "posterior": client.posterior().model_dump(mode="json", exclude={"warnings"}),
        "analysis": client.analysis(as_of="2021-01-09").model_dump(
            mode="json", exclude={"warnings"}
        ),
        "looks": looks["entries"],
    }
"""
# The release's own recorder, made to keep its data directory and to read it once more.
BEFORE = """
import contextlib
from plts.cli.child import child_service
from tests.releases import record
from tests.support.commands import plts as command

home, found = pathlib.Path(sys.argv[1]), {}
record.scratch_directory = lambda: contextlib.nullcontext(home)
record.version = lambda _: "fresh"
record.main()
settings = {"PLTS_DATA_DIR": str(home / "data"), "PLTS_ADMIN_KEY": ADMIN_KEY}
with child_service(settings, home / "old.log") as service:
    service.wait_until_ready()
    admin = plts.Client(service.url, ADMIN_KEY)
    keys = {name: admin.issue_key(name, "Reader", "statistician").key for name in record.DESIGNS}
    for name, key in keys.items():
        client = plts.Client(service.url, key)
        found[name] = read(client) | {"key": key, "head": client.audit_head().head}
    command("backup", home / "backup.plts", **settings)
print(json.dumps(found))
"""
AFTER = """
found = {}
for name, then in json.load(sys.stdin).items():
    client = plts.Client(sys.argv[1], then["key"])
    found[name] = {"key": then["key"], "head": client.audit_head().head, **read(client)}
    if client.trial().status == "paused":
        client.change_status(name, "resume", reason="Nothing was lost")
    [made] = client.allocate_many([{"participant_id": "newcomer", "site": "north"}])
    assert made.sequence > max(one["sequence"] for one in then["allocations"])
    verified = client.verify(head=then["head"])
    assert verified.ok, verified.mismatch
print(json.dumps(found))
"""


def run_in(source, script, argument, given=None):
    """The JSON that a script prints, when run on a release's own source."""
    old = environment_with({"PYTHONPATH": str(source / "app")})
    arguments = [sys.executable, "-c", READ + script, argument]
    sent = json.dumps(given).encode()
    return json.loads(subprocess.check_output(arguments, cwd=source, env=old, input=sent))


def check(release, commit, scratch):
    (source := scratch / "source").mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=source, check=True)
    before = run_in(source, BEFORE, scratch)
    for way, flags in (("data", None), ("moved", ["--moved"]), ("restored", [])):
        settings = {"PLTS_DATA_DIR": str(scratch / way), "PLTS_ADMIN_KEY": ADMIN_KEY}
        if flags is not None:
            command("restore", scratch / "backup.plts", *flags, **settings)
        with child_service(settings, scratch / "new.log") as service:
            service.wait_until_ready()
            after = run_in(source, AFTER, service.url, before)
        for name, then in before.items():
            # A restore adds its own entry. The old head is still in the trail, as was verified.
            for part in then.keys() - ({"head"} if way == "restored" else set()):
                assert contains(after[name][part], then[part]), (release, way, name, part)
        looks = sum(len(one["looks"]) for one in before.values())
        print(f"{release}, {way}: {len(before)} trials with {looks} looks are as before, and go on")


if __name__ == "__main__":
    for release, commit in COMMITS.items():
        with scratch_directory() as scratch:
            check(release, commit, scratch)
