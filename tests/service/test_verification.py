"""The audit chain, and verification against changes made straight in SQL."""

import hashlib
import json
from functools import partial

import psycopg
import pytest

from tests.support.commands import plts
from tests.support.trials import ARMS, enrol, infect, numbered, ok, send_file


@pytest.fixture
def trial(new_trial):
    trial = new_trial(policy="plts")
    enrol(trial.north, numbered("early", 30))
    infect(trial.north, numbered("early", 4), "2021-01-05")
    enrol(trial.north, numbered("late", 10), "2021-01-06")
    slip = {"participant_id": "early-0", "infected_at": "2021-01-03", "reason": "Slip"}
    ok(trial.north.post("/corrections", slip), 201)
    enrol(trial.north, numbered("last", 5), "2021-01-07")
    assert trial.assert_verifies()["allocations"] == 45
    return trial


def exported(caller):
    return [json.loads(line) for line in caller.get("/exports/audit.jsonl").text.splitlines()]


def link(previous, entry):
    """The chain's rule, as the manual gives it."""
    names = "number at actor role key_id action participant_id old new sealed_hash reason"
    text = "\n".join([previous, *(str(entry[name] or "") for name in names.split())])
    return hashlib.sha256(text.encode()).hexdigest()


def rehash(trial):
    """Hide a change as someone with the database could: compute the whole chain afresh."""
    head = ""
    for entry in exported(trial.statistician):
        head = link(head, entry)
        if head != entry["hash"]:
            change = (
                f"UPDATE audit SET hash = '{head}' WHERE number = {entry['number']} AND {{own}}"
            )
            trial.sql(change, as_superuser=True)
    trial.sql(f"UPDATE trials SET head = '{head}', last_entry = {entry['number']} WHERE {{own}}")


def test_a_monitor_can_check_the_exported_chain(trial):
    head = ""
    for entry in exported(trial.monitor):
        head = link(head, entry)
        assert (entry["hash"], "sealed" in entry) == (head, False)
    published = ok(trial.monitor.get("/audit/head"))
    assert published["head"] == f"{entry['number']}:{head}"
    [(secret,)] = trial.sql("SELECT secret FROM trials WHERE {own}")
    assert published["secret_hash"] == hashlib.sha256(secret).hexdigest()


def test_text_cannot_move_between_fields_under_the_same_hash(trial):
    assert trial.monitor
    reason = "Slip\n{}\n\nChecked \u2028 twice"
    ok(trial.north.post("/corrections", participant_id="early-1", variant="b", reason=reason))
    change = {"name": "north"}
    for cap, why in ((500, "First"), (600, "a\n\nb")):
        ok(
            trial.service.admin.post(
                f"/trials/{trial.id}/site-changes", change | {"cap": cap, "reason": why}
            )
        )
    *_, corrected, before, capped = (x for x in exported(trial.monitor) if x["reason"])
    assert corrected["reason"] == reason
    trial.assert_verifies()

    trial.sql(
        "UPDATE audit SET old = old || chr(10) || new || chr(10), new = 'a', reason = 'b' "
        f"WHERE number = {capped['number']} AND {{own}}",
        as_superuser=True,
    )

    assert link(before["hash"], exported(trial.monitor)[capped["number"] - 1]) == capped["hash"]
    assert "line feed" in trial.verification()["mismatch"]


def test_any_answer_that_depends_on_an_arm_is_a_logged_read(new_trial):
    trial = new_trial(blinded=True)
    office, ids = trial.statistician, numbered("p", 3)
    [made, *_] = enrol(trial.north, ids)
    ok(office.post("/amendments", close_arms=["placebo"], reason="Test"))
    ok(trial.north.post("/crossovers", participant_id="p-0", crossed_at="2021-01-09"))

    def reads():
        return ok(trial.monitor.get("/audit", action="read_unblinded"))["entries"]

    for arm in ARMS:
        guesses = "id,arm\n" + "".join(f"{who},{arm}\n" for who in ids)
        for probe in (
            partial(send_file, office, guesses, dry_run=True),
            partial(send_file, office, guesses),
            partial(send_file, office, guesses + "".join(f"x{n},{arm}\n" for n in range(1000))),
            partial(office.post, "/enrollments", participant_id="p-0", arm=arm),
            partial(office.post, "/enrollments", participant_id="p-0", arm=arm, code=made["code"]),
            partial(office.post, "/crossovers", [{"participant_id": "p-0", "arm": arm}]),
        ):
            before = len(reads())
            probe()
            [entry] = reads()[before:]
            assert "p-0" in entry["new"].get("participants", [entry["participant_id"]])
    trial.assert_verifies()


def test_the_trail_is_paged_and_filtered(trial):
    def numbers(**query):
        return [entry["number"] for entry in ok(trial.monitor.get("/audit", **query))["entries"]]

    assert numbers(after=2, limit=3) == [3, 4, 5]
    assert numbers(after=4, newest_first=True) == [3, 2, 1]
    assert len(numbers(participant_id="early-0")) == 3
    assert len(numbers(action="report_infection", actor="site north")) == 4
    assert numbers(until="2021-01-01") == numbers(since="2199-01-01") == []


