"""The manual's recipe for a new field, followed to the letter in a copy of the source."""

import shutil
from pathlib import Path

import pytest

from plts.cli.child import child_service
from tests.support.trials import ADMIN_KEY, Service, enrol, ok, refused, send_file

ROOT = Path(__file__).parents[2]
IN_REQUESTS = "    weight: Positive | None = None\n"
# The file, the line after which to add, and what to add.
STEPS = [
    (
        "app/plts/records/participant.py",
        "    ineligible: Annotated[bool, InFiles(), BASELINE] = False\n",
        "    weight: Annotated[int | None, InFiles(), BASELINE] = None\n",
    ),
    ("app/plts/contract/requests.py", "class NewEnrollment(AboutParticipant):\n", IN_REQUESTS),
    ("app/plts/contract/requests.py", '    """Name only what changes."""\n', IN_REQUESTS),
    (
        "app/plts/contract/replies.py",
        "class Participant(Enrollment):\n",
        "    weight: int | None = None\n",
    ),
]


@pytest.mark.slow
def test_a_field_declared_once_is_stored_audited_exported_and_imported(new_database, tmp_path):
    for folder in ("app", "migrations"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name, after, line in STEPS:
        text = (tmp_path / name).read_text()
        assert text.count(after) == 1
        (tmp_path / name).write_text(text.replace(after, after + line))
    with max((tmp_path / "migrations/versions").glob("*.py")).open("a") as migration:
        migration.write('    op.execute("ALTER TABLE participants ADD weight integer")\n')
    url = new_database()
    settings = {
        "PLTS_DATABASE_URL": url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PYTHONPATH": str(tmp_path / "app"),
    }
    with child_service(settings, tmp_path / "log") as child, Service(child.url, url) as service:
        child.wait_until_ready()
        trial, copy = service.new_trial(), service.new_trial()
        office = trial.statistician
        enrol(office, ["p"], weight=70)
        refused(office.post("/enrollments", participant_id="p", weight=71), 409, "weight", "70")
        ok(office.post("/corrections", participant_id="p", weight=72, reason="Slip"), 201)
        assert ok(office.get("/audit", action="correct"))["entries"][0]["new"]["weight"] == 72

        ok(send_file(copy.statistician, office.get("/exports/participants.csv").text))
        assert ok(copy.statistician.get("/participant", participant_id="p"))["weight"] == 72
        refused(send_file(office, "id,weight\np,heavy"), 422, "weight", "integer")

        trial.assert_verifies()
        trial.sql("UPDATE participants SET weight = 73 WHERE {own}")
        assert "differs from the trail in weight" in trial.verification()["mismatch"]
