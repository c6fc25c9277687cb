"""What a blinded role is told never depends on an arm, and a pharmacist is told no outcome."""

import csv
import itertools
import re

import httpx
import pytest

from plts import Client
from tests.support.trials import ARMS, enrol, infect, numbered, ok, refused, send_file, warned

RULES = {"efficacy_margin": 0.3, "settling_days": 0, "close": ["efficacy"]}
# Codes, hashes, keys' and trials' IDs, the clock's own times, and the service's log's length.
INCIDENTAL = re.compile(
    r"\b\w{4}-\w{4}-\w{4}\b|[0-9a-f]{16,}|t-[0-9a-f]{8}|(?!2021)\d{4}-\d\d-\d\dT[\d:.]+"
    r'|access_log[\\":]+\d+'
)


def blinded_history(trial):
    """Everything that the sites, the monitor and the administrator are told; and the arms."""
    north, office, told = trial.north, trial.statistician, []

    def hear(reply):
        told.append(
            (
                reply.request.url.path.replace(trial.id, ""),
                reply.status_code,
                INCIDENTAL.sub("*", reply.text),
            )
        )

    people = numbered("p", 24)
    hear(
        north.post(
            "/enrollments",
            [
                {"participant_id": who, "enrolled_at": "2021-01-01", "allocate": True}
                for who in people
            ],
        )
    )
    for who, day in zip(people, ("2021-01-01", "2021-01-03", "2021-01-09"), strict=False):
        hear(north.post("/infections", participant_id=who, infected_at=day))
    hear(north.post("/withdrawals", participant_id="p-3", withdrawn_at="2021-01-09", kind="died"))
    ok(office.post("/amendments", close_arms=["placebo"], reason="vaccine_a works"))
    hear(north.post("/enrollments", participant_id="late", enrolled_at="2021-01-15", allocate=True))
    hear(north.get("/participants", state="crossover_due"))
    for who in (*people, "late"):
        hear(north.post("/crossovers", participant_id=who, crossed_at="2021-01-20"))
    for who, day in zip(
        people[4:], itertools.cycle(("2021-01-20", "2021-01-22", "2021-01-28")), strict=False
    ):
        hear(north.post("/infections", participant_id=who, infected_at=day))
    for who in people[4:16]:
        hear(north.post("/corrections", participant_id=who, infected_at="2021-01-21", reason="Lab"))
        ok(office.post("/corrections", participant_id=who, infected_at="2021-01-23", reason="Lab"))
        # Whether the statistician's guess is right must not show in the trail.
        office.post("/enrollments", participant_id=who, arm="placebo")
    own = north.get("/exports/participants.csv")
    for dry_run in (True, False):
        hear(send_file(north, own.content, dry_run=dry_run))
    for path in (
        "/trial",
        "/participants",
        "/exports/participants.csv",
        f"/trials/{trial.id}/sites",
    ):
        hear(north.get(path))
        hear(trial.monitor.get(path))
    for path in ("/progress", "/exports/audit.jsonl", "/audit/head"):
        hear(trial.monitor.get(path))
    hear(trial.monitor.get("/audit", limit=1000))
    trial.assert_verifies()
    return told, [one["arm"] for one in ok(office.get("/allocations"))["allocations"][:24]]


@pytest.mark.parametrize("crossover", ["control", "closed_arms"])
def test_permuting_the_arms_changes_no_reply_to_a_blinded_role(new_trial, crossover):
    """Each trial has its own secret, so the same people are on other arms in each."""
    design = {"blinded": True, "onset_days": 3, "crossover": crossover, "stopping": RULES}
    new_trial().caller("monitor")  # so that the access log has begun before both
    (first, arms), (second, other_arms) = (blinded_history(new_trial(**design)) for _ in range(2))
    assert arms != other_arms
    for one, other in zip(first, second, strict=True):
        assert one == other
    heard = "".join(text for _, _, text in first)
    assert "may_not_count_after_crossover" in heard
    assert not re.search("placebo|vaccine_a", heard)


