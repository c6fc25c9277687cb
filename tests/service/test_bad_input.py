"""Bad input gets a 4xx that names the cause, and writes nothing."""

import json

import pytest

from plts.contract.values import MAX_BATCH, MAX_BODY_BYTES
from tests.support.trials import ARMS, enrol, infect, ok, refused

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def trial(service):
    trial = service.new_trial(clock="live")
    enrol(trial.north, ["ill", "gone", "well"], "2021-02-01")
    infect(trial.north, ["ill"], "2021-03-01")
    ok(
        trial.north.post(
            "/withdrawals", participant_id="gone", withdrawn_at="2021-03-01", kind="died"
        )
    )
    ok(trial.north.post("/enrollments", participant_id="left", enrolled_at="2021-02-01"))
    ok(trial.north.post("/withdrawals", participant_id="left", withdrawn_at="2021-02-02"))
    return trial


@pytest.fixture(autouse=True)
def nothing_is_written(trial):
    state = "SELECT head, (SELECT count(*) FROM participants WHERE {own}) FROM trials WHERE {own}"
    before = trial.sql(state)
    yield
    assert trial.sql(state) == before


@pytest.mark.parametrize(
    ("path", "who", "fields", "status", "field", "words"),
    [
        ("/infections", "nobody", {"infected_at": "2021-03-01"}, 404, "participant_id", "enrol"),
        ("/infections", "well", {"infected_at": "2021-01-31"}, 422, "infected_at", "before the en"),
        ("/infections", "gone", {"infected_at": "2021-03-02"}, 422, "infected_at", "after the dea"),
        ("/infections", "well", {"infected_at": "2199-01-01"}, 422, "infected_at", "future"),
        ("/infections", "ill", {"infected_at": "2021-03-02"}, 409, "infected_at", "already"),
        (
            "/infections",
            "ill",
            {"infected_at": "2021-03-01", "variant": "x"},
            409,
            "variant",
            "alr",
        ),
        ("/infections", "well", {"infected_at": "01/03/2021"}, 422, "infected_at", "2021-03-01"),
        ("/infections", "well", {"infected_at": "2021-02-30"}, 422, "infected_at", "range"),
        ("/infections", "well", {"infected_at": 20210301}, 422, "infected_at", "must be a date"),
        ("/infections", "well", {"infected_at": "0001-01-01"}, 422, "infected_at", "1900"),
        ("/infections", "well", {"infected_at": float("nan")}, 422, "infected_at", "must be"),
        ("/infections", "well", {}, 422, "infected_at", "is needed"),
        (
            "/withdrawals",
            "ill",
            {"withdrawn_at": "2021-02-15", "kind": "died"},
            422,
            "withdrawn_at",
            "infection",
        ),
        ("/withdrawals", "well", {"withdrawn_at": "2021-01-01"}, 422, "withdrawn_at", "before"),
        ("/withdrawals", "gone", {"withdrawn_at": "2021-03-05"}, 409, "withdrawn_at", "already"),
        (
            "/withdrawals",
            "well",
            {"withdrawn_at": "2021-03-05", "reason": "\0"},
            422,
            "reason",
            "NUL",
        ),
        ("/enrollments", "well", {"enrolled_at": "2021-02-02"}, 409, "enrolled_at", "already"),
        ("/enrollments", "new", {"enrolled_at": "2199-01-01"}, 422, "enrolled_at", "future"),
        ("/enrollments", "new", {"site": "south"}, 403, "site", "north"),
        ("/enrollments", "new", {"alocate": True}, 422, "alocate", "not a known field"),
        ("/enrollments", "new", {"allocate": "yes"}, 422, "allocate", "boolean"),
        ("/enrollments", "left", {"allocate": True}, 409, "participant_id", "withdrawn"),
        ("/enrollments", "a\0b", {}, 422, "participant_id", "NUL"),
        ("/enrollments", "\ud800", {}, 422, "participant_id", "Unicode"),
        ("/enrollments", "well ", {}, 422, "participant_id", "white space"),
        ("/enrollments", "", {}, 422, "participant_id", "empty"),
        ("/enrollments", "x" * 129, {}, 422, "participant_id", "128"),
        ("/enrollments", 7, {}, 422, "participant_id", "string"),
        ("/corrections", "ill", {"retract": "infection"}, 422, "reason", "is needed"),
        ("/corrections", "ill", {"retract": "infection", "reason": " "}, 422, "reason", "blank"),
    ],
)
def test_a_bad_record(trial, path, who, fields, status, field, words):
    body = json.dumps({"participant_id": who, **fields})
    problem = refused(trial.north.request("POST", path, JSON, content=body), status, words)
    assert problem["errors"][0]["field"] == field


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        (b'{"participant_id": ', 400, "not valid JSON"),
        (b'{"participant_id": "\xff"}', 400, "UTF-8"),
        (b"[" * 100_000, 400, "JSON"),
        (b"", 422, "is needed"),
        (b"[]", 422, "at least 1"),
        (b"3", 422, "JSON object"),
        (b'{"participant_id": "a", "\\ud800": 1}', 422, ""),
        (json.dumps([{"participant_id": "a"}] * (MAX_BATCH + 1)).encode(), 413, "10,000"),
        (b" " * (MAX_BODY_BYTES + 1), 413, "10 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body(trial, content, status, words):
    refused(trial.north.request("POST", "/enrollments", JSON, content=content), status, words)


def test_a_body_of_unstated_length_is_limited_too(trial):
    chunks = (b" " * 2**20 for _ in range(11))
    refused(trial.north.request("POST", "/enrollments", JSON, content=chunks), 413, "10 MiB")


def test_json_sent_as_a_form_is_told_the_content_type(trial):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    sent = trial.north.request("POST", "/enrollments", form, content='{"participant_id": "a"}')
    refused(sent, 422, "Content-Type: application/json")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("", "is needed"),
        ("participant_id=%00", "NUL"),
        ("participant_id=well&site=north", "Unknown query parameter"),
        ("participant_id=well&participant_id=ill", "twice"),
    ],
)
def test_a_bad_query(trial, query, words):
    refused(trial.north.request("GET", f"/allocate?{query}"), 422, words)


