"""A real standby: promoted when it is behind, and away when it is waited for."""

import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from urllib.parse import quote

import psycopg
import pytest

from plts.cli.child import child_service
from plts.store.database import parse_url
from plts.store.embedded import EmbeddedPostgres
from plts.store.old_primary import LatestPrimary
from tests.support.commands import plts
from tests.support.directories import scratch_directory
from tests.support.trials import ADMIN_KEY, Service, enrol, numbered, ok, refused
from tests.support.waiting import until

END_THE_SESSIONS = (
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'plts'"
)


def sql(server, statement):
    with psycopg.connect(server.url(), autocommit=True) as connection:
        connection.execute(statement)


@contextmanager
def serving(url, directory, **more):
    settings = {
        "PLTS_DATABASE_URL": url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_DATA_DIR": str(directory),
    }
    with child_service(settings | more, directory / "log") as child:
        child.wait_until_ready()
        with Service(child.url, url, child.log) as service:
            yield service


@pytest.mark.slow
@pytest.mark.parametrize("lossless", [False, True])
def test_a_promoted_standby_is_a_restore_unless_failover_is_lossless(tmp_path, lossless):
    with ExitStack() as stack:
        home = stack.enter_context(scratch_directory())
        first = stack.enter_context(ExitStack())
        primary, standby = (
            first.enter_context(EmbeddedPostgres(home / "a")),
            EmbeddedPostgres(home / "b"),
        )
        hosts = ",".join(
            f"{quote(parse_url(one.url()).query['host'], safe='')}:5432"
            for one in (primary, standby)
        )
        url, declared = f"postgresql://postgres@{hosts}/postgres", str(lossless)
        service = stack.enter_context(serving(url, tmp_path, PLTS_LOSSLESS_FAILOVER=declared))
        trial = service.new_trial()
        site, office = trial.north, trial.statistician
        enrol(site, numbered("kept", 3))
        # It never connects to the primary, and so stays as far behind as a standby can be.
        copy = [
            primary.program("pg_basebackup"),
            "-d",
            primary.url(),
            "-D",
            standby.pgdata,
            "-c",
            "fast",
        ]
        subprocess.run(copy, check=True)
        (standby.pgdata / "standby.signal").touch()
        for name in ("plts.conf", ".s.PGSQL.5432.lock"):
            (standby.pgdata / name).unlink()
        owner = primary.pgdata.stat()
        for path in standby.pgdata.rglob("*"):
            os.chown(path, owner.st_uid, owner.st_gid)
        lost = [] if lossless else enrol(site, numbered("lost", 3))
        first.close()
        standby._status = lambda status=standby._status: {"standby": "ready"}.get(x := status(), x)
        stack.enter_context(standby)

        def unblind(who, exits=0):
            settings = {"PLTS_DATABASE_URL": url, "PLTS_DATA_DIR": str(tmp_path)}
            why = ("--by", "Duty", "--reason", "Ill")
            return plts("unblind", trial.id, who, *why, exits=exits, **settings)

        said = unblind("kept-0")
        assert "Allocated on 2021-01-01" in said.stdout
        assert not said.stderr
        assert "the standby is behind" in unblind("lost-0", exits=2).stderr
        assert site.get("/trial").status_code == 503
        sql(standby, "SELECT pg_promote()")

        newcomer = {"participant_id": "new", "enrolled_at": "2021-01-02", "allocate": True}
        until(lambda: site.post("/enrollments", newcomer).status_code != 503)
        if not lossless:
            refused(site.post("/enrollments", newcomer), 409, "paused")
            ok(office.post(f"/trials/{trial.id}/status", action="resume", reason="Put back"))
        made = ok(site.post("/enrollments", newcomer))
        assert made["sequence"] not in [one["sequence"] for one in lost]
        assert (made["sequence"] == 4) == lossless
        until(lambda: ok(office.get("/audit", action="unblind"))["entries"])
        [entry] = ok(office.get("/audit", action="unblind"))["entries"]
        assert (entry["actor"], entry["role"], entry["reason"]) == ("Duty", "operator", "Ill")
        trial.assert_verifies()

        # The old primary comes back, and is the first that the URL names.
        stack.enter_context(primary)
        sql(standby, END_THE_SESSIONS)
        until(lambda: site.get("/trial").is_success)
        enrol(site, ["next"], "2021-01-02")
        with psycopg.connect(standby.url()) as connection:
            assert connection.execute(
                "SELECT FROM participants WHERE participant_id = 'next'"
            ).rowcount

        # The new primary takes no writes for a while, and is still the one that is read.
        sql(standby, "ALTER DATABASE postgres SET default_transaction_read_only = on")
        sql(standby, END_THE_SESSIONS)
        until(lambda: site.get("/trial").is_success)
        assert site.post("/enrollments", newcomer).json()["code"] == "database_read_only"
        assert "Allocated on 2021-01-02" in unblind("next").stdout
        with psycopg.connect(standby.url()) as connection:
            connection.execute("SET TRANSACTION READ WRITE; ALTER DATABASE postgres RESET ALL")

        def verify(server, exits=0):
            settings = {"PLTS_DATABASE_URL": server.url(), "PLTS_DATA_DIR": str(tmp_path)}
            return plts("verify", trial.id, exits=exits, **settings)

        assert "old primary" in verify(primary, exits=2).stderr
        # Going back on purpose, from a machine with another data directory.
        plts("recover", PLTS_DATABASE_URL=primary.url(), PLTS_DATA_DIR=str(tmp_path / "other"))
        verify(primary)
        assert "old primary" in verify(standby, exits=2).stderr


