"""Two worker processes, and a second replica, on one database."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import psycopg
import pytest

from plts.cli.child import child_service
from tests.support.trials import ADMIN_KEY, Caller, Service, enrol, infect, numbered, ok, refused
from tests.support.waiting import until


@pytest.fixture(scope="module")
def replica(service, tmp_path_factory):
    """Two workers beside the shared service, whose wait for a lock outlasts any test."""
    settings = {
        "PLTS_DATABASE_URL": service.database_url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_LOCK_TIMEOUT_SECONDS": "600",
    }
    log = tmp_path_factory.mktemp("replica") / "log"
    with child_service(settings, log, options=["--workers", "2"]) as child:
        child.wait_until_ready()
        with Service(child.url) as running:
            yield running


def allocate_at_once(key, services, ids):
    """Each call has a connection of its own, so that the calls spread over the workers."""
    limits = httpx.Limits(max_keepalive_connections=0)
    with httpx.Client(timeout=60, limits=limits, trust_env=False) as http:

        def allocate(index):
            url = f"{services[index % len(services)].url}/allocate"
            return Caller(http, key).get(url, participant_id=ids[index])

        with ThreadPoolExecutor(50) as threads:
            return list(threads.map(allocate, range(len(ids))))


def enrol_only(trial, ids):
    batch = [{"participant_id": who, "enrolled_at": "2021-01-01"} for who in ids]
    ok(trial.north.post("/enrollments", batch), 201)


def test_fifty_calls_for_one_participant_give_one_allocation(service, replica, new_trial):
    trial = new_trial()
    enrol_only(trial, ["p"])

    replies = allocate_at_once(trial.north.key, [replica, replica, service], ["p"] * 50)

    assert all(ok(reply) == ok(replies[0]) for reply in replies)
    assert trial.assert_verifies()["allocations"] == 1


def test_calls_for_many_give_sequence_numbers_without_gaps(service, replica, new_trial):
    trial, ids = new_trial(), numbered("p", 200)
    enrol_only(trial, ids)

    replies = allocate_at_once(trial.north.key, [replica, replica, service], [*ids, "typo"] * 2)

    made = {
        (one["sequence"], one["participant_id"]) for r in replies if (one := r.json()).get("arm")
    }
    assert sorted(sequence for sequence, _ in made) == list(range(1, 201))
    trial.assert_verifies()


def test_an_infection_told_to_one_process_is_in_the_others_next_allocation(replica, new_trial):
    trial = new_trial(policy="plts")
    enrol(trial.north, numbered("p", 30))
    here, there = trial.north, Caller(replica.http, trial.north.key)

    for cases in range(1, 9):
        infect(here, [f"p-{cases}"], "2021-01-05")
        [made] = enrol(there, [f"next-{cases}"], "2021-01-06")
        here, there = there, here

        [(events,)] = trial.sql(f"""
            SELECT (fits.fit::json ->> 'events')::int FROM allocations JOIN fits USING (trial)
            WHERE {{own}} AND number = allocations.fit AND sequence = {made["sequence"]}""")
        assert events == cases


@pytest.mark.slow
def test_a_stuck_trial_stalls_no_other(service, replica, new_trial):
    stuck, free = new_trial(), new_trial()
    enrol_only(stuck, ["p"])
    other = Caller(replica.http, free.north.key)

    with ThreadPoolExecutor(1) as background, psycopg.connect(service.database_url) as holder:
        holder.execute("SELECT FROM trials WHERE id = %s FOR UPDATE", [stuck.id])
        waiting = background.submit(allocate_at_once, stuck.north.key, [replica], ["p"] * 50)
        blocked = "SELECT count(*) FROM pg_locks WHERE NOT granted"
        until(lambda: stuck.sql(blocked)[0][0])
        enrol(other, ["q"])
        assert not waiting.done()

    assert {ok(reply)["sequence"] for reply in waiting.result()} == {1}


@pytest.mark.slow
def test_a_stuck_trial_answers_503(service, new_trial, tmp_path):
    stuck = new_trial()
    enrol_only(stuck, ["p"])
    settings = {
        "PLTS_DATABASE_URL": service.database_url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_LOCK_TIMEOUT_SECONDS": "3",
    }

    with child_service(settings, tmp_path / "log") as impatient:
        impatient.wait_until_ready()
        with psycopg.connect(service.database_url) as holder:
            holder.execute("SELECT FROM trials WHERE id = %s FOR UPDATE", [stuck.id])
            replies = allocate_at_once(stuck.north.key, [impatient], ["p"] * 50)

    for reply in replies:
        refused(reply, 503, "busy")
        assert reply.headers["retry-after"] == "1"
    assert ok(stuck.north.get("/allocate", participant_id="p"))["sequence"] == 1


def test_metrics_add_up_over_the_workers(replica, new_trial):
    key = new_trial().monitor.key
    allocate_at_once(key, [replica], ["p"] * 40)
    line = 'plts_requests_total{method="GET",route="/allocate",status="403"} 40.0'
    # A request is counted just after its reply is sent.
    assert until(lambda: line in replica.admin.get("/metrics").text)
