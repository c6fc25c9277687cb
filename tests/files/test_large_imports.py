"""A large import works beside the sites, and is still all or nothing."""

import hashlib
import json
import random
from contextlib import closing
from datetime import date, timedelta

import pytest

from plts.contract.files import ImportOptions
from plts.errors import InvalidInput, Unauthenticated, Unavailable
from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.transfer import imports, staged_import
from tests.support.trials import ARMS, by_arm, enrol, infect, numbered, ok, refused, send_file

DESIGN = {"by_site": True, "follow_up_days": 40, "stopping": {"best_arm": True}}


def table(rows=1200):
    chance, lines = random.Random(0), ["id,site,arm,enrolled_at,infected_at,duplicate_of"]
    for number in range(rows):
        day = date(2021, 1, 1) + timedelta(chance.randrange(30))
        ill = day + timedelta(chance.randrange(1, 50)) if chance.random() < 0.1 else ""
        site, twin = chance.choice(["north", "south"]), "f-1100" if number == 3 else ""
        lines.append(f"f-{number},{site},{chance.choice(ARMS)},{day},{ill},{twin}")
    return "\n".join(lines) + "\n"


@pytest.fixture(scope="module")
def database(service):
    with closing(Database(service.database_url)) as database:
        yield database


@pytest.fixture
def importing(database, monkeypatch):
    """`importing(trial, text, module, name, meanwhile)`: import here, pausing after that call."""

    def run(trial, text, module, name, meanwhile, **options):
        real, calls = getattr(module, name), []

        def paused(*arguments):
            result = real(*arguments)
            calls.append(name)
            meanwhile(len(calls))
            return result

        monkeypatch.setattr(module, name, paused)
        caller = key_holder(database, hash_key(trial.statistician.key))
        return imports.import_file(database, caller, text.encode(), ImportOptions(**options)), len(
            calls
        )

    return run


def test_it_gives_what_small_imports_give_and_its_changes_are_audited(new_trial):
    whole, pieces = (new_trial(**DESIGN) for _ in range(2))
    header, *rows = table().splitlines()
    for trial in (whole, pieces):
        enrol(trial.north, ["f-7", "before"], "2021-01-01", allocate=False)
    rows[7] = "f-7,north,placebo,2021-01-01,2021-01-05,"
    text = "\n".join([header, *rows])
    rehearsed, done = (
        ok(send_file(whole.statistician, text, dry_run=dry)) for dry in (True, False)
    )
    assert rehearsed | {"dry_run": False, "preview": []} == done
    for part in (rows[600:], rows[:600]):
        ok(send_file(pieces.statistician, "\n".join([header, *part])))
    for trial in (whole, pieces):
        ok(
            trial.north.post(
                "/corrections", participant_id="f-7", retract="infection", reason="Lab"
            )
        )
        ok(trial.statistician.post("/looks"))
        trial.assert_verifies()
    for path in ("/posterior", "/progress", "/exports/spells.csv"):
        one, other = (trial.statistician.get(path) for trial in (whole, pieces))
        assert one.text == other.text if "csv" in path else close(one.json(), other.json())

    theirs = ok(whole.monitor.get("/audit", participant_id="f-7"))["entries"]
    assert [one["action"] for one in theirs] == ["enrol", "allocate", "report_infection", "correct"]
    assert theirs[1]["actor"] == "statistician office"
    assert "sealed" not in theirs[1]
    head = ""
    for change in map(json.loads, whole.monitor.get("/exports/imports.jsonl").text.splitlines()):
        names = ["number", "action", "participant_id", "old", "new", "sealed_hash", "reason"]
        head = hashlib.sha256(
            "\n".join([head, *(str(change[n] or "") for n in names)]).encode()
        ).hexdigest()
    [entry] = ok(whole.monitor.get("/audit", action="import"))["entries"]
    assert (entry["number"], entry["new"]["changes_hash"]) == (change["entry"], head)
    assert ok(send_file(whole.statistician, "\n".join([header, *rows[8:]])))["unchanged"] == 1192


