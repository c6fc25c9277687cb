"""One small and patient service, while its clients, pools and database misbehave."""

import os
import shutil
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import httpx
import psycopg
import pytest
from sqlalchemy import make_url, text

from plts.cli.child import child_service, free_port
from plts.errors import Conflict, Unavailable
from plts.store.capacity import fitting_pool_size, require_sessions
from plts.store.database import Database
from tests.support.directories import scratch_directory
from tests.support.trials import ADMIN_KEY, Service, enrol, numbered, ok, refused, send_file
from tests.support.waiting import until
from tests.web.console import form_token

PUBLIC = "https://trials.example/unit/plts"


@pytest.fixture(scope="module")
def small(new_database, tmp_path_factory):
    url = new_database()
    settings = {
        "PLTS_DATABASE_URL": url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_POOL_SIZE": "2",
        "PLTS_LOCK_TIMEOUT_SECONDS": "600",
        "PLTS_PUBLIC_URL": PUBLIC,
    }
    with child_service(settings, tmp_path_factory.mktemp("small") / "log") as child:
        child.wait_until_ready()
        with Service(child.url, url, child.log) as running:
            yield running


def sessions(trial, condition):
    query = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND "
    return trial.sql(query + condition)[0][0]


def trial_with_a_large_audit_trail(service):
    trial = service.new_trial()
    enrol(trial.north, ["p"])
    # The quickest way to a file that is larger than the sockets' buffers.
    trial.sql("UPDATE audit SET reason = repeat('x', 2000000) WHERE {own}", as_superuser=True)
    return trial


@contextmanager
def paused_download(url, key):
    """The audit trail's export, begun and not read."""
    options = [(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)]
    transport = httpx.HTTPTransport(socket_options=options, verify=False)
    headers = {"Authorization": f"Bearer {key}"}
    with (
        httpx.Client(transport=transport, timeout=120) as slow,
        slow.stream("GET", f"{url}/exports/audit.jsonl", headers=headers) as response,
    ):
        assert response.status_code == 200
        yield response


@pytest.mark.slow
def test_paused_downloads_hold_no_snapshot_and_stop_no_read(small):
    trial, other = trial_with_a_large_audit_trail(small), small.new_trial()
    whole, key = trial.statistician.get("/exports/audit.jsonl").content, trial.statistician.key
    with ExitStack() as stack:
        paused = [stack.enter_context(paused_download(small.url, key)) for _ in range(3)]
        until(lambda: not sessions(trial, "state = 'idle in transaction'"))
        ok(other.statistician.get("/analysis"))
        assert all(one.read() == whole for one in paused)
    assert "was dropped" not in small.log.read_text()


@pytest.mark.slow
def test_a_download_that_stays_paused_is_dropped(small, tmp_path):
    key = trial_with_a_large_audit_trail(small).statistician.key
    settings = {
        "PLTS_DATABASE_URL": small.database_url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_DOWNLOAD_SECONDS": "5",
    }
    with child_service(settings, tmp_path / "log") as impatient:
        impatient.wait_until_ready()
        with paused_download(impatient.url, key) as abandoned:
            until(lambda: "A download was dropped" in impatient.log.read_text())
            with pytest.raises(httpx.RemoteProtocolError):
                abandoned.read()


def test_safety_waits_for_nothing_that_other_trials_hold(small):
    trial, stuck = small.new_trial(blinded=True), [small.new_trial() for _ in range(2)]
    enrol(trial.north, ["p"])
    [key] = ok(small.admin.get(f"/trials/{trial.id}/keys"))
    sites = [one.north for one in stuck]
    file = "participant_id,enrolled_at\nq,2021-01-01\n"
    with ThreadPoolExecutor(20) as threads, psycopg.connect(small.database_url) as holder:
        holder.execute("SELECT FROM trials WHERE id = ANY(%s) FOR UPDATE", [[t.id for t in stuck]])
        waiting = [
            *(threads.submit(enrol, site, [who]) for site in sites for who in numbered("p", 2)),
            *(threads.submit(send_file, site, file) for site in sites),
            *(threads.submit(one.set_status, "pause") for one in stuck * 3),
        ]
        # Both of the pool's connections, and one for each of the pauses.
        until(lambda: sessions(trial, "wait_event_type = 'Lock'") == 8)

        ok(trial.north.post("/unblindings", participant_id="p", reason="Anaphylaxis"))
        ok(trial.set_status("pause"))
        ok(small.admin.request("DELETE", f"/trials/{trial.id}/keys/{key['id']}"))
        ok(small.http.get("/readyz"))

        assert [one.result() for one in waiting if one.done()] == []


def test_a_read_only_database_is_named_and_outlived(small, postgres):
    trial, name = small.new_trial(), make_url(small.database_url).database
    site = trial.north
    with psycopg.connect(postgres.url(), autocommit=True) as owner:
        owner.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        ending = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s"
        owner.execute(ending, [name])
        try:
            assert refused(small.http.get("/readyz"), 503)["code"] == "database_read_only"
            write = site.post("/enrollments", participant_id="p", allocate=True)
            assert refused(write, 503, "read-only")["code"] == "database_read_only"
            ok(site.get("/trial"))
        finally:
            owner.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")

    ok(small.http.get("/readyz"))
    assert enrol(site, ["p"])[0]["sequence"] == 1
    assert "in a read-only transaction" in small.log.read_text()


