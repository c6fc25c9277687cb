"""`plts.Client` against the real service. Its retries are tested under real faults elsewhere."""

import inspect
import json
from datetime import date

import httpx
import pytest

import plts
from plts.cli.child import free_port
from tests.support.trials import ADMIN_KEY, ARMS, numbered


def test_a_trial_from_start_to_lock(service):
    with plts.Client(service.url, ADMIN_KEY) as admin:
        admin.create_trial(
            "client", ARMS, clock="replay", blinded=True, stopping={"best_arm": True}
        )
        issued = admin.issue_key("client", "Statistician", "statistician")
        with plts.Client(service.url, issued.key) as client:
            start = {"site": "north", "enrolled_at": date(2021, 1, 1)}
            assert client.enrol("007", **start).site == "north"
            first = client.allocate("007")
            client.allocate_many({"participant_id": who, **start} for who in numbered("p", 1200))
            assert client.report_infection("007", date(2021, 1, 5)).infected_at.day == 5
            assert client.report_withdrawal("p-0", "2021-01-09", reason="Moved").reason == "Moved"
            assert client.correct("p-0", retract="withdrawal", reason="Stayed").withdrawal is None
            assert client.amend(close_arms=["placebo"], reason="Advice").version == 2
            second = client.cross_over("p-1", crossed_at="2021-02-01")

            assert client.look_up_code(first.code) == first
            assert client.unblind("p-1", reason="Emergency").crossover == second
            assert client.participant("007").allocation == first
            assert len(list(client.participants())) == 1201
            assert [one.sequence for one in client.allocations()] == list(range(1, 1203))
            assert client.posterior().events == 1
            assert client.analysis(as_of=date(2021, 1, 4)).events == 0
            assert client.look().met == {"best_arm": []}
            assert client.verify(head=client.audit_head().head).ok
            assert client.report_infections([]) == []

            admin.change_status("client", "close", reason="Done")
            assert client.trial().status == "closed"
            assert admin.revoke_key("client", issued.id) == admin.keys("client")[0]


def test_a_refusal_carries_its_status_and_field(service, new_trial):
    with plts.Client(service.url, new_trial().north.key) as client:
        with pytest.raises(plts.ApiError, match="enrol them first") as raised:
            client.allocate("typo")
        assert (raised.value.status, raised.value.field) == (404, "participant_id")


def test_every_public_method_says_what_it_is_for():
    methods = dict(inspect.getmembers(plts.Client, callable))
    public = [name for name in methods if not name.startswith("_")]
    assert {"enrol", "request"} <= set(public)
    assert [name for name in public if not (methods[name].__doc__ or "").strip()] == []


@pytest.mark.parametrize(
    "given", [{}, {"eligibility_confirmed": False}, {"eligibility_confirmed": True}]
)
def test_eligibility_is_sent_as_it_is_given(service, new_trial, monkeypatch, given):
    key, sent, send = new_trial().north.key, [], httpx.Client.send

    def recording(http, request, **options):
        sent.append(json.loads(request.content))
        return send(http, request, **options)

    monkeypatch.setattr(httpx.Client, "send", recording)
    with plts.Client(service.url, key) as client:
        client.enrol("p", enrolled_at="2021-01-01", **given)
    assert sent == [{"participant_id": "p", "enrolled_at": "2021-01-01", **given}]


def test_retries_end():
    with (
        plts.Client(f"http://127.0.0.1:{free_port()}", "key", retry_seconds=0.2) as client,
        pytest.raises(plts.PltsError, match="No reply from"),
    ):
        client.allocate("007")


def test_a_local_service_is_reached_without_the_environments_proxy(service, new_trial, monkeypatch):
    trial = new_trial()
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    with plts.Client(service.url, trial.north.key, retry_seconds=0) as client:
        assert client.trial().id == trial.id