def close(one, other):
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(close(one[key], other[key]) for key in one)
    if isinstance(one, list):
        return len(one) == len(other) and all(map(close, one, other))
    return one == (pytest.approx(other) if isinstance(other, float) else other)


@pytest.mark.parametrize("dry_run", [True, False])
def test_sites_and_safety_go_on_meanwhile(new_trial, importing, dry_run):
    """The calls are made while the import stands still, so any wait for it would be for ever."""
    trial = new_trial(blinded=True, **DESIGN)
    enrol(trial.north, ["ill", "other"])
    spare = ok(trial.service.admin.post(f"/trials/{trial.id}/keys", name="Spare", role="monitor"))

    def meanwhile(_):
        assert ok(trial.statistician.get("/progress"))["total"]["enrolled"] == 2
        enrol(trial.north, numbered("during", 3), "2021-01-20")
        infect(trial.north, ["other"], "2021-01-21")
        ok(trial.north.post("/unblindings", participant_id="ill", reason="Emergency"), 201)
        ok(trial.service.admin.request("DELETE", f"/trials/{trial.id}/keys/{spare['id']}"))
        ok(trial.set_status("pause"))

    text = table() + "ill,north,,,2021-01-09,\n"
    result, tries = importing(trial, text, imports, "_apply", meanwhile, dry_run=dry_run)

    assert (result.enrolled, tries) == (1200, 1)
    assert sum(by_arm(trial.posterior(), "enrolled")) == (5 if dry_run else 1205)
    trial.assert_verifies()


def test_a_site_that_writes_one_of_its_people_gives_way_and_holds_up_no_one(new_trial, importing):
    trial = new_trial()
    site = trial.north

    def meanwhile(_):
        refused(site.post("/enrollments", participant_id="f-0"), 503, "busy")
        enrol(site, ["someone else"])

    importing(trial, table(), imports, "_apply", meanwhile)
    trial.assert_verifies()


def test_a_record_changed_meanwhile_is_checked_again(new_trial, importing):
    trial = new_trial()
    enrol(trial.north, ["known"])

    def meanwhile(tries):
        if tries == 1:
            infect(trial.north, ["known"], "2021-01-05")

    with pytest.raises(InvalidInput, match="Row 1202: An infection is already recorded"):
        importing(trial, table() + "known,north,,,2021-01-09,\n", imports, "_apply", meanwhile)
    assert ok(trial.monitor.get("/progress"))["total"]["enrolled"] == 1
    trial.assert_verifies()


def test_it_gives_up_whole_if_the_design_keeps_changing(new_trial, importing):
    trial = new_trial()

    def meanwhile(tries):
        ok(trial.statistician.post("/amendments", burn_in=tries, reason="Test"), 201)

    with pytest.raises(Unavailable, match="Nothing was imported"):
        importing(trial, table(), imports, "_apply", meanwhile)
    assert ok(trial.monitor.get("/progress"))["total"]["enrolled"] == 0


@pytest.mark.parametrize(("day", "counts"), [("2021-06-01", 1), ("2021-01-02", 4)])
def test_risk_sets_are_counted_again_only_if_a_site_has_moved_them(
    new_trial, importing, day, counts
):
    trial = new_trial(**DESIGN)
    site = trial.north

    def meanwhile(count):
        if count < 4:  # the last count is made under the lock
            enrol(site, [f"during-{count}"], day)

    assert importing(trial, table(), staged_import, "_count_tables", meanwhile)[1] == counts
    trial.assert_verifies()


def once(action):
    return lambda tries: action() if tries == 1 else None


@pytest.mark.parametrize("by_key", [False, True])
def test_no_second_spelling_of_a_site_gets_in_meanwhile(new_trial, importing, by_key):
    trial = new_trial()
    office = trial.statistician
    action = once(
        lambda: trial.caller("site", "NORTH") if by_key else enrol(office, ["x"], site="NORTH")
    )
    with pytest.raises(InvalidInput, match="already has the site 'NORTH'"):
        importing(trial, table(), imports, "_apply", action)


