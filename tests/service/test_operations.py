"""Starting, stopping, backing up and restoring, from the command line."""

import re
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psycopg

from plts import Client
from plts.cli.child import child_service, free_port
from tests.support.commands import plts
from tests.support.trials import ADMIN_KEY, Caller, Service, ok
from tests.support.waiting import until


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_trial_survives_backup_and_restore(data_dir, tmp_path):
    # Too long for a socket, and with a space.
    data_dir, copy = data_dir / ("a trial's long name " * 4 + "é"), data_dir / "copy"
    with child_service({"PLTS_DATA_DIR": str(data_dir)}, tmp_path / "log") as child:
        child.wait_until_ready()
        here = {"PLTS_URL": child.url, "PLTS_DATA_DIR": data_dir}
        plts("trials", "create", "winter", "--arms", "placebo, vaccine", **here)
        key = plts("keys", "issue", "winter", "--name", "S", "--role", "statistician", **here)
        with Client(child.url, key.stdout.strip()) as client:
            made = client.allocate_many({"participant_id": f"p{n}"} for n in range(50))
            head = client.audit_head().head
        plts("backup", tmp_path / "backup", **here)
    shown = re.findall(r"plts_admin_\S+", child.log.read_text())
    assert shown == [(data_dir / "admin-key").read_text().strip()]
    assert mode(data_dir / "admin-key") == mode(tmp_path / "backup") == 0o600
    assert not (data_dir / "postgres" / "postmaster.pid").exists()

    assert "never overwritten" in plts("backup", tmp_path / "backup", exits=2, **here).stderr
    assert "already holds" in plts("restore", tmp_path / "backup", exits=2, **here).stderr
    (tmp_path / "cut").write_bytes((tmp_path / "backup").read_bytes()[:-3000])
    plts("restore", tmp_path / "cut", "--data-dir", copy, exits=2)
    assert list(copy.iterdir()) == []
    assert head in plts("restore", tmp_path / "backup", "--data-dir", copy).stdout

    with child_service({"PLTS_DATA_DIR": str(copy)}, tmp_path / "log") as child:
        child.wait_until_ready()
        with Client(child.url, key.stdout.strip()) as client:
            assert client.allocate("p7") == made[7]
            assert client.allocate_many([{"participant_id": "next"}])[0].sequence == 51
            assert client.verify(head=head).ok


def test_a_database_from_a_newer_release_is_refused(new_database):
    url = new_database()
    with psycopg.connect(url) as connection:
        connection.execute("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    for command in (["serve", "--port", free_port()], ["verify", "winter"]):
        assert "newer release" in plts(*command, exits=2, PLTS_DATABASE_URL=url).stderr


def test_a_wrong_setting_is_named(service, tmp_path):
    assert "PLTS_POOL_SIZE" in plts("serve", exits=2, PLTS_POOL_SIZE="many").stderr
    wrong = plts("verify", "winter", exits=2, PLTS_DATABASE_URL="mysql://u:hunter2@localhost/x")
    assert "Postgres is the only" in wrong.stderr
    assert "hunter2" not in wrong.stderr
    assert "holds no database" in plts("verify", "winter", "--data-dir", tmp_path, exits=2).stderr
    assert "--port" in plts("serve", "--port", service.url.rpartition(":")[2], exits=2).stderr


def test_shutdown_lets_a_request_finish(service, new_trial, tmp_path):
    trial = new_trial()
    settings = {"PLTS_DATABASE_URL": service.database_url, "PLTS_ADMIN_KEY": ADMIN_KEY}
    with child_service(settings, tmp_path / "log") as child, Service(child.url) as leaving:
        child.wait_until_ready()
        site = Caller(leaving.http, trial.north.key)
        with ThreadPoolExecutor(1) as background, psycopg.connect(service.database_url) as holder:
            holder.execute("SELECT FROM trials WHERE id = %s FOR UPDATE", [trial.id])
            reply = background.submit(site.post, "/enrollments", participant_id="p", allocate=True)
            blocked = "SELECT count(*) FROM pg_locks WHERE NOT granted"
            until(lambda: trial.sql(blocked)[0][0])
            child.process.terminate()
        assert ok(reply.result(), 201)["sequence"] == 1
        assert child.process.wait() == 0


def test_keys_and_status_from_the_command_line(service, new_trial):
    trial = new_trial()
    here = {"PLTS_URL": service.url, "PLTS_ADMIN_KEY": ADMIN_KEY}
    site = trial.north

    key_id = plts("keys", "list", trial.id, **here).stdout.splitlines()[1].split()[0]
    plts("keys", "revoke", trial.id, key_id, **here)
    plts("trials", "pause", trial.id, "--reason", "Safety review", **here)

    assert site.get("/trial").status_code == 401
    assert re.search(rf"{trial.id} +paused", plts("trials", "list", **here).stdout)
    refusal = plts("trials", "lock", trial.id, "--reason", "Done", exits=2, **here)
    assert "must be closed" in refusal.stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "plts", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "scipy",
        "fastapi",
        "starlette",
        "uvicorn",
        "sqlalchemy",
        "httpx",
    }


def test_the_embedded_server_is_durable_and_private(postgres):
    with psycopg.connect(postgres.url()) as connection:
        found = dict(connection.execute("SELECT name, setting FROM pg_settings").fetchall())
    assert (found["fsync"], found["synchronous_commit"]) == ("on", "on")
    assert found["listen_addresses"] == ""
    assert mode(postgres.pgdata) == 0o700