@pytest.mark.parametrize("table", ["audit", "allocations", "fits", "designs"])
def test_the_database_refuses_to_change_history(trial, table):
    for statement in ("UPDATE {} SET trial = trial", "DELETE FROM {}", "TRUNCATE {}"):
        with pytest.raises(psycopg.errors.RaiseException, match="does not allow"):
            trial.sql(statement.format(table))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            "UPDATE allocations SET arm = (arm + 1) % 3 WHERE sequence IN (33, 40)",
            "33): the stored",
        ),
        ("DELETE FROM allocations WHERE sequence = 45", "allocation is missing"),
        (
            "UPDATE infections SET infected_at = '2021-01-04' WHERE participant_id = 'early-2'",
            "y-2)",
        ),
        ("DELETE FROM infections WHERE participant_id = 'early-1'", "in infections"),
        ("UPDATE participants SET site = 'west' WHERE participant_id = 'late-3'", "in site"),
        ("UPDATE audit SET actor = 'someone else' WHERE number = 12", "entry 12 "),
        ("UPDATE audit SET new = 'nonsense \"infections\":' WHERE action = 'correct'", "its hash"),
        ("UPDATE audit SET at = at - interval '1 day' WHERE number = 1", "entry 1 "),
        ("DELETE FROM audit WHERE number = 12", "entry 12 is missing"),
        ("DELETE FROM audit WHERE number > 50", "the trail ends at entry 50"),
        ("UPDATE fits SET fit = replace(fit, '\"events\":4', '\"events\":5') WHERE true", "fit"),
        ("UPDATE trials SET secret = 'chosen' WHERE true", "secret"),
        ("UPDATE trials SET design = replace(design, 'plts', 'rct') WHERE true", "stored design"),
        ("UPDATE trials SET status = 'closed' WHERE true", "status"),
        ("UPDATE keys SET role = 'pharmacist' WHERE role = 'site'", "keys"),
        ("UPDATE risk_tables SET cells = set_byte(cells, 16, 99) WHERE true", "risk sets"),
        (
            "INSERT INTO participants (trial, participant_id, enrolled_at, likeness) "
            "SELECT trial, 'ghost', now(), 0 FROM trials WHERE true",
            "ts",
        ),
    ],
)
def test_a_change_in_sql_is_caught_and_named(trial, change, words):
    assert trial.sql(f"{change} AND {{own}}", as_superuser=True) > 0

    result = trial.verification()

    assert not result["ok"]
    assert words in result["mismatch"]


def test_a_chosen_arm_is_caught_even_under_a_rebuilt_chain(trial):
    [(arm,)] = trial.sql("SELECT arm FROM allocations WHERE sequence = 45 AND {own}")
    other = (arm + 1) % 3
    for change in (
        f"UPDATE allocations SET arm = {other} WHERE sequence = 45",
        f"UPDATE audit SET sealed = replace(sealed, '\"arm\":{arm}', '\"arm\":{other}') "
        "WHERE participant_id = 'last-4'",
    ):
        trial.sql(f"{change} AND {{own}}", as_superuser=True)
    rehash(trial)

    assert "allocation 45): its arm does not follow" in trial.verification()["mismatch"]


@pytest.mark.parametrize(("nudge", "sound"), [(1e-12, True), (1e-4, False)])
def test_only_last_digits_of_probabilities_may_differ(trial, nudge, sound):
    [(sealed,)] = trial.sql("SELECT sealed FROM audit WHERE participant_id = 'last-4' AND {own}")
    content = json.loads(sealed)
    shares = content["allocation"]["probabilities"]
    shares[2] += nudge
    for change in (
        f"UPDATE allocations SET probabilities[3] = {shares[2]!r} WHERE sequence = 45",
        f"UPDATE audit SET sealed = '{json.dumps(content)}' WHERE participant_id = 'last-4'",
    ):
        trial.sql(f"{change} AND {{own}}", as_superuser=True)
    rehash(trial)

    assert trial.verification()["ok"] is sound


def test_a_lodged_head_shows_a_rewrite_and_a_truncation(trial):
    ok(trial.monitor.get("/trial"))
    infect(trial.north, ["late-0"], "2021-01-09")
    lodged = ok(trial.monitor.get("/audit/head"))["head"]
    number, _, digest = lodged.partition(":")
    assert trial.verification(head=lodged)["ok"]
    assert "before the lodged" in trial.verification(head=f"{int(number) + 1}:{digest}")["mismatch"]

    trial.sql("UPDATE audit SET reason = 'x' WHERE action = 'correct' AND {own}", as_superuser=True)
    rehash(trial)

    assert trial.verification()["ok"]
    assert "rewritten" in trial.verification(head=lodged)["mismatch"]


@pytest.mark.slow
def test_the_command_exits_one_on_a_mismatch(service, trial):
    where = {"PLTS_DATABASE_URL": service.database_url}
    assert "45 allocations" in plts("verify", trial.id, **where).stdout
    trial.sql("UPDATE allocations SET draw = 0.5 WHERE sequence = 7 AND {own}", as_superuser=True)
    assert "allocation 7" in plts("verify", trial.id, exits=1, **where).stdout
    assert "Unknown trial" in plts("verify", "typo", exits=2, **where).stderr