def test_no_lookalike_id_gets_in_meanwhile(new_trial, importing):
    trial = new_trial(id_pattern="f-[0-9]+")
    site = trial.north
    with pytest.raises(InvalidInput, match="looks like f-007"):
        importing(trial, table(), imports, "_apply", once(lambda: enrol(site, ["f-007"])))


def test_two_records_do_not_become_each_others_duplicate(new_trial, importing):
    trial = new_trial()
    enrol(trial.north, ["one", "other"])
    mark = {"participant_id": "other", "exclude": "duplicate", "duplicate_of": "one", "reason": "x"}
    action = once(lambda: ok(trial.north.post("/corrections", mark)))
    with pytest.raises(InvalidInput, match="the one that stays"):
        importing(trial, table() + "one,north,,,,other\n", imports, "_apply", action)


def test_a_repeated_row_is_checked_again_after_a_correction_but_not_a_report(new_trial, importing):
    trial = new_trial()
    enrol(trial.north, ["known"])
    repeat = "known,north,,2021-01-01,,\n"
    report = once(lambda: infect(trial.north, ["known"], "2021-01-05"))
    assert importing(trial, table() + repeat, imports, "_apply", report)[1] == 1

    moved = {"participant_id": "known", "enrolled_at": "2021-01-02", "reason": "Slip"}
    action = once(lambda: ok(trial.north.post("/corrections", moved)))
    with pytest.raises(InvalidInput, match="already enrolled"):
        importing(trial, table().replace("f-", "g-") + repeat, imports, "_apply", action)


@pytest.mark.parametrize("whose", ["the trial", "the site"])
def test_a_limit_that_only_both_together_pass_is_warned_of_and_noticed(new_trial, importing, whose):
    trial, text = new_trial(**{"max_participants": 1201} if whose == "the trial" else {}), table()
    if whose == "the site":
        for name in ("north", "south"):
            cap = text.count(name) + 1
            ok(trial.statistician.post(f"/trials/{trial.id}/sites", name=name, cap=cap))
    site = trial.north

    result, _ = importing(trial, text, imports, "_apply", once(lambda: enrol(site, "abc")))

    assert sum(f"takes {whose} above" in one.message for one in result.warnings) == 2
    kinds = [one["kind"] for one in ok(trial.statistician.get("/notices"))["notices"]]
    assert kinds == ["trial_full" if whose == "the trial" else "site_full"]
    trial.assert_verifies()


def test_a_key_revoked_meanwhile_imports_nothing(new_trial, importing):
    trial = new_trial()
    admin, own = trial.service.admin, f"/trials/{trial.id}/keys"
    action = once(lambda: ok(admin.request("DELETE", f"{own}/{ok(admin.get(own))[0]['id']}")))
    with pytest.raises(Unauthenticated):
        importing(trial, table(), imports, "_apply", action)
    assert ok(trial.monitor.get("/progress"))["total"]["enrolled"] == 0


def test_an_arm_corrected_while_the_risk_sets_are_counted_is_in_them(new_trial, importing):
    trial = new_trial(**DESIGN)
    office = trial.statistician
    enrol(office, ["typed"], arm="placebo", site="north")
    change = {"participant_id": "typed", "allocated_arm": "vaccine_a", "reason": "Slip"}
    action = once(lambda: ok(office.post("/corrections", change)))
    importing(trial, table(), staged_import, "_count_tables", action)
    trial.assert_verifies()


def test_a_site_or_a_year_that_looks_like_a_slip_beside_the_imports_is_warned_of(
    new_trial, importing
):
    trial = new_trial()
    office = trial.statistician
    action = once(lambda: enrol(office, ["x"], "2012-01-01", site="nortth", arm="placebo"))
    result, _ = importing(trial, table(), imports, "_apply", action)
    assert {"site_looks_alike", "date_far_off"} <= {one.code for one in result.warnings}