def test_a_full_disk_is_named_and_outlived(small):
    trial = small.new_trial()
    site = trial.north
    trial.sql("""
        CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN RAISE disk_full USING MESSAGE = 'No space left', DETAIL = NEW::text; END $$;
        CREATE TRIGGER no_room BEFORE INSERT ON participants
        FOR EACH ROW EXECUTE FUNCTION no_room()""")

    write = site.post("/enrollments", participant_id="a-private-id", allocate=True)
    ready = small.http.get("/readyz")
    trial.sql("DROP FUNCTION no_room CASCADE")

    for reply in (write, ready):
        assert refused(reply, 503, "disk is full")["code"] == "database_full"
    assert "No space left" in small.log.read_text()
    assert "a-private-id" not in small.log.read_text()
    until(lambda: small.http.get("/readyz").is_success)
    assert enrol(site, ["a-private-id"])[0]["sequence"] == 1


def test_the_public_url_gives_the_prefix_and_secure_cookies(small):
    for path in ("/console/sign-in", "/unit/plts/console/sign-in"):
        page = small.http.get(path)
        assert form_token(page)
        assert 'href="/unit/plts/console/static/base.css"' in page.text
        cookie = page.headers["set-cookie"].split("; ")
        assert {"Secure", "Path=/unit/plts/console"} <= set(cookie)
    assert small.http.get("/unit/plts").headers["location"] == "/unit/plts/console"


def test_a_frozen_server_is_waited_for_only_so_long(postgres):
    with closing(Database(postgres.url(), lock_timeout=30, patience=60)) as database:
        with database.transaction() as connection:
            backend = connection.scalar(text("SELECT pg_backend_pid()"))
            driver = connection.connection.driver_connection
        # Only the statement that can get no answer has a short wait.
        assert driver.patience == 30 + 60
        driver.patience = 0.2
        os.kill(backend, signal.SIGSTOP)
        try:
            with pytest.raises(Unavailable), database.transaction() as connection:
                connection.execute(text("SELECT 1"))
        finally:
            os.kill(backend, signal.SIGCONT)
        with database.transaction() as connection:
            assert connection.scalar(text("SELECT pg_backend_pid()")) != backend


def test_the_pools_are_fitted_to_max_connections(postgres, caplog):
    assert fitting_pool_size(postgres.url(), 2, 10) == 10
    # 197 connections among ten workers.
    assert fitting_pool_size(postgres.url(), 10, 10) == 6
    assert "PLTS_POOL_SIZE is now 6" in caplog.text
    with pytest.raises(Conflict, match="at least 200 connections"):
        fitting_pool_size(postgres.url(), 20, 10)


@contextmanager
def pgbouncer(postgres, **pools):
    """On loopback, with a database for each keyword. Yields the URL without the database."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pgbouncer is not installed")
    port, server = free_port(), f"host={make_url(postgres.url()).query['host']} user=postgres"
    lines = [
        "[databases]",
        *(f"{name} = {server} dbname=postgres {pool}" for name, pool in pools.items()),
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}",
        "auth_type = any\nunix_socket_dir =",
        "query_wait_timeout = 0\n",  # the pooler itself never ends a wait
    ]
    with scratch_directory() as directory, ExitStack() as stack:
        # Like Postgres it refuses root, whose Postgres it can reach only from inside its directory.
        user = postgres.pgdata.owner() if os.geteuid() == 0 else None
        config = "\n".join(lines).replace(str(postgres.pgdata), "/proc/self/cwd")
        (directory / "ini").write_text(config)
        if user:
            for path in (directory, directory / "ini"):
                shutil.chown(path, user)
        process = subprocess.Popen(
            [program, "-q", directory / "ini"], cwd=postgres.pgdata, user=user
        )
        stack.callback(process.wait)
        stack.callback(process.kill)

        def listens():
            assert process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        until(listens)
        yield f"postgresql://postgres@127.0.0.1:{port}"


def test_behind_pgbouncer_pools_fit_waits_end_and_transaction_mode_is_refused(postgres):
    pools = {"usual": "pool_size=20", "tiny": "pool_size=1", "shared": "pool_mode=transaction"}
    with pgbouncer(postgres, **pools) as url:
        assert fitting_pool_size(f"{url}/usual", 1, 10) == 7
        with pytest.raises(Conflict, match="pool_mode = session"):
            require_sessions(f"{url}/shared")

        with (
            closing(Database(f"{url}/tiny", lock_timeout=1)) as database,
            psycopg.connect(f"{url}/tiny") as holder,
        ):
            # If plts would wait for ever, the session comes free at last and the test fails.
            holder.execute("SET idle_in_transaction_session_timeout = '90s'")
            with pytest.raises(Unavailable), database.snapshot():
                pytest.fail("the pooler has no second session to give")