@pytest.mark.slow
def test_a_synchronous_standby_that_is_away_shows(tmp_path):
    with (
        scratch_directory() as home,
        EmbeddedPostgres(home) as server,
        serving(server.url(), tmp_path, PLTS_LOCK_TIMEOUT_SECONDS="1") as service,
        ThreadPoolExecutor(1) as first_caller,
    ):

        def wait_for(names, status):
            sql(server, f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
            sql(server, "SELECT pg_reload_conf()")
            until(lambda: service.http.get("/readyz").status_code == status)

        trial = service.new_trial(blinded=True)
        enrol(trial.north, ["ill"])
        wait_for("absent", 503)
        stuck = first_caller.submit(enrol, trial.north, ["stuck"])
        until(lambda: trial.sql("SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'"))
        try:
            unblinding = trial.north.post("/unblindings", participant_id="ill", reason="Ill")
        finally:
            wait_for("", 200)
        refused(unblinding, 503, "standby")
        assert stuck.result()
        assert "synchronous standby does not answer" in service.log.read_text()


def test_an_ordinary_account_can_tell_an_old_primary_of_its_own_cluster(service, tmp_path):
    with psycopg.connect(service.database_url) as connection:
        connection.execute(
            "CREATE ROLE ordinary; GRANT SELECT ON server TO ordinary; SET LOCAL ROLE ordinary"
        )
        [(cluster,)] = connection.execute("SELECT system_identifier FROM pg_control_system()")
        (tmp_path / "timeline").write_text(f"{cluster + 1} {time.time()} 2")
        LatestPrimary(tmp_path).require(connection)
        (tmp_path / "timeline").write_text(f"{cluster} {time.time()} 2")
        with pytest.raises(psycopg.OperationalError, match="old primary"):
            LatestPrimary(tmp_path).require(connection)
        connection.rollback()


def test_several_hosts_are_read_as_libpq_reads_them():
    found = parse_url("postgresql://me:p%40ss@one:5433, [::1],two/trials?sslmode=require")
    assert (found.username, found.password, found.database) == ("me", "p@ss", "trials")
    assert found.query == {
        "host": "one,::1,two",
        "port": "5433,5432,5432",
        "sslmode": "require",
        "target_session_attrs": "read-write",
    }