def test_a_batch_is_all_or_nothing_and_lists_each_refusal(trial):
    batch = [
        {"participant_id": "fresh", "allocate": True},
        {"participant_id": "well", "enrolled_at": "2021-02-09"},
        {"participant_id": "fresh", "enrolled_at": "2021-02-09"},
    ]
    problem = refused(trial.north.post("/enrollments", batch), 409, "Nothing was written")
    assert [fault["index"] for fault in problem["errors"]] == [1, 2]


def test_a_malformed_item_is_named_by_its_index(trial):
    problem = refused(
        trial.north.post("/enrollments", [{"participant_id": "a"}, {}]), 422, "Item 1"
    )
    assert problem["errors"] == [
        {
            "code": "missing_field",
            "message": "participant_id is needed.",
            "field": "participant_id",
            "index": 1,
        }
    ]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"arms": ["placebo"]}, "at least 2"),
        ({"arms": ["a", "A"]}, "twice"),
        ({"beta": float("nan")}, "finite"),
        ({"prior_sd": float("inf")}, "finite"),
        ({"timezone": "Mars/Olympus"}, "time zone"),
        ({"min_probability": 0.34}, "lower one"),
        ({"min_probability": 0.2, "control_share": 0.7}, "lower one"),
        ({"min_probability": 0.2, "control_share": 0.1}, "at least min_probability"),
        ({"arm_cap": 10, "burn_in": 31}, "burn_in"),
        ({"arm_cap": {"other": 5}}, "not in arms"),
        ({"site_arms": {"north": ["placebo"]}}, "two arms"),
        ({"stopping": {}}, "names no rule"),
        ({"stopping": {"best_arm": True, "close": ["futility"]}}, "not set"),
        ({"id": "../etc"}, "id"),
    ],
)
def test_an_impossible_design(service, fields, words):
    body = json.dumps({"id": "refused", "arms": ARMS, **fields})
    refused(service.admin.request("POST", "/trials", JSON, content=body), 422, words)
    assert "refused" not in [one["id"] for one in ok(service.admin.get("/trials"))]


def test_a_trial_is_created_once(service, trial):
    same = {"id": trial.id, "arms": ARMS}
    repeated = ok(service.admin.post("/trials", same), 200)
    assert repeated["secret_hash"] == ok(trial.north.get("/trial"))["secret_hash"]
    refused(service.admin.post("/trials", same | {"policy": "rct"}), 409, "another design")