def test_the_statistician_is_told_what_counts_after_a_blinded_crossover(new_trial):
    trial = new_trial(blinded=True, onset_days=3)
    for arm in ARMS[:2]:
        enrol(trial.statistician, [arm], arm=arm, site="north")
    ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Test"))
    ok(
        trial.north.post(
            "/crossovers", [{"participant_id": who, "crossed_at": "2021-01-20"} for who in ARMS[:2]]
        )
    )
    reports = [{"participant_id": who, "infected_at": "2021-01-22"} for who in ARMS[:2]]
    assert [*map(warned, ok(trial.north.post("/infections", reports)))] == [
        ["may_not_count_after_crossover"]
    ] * 2
    assert [*map(warned, ok(trial.statistician.post("/infections", reports)))] == [
        ["not_counted_onset_wait"],
        [],
    ]


def test_a_pharmacist_sees_arms_and_no_outcome(new_trial):
    trial = new_trial(blinded=True)
    [made, _] = enrol(trial.north, ["ill", "dead"])
    ok(
        trial.north.post(
            "/infections", participant_id="ill", infected_at="2021-03-17", variant="gamma"
        )
    )
    ok(
        trial.north.post(
            "/withdrawals",
            participant_id="dead",
            withdrawn_at="2021-02-01",
            kind="died",
            reason="Covid",
        )
    )
    ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Test"))
    pharmacist, ill = trial.pharmacist, {"participant_id": "ill"}
    reads = [
        pharmacist.get("/participants"),
        pharmacist.get("/participant", **ill),
        pharmacist.get("/codes", code=made["code"]),
        pharmacist.get("/exports/participants.csv"),
        pharmacist.post("/unblindings", ill | {"reason": "Test"}),
        pharmacist.post("/corrections", ill | {"retract": "exclusion", "reason": "Test"}),
    ]
    assert all(reply.is_success and re.search("placebo|vaccine", reply.text) for reply in reads)
    assert ok(reads[1])["crossover_due"]
    for state in ("infected", "crossover_due"):
        refused(pharmacist.get("/participants", state=state), 403)

    def logged():
        return len(ok(trial.monitor.get("/audit", action="read_unblinded"))["entries"])

    for probe in (
        lambda: pharmacist.post("/infections", ill | {"infected_at": "2021-01-09"}),
        lambda: pharmacist.post(
            "/withdrawals", ill | {"withdrawn_at": "2021-01-09", "kind": "died"}
        ),
        lambda: pharmacist.post("/crossovers", ill | {"crossed_at": "2021-04-01"}),
        lambda: send_file(pharmacist, "id,withdrawn_at,withdrawal_kind\nill,2021-01-09,died"),
    ):
        before = logged()
        reads.append(probe())
        assert "needs_site_staff" in reads[-1].text
        assert logged() == before + 1
    refused(send_file(pharmacist, "id,withdrawn_at\nill,2021-01-09", dry_run=True), 403)
    for change in ({"retract": "infection"}, {"variant": "gamma"}):
        refused(pharmacist.post("/corrections", ill | change | {"reason": "Test"}), 403)
    # Beside an item that is sure to fail, asking about the infected and the well looks alike.
    enrol(trial.north, ["well"])
    for who, answers in (("ill", first := []), ("well", second := [])):
        batch = [
            {"participant_id": one, "withdrawn_at": "2021-01-09", "kind": "died"}
            for one in (who, "no one")
        ]
        answers.append(pharmacist.post("/withdrawals", batch).json())
        table = f"id,withdrawn_at,withdrawal_kind\n{who},2021-01-09,died\nno one,2021-01-09,died"
        answers.append(send_file(pharmacist, table).json())
    assert first == second
    assert not re.search("03-17|gamma|died|Covid", "".join(reply.text for reply in reads))
    open_label = new_trial()
    enrol(open_label.north, ["ill"])
    infect(open_label.north, ["ill"], "2021-03-17")
    assert "03-17" in open_label.pharmacist.get("/exports/participants.csv").text


def test_a_met_rule_waits_unseen_and_its_closing_names_no_one(new_trial, service):
    hasty = service.admin.post("/trials", id="hasty", arms=ARMS, blinded=True, stopping=RULES)
    assert "closing_is_visible" in warned(ok(hasty))
    trial = new_trial(blinded=True, stopping=RULES | {"confirm": True})
    office = trial.statistician
    for arm in ARMS:
        enrol(office, numbered(arm, 100), arm=arm)
    infect(office, numbered("placebo", 60), "2021-01-09")
    enrol(trial.north, numbered("next", 30), "2021-01-20")

    status = ok(office.get("/analysis"))["stopping"]
    assert (status["awaiting_confirmation"], status["closed_arms"]) == (["placebo"], [])
    assert not ok(trial.north.get("/trial"))["crossover_open"]
    assert ok(trial.monitor.get("/audit", action="amend"))["entries"] == []

    ok(office.post("/amendments", close_arms=["placebo"], reason="Efficacy was shown"))
    assert ok(office.get("/analysis"))["stopping"]["awaiting_confirmation"] == []
    [blind] = ok(trial.monitor.get("/audit", action="amend"))["entries"]
    assert (blind["actor"], blind["role"], blind["key_id"], blind["reason"]) == (
        "withheld",
        "withheld",
        None,
        None,
    )
    by_name = {"action": "amend", "actor": "statistician office"}
    assert ok(trial.monitor.get("/audit", **by_name))["entries"] == []
    [seen] = ok(office.get("/audit", **by_name))["entries"]
    assert (seen["actor"], seen["reason"]) == ("statistician office", "Efficacy was shown")
    trial.assert_verifies()


def test_an_unblinding_is_marked_and_a_retry_is_logged_once(new_trial, monkeypatch):
    trial = new_trial(blinded=True)
    enrol(trial.north, "ab")
    send, lost = httpx.Client.send, []

    def lose_the_first_reply(self, request, **options):
        response = send(self, request, **options)
        if request.url.path == "/unblindings" and not lost:
            lost.append(response)
            raise httpx.ReadError("lost")
        return response

    monkeypatch.setattr(httpx.Client, "send", lose_the_first_reply)
    with Client(trial.service.url, trial.north.key) as client:
        shown = client.unblind("a", reason="Anaphylaxis")
        assert len(ok(trial.monitor.get("/audit", action="unblind"))["entries"]) == len(lost) == 1
        assert client.unblind("a", reason="Anaphylaxis") == shown
        assert len(ok(trial.monitor.get("/audit", action="unblind"))["entries"]) == 2
        [listed] = client.participants(state="unblinded")
    assert (listed.unblinded_at, listed.allocation.arm) == (shown.unblinded_at, None)
    assert [one["participant_id"] for one in ok(trial.monitor.get("/progress"))["unblinded"]] == [
        "a"
    ]
    rows = csv.DictReader(trial.monitor.get("/exports/participants.csv").text.splitlines())
    assert [bool(row["unblinded_at"]) for row in rows] == [True, False]
    trial.assert_verifies()


@pytest.mark.parametrize("blinded", [False, True])
def test_only_those_randomised_before_the_closing_are_due(new_trial, blinded):
    trial = new_trial(blinded=blinded, policy="rct", follow_up_days=60)
    early = {
        one["participant_id"]: one["arm"] for one in enrol(trial.pharmacist, numbered("p", 40))
    }
    enrol(trial.south, ["elsewhere"])
    infect(trial.north, ["p-0"], "2021-01-05")
    ok(trial.north.post("/withdrawals", participant_id="p-1", withdrawn_at="2021-01-05"))

    def due():
        with Client(trial.service.url, trial.north.key) as client:
            return [one.participant_id for one in client.participants(state="crossover_due")]

    assert due() == []
    ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Test"))
    enrol(trial.north, ["late"], "2021-01-10")
    expected = sorted(who for who in list(early)[2:] if blinded or early[who] == "placebo")
    assert due() == expected
    assert (
        len(ok(trial.north.get("/participants", state="crossover_due", limit=1))["participants"])
        == 1
    )
    late = trial.north.post("/crossovers", participant_id="late", crossed_at="2021-01-20")
    assert refused(late, 409)["code"] == "not_due_for_crossover"
    ended = trial.north.post("/crossovers", participant_id=expected[0], crossed_at="2021-06-01")
    assert refused(ended, 409)["code"] == "crossover_after_follow_up"
    ok(
        trial.north.post(
            "/crossovers", [{"participant_id": who, "crossed_at": "2021-01-20"} for who in expected]
        )
    )
    assert due() == []
