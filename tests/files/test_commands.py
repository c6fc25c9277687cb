"""`plts import` and `plts export`."""

from tests.support.commands import plts

FILE = "Screening no;Enrolment date\n007;01/02/2021\n008;03/02/2021\n"


def test_import_then_export(new_trial, tmp_path):
    trial, path, saved = new_trial(), tmp_path / "list.txt", tmp_path / "out.csv"
    path.write_text(FILE, "utf-16")
    where = {"PLTS_URL": trial.service.url, "PLTS_KEY": trial.north.key}
    command = ("import", path, "--map", "participant_id=Screening no")

    assert "Set --date-order" in plts(*command, exits=2, **where).stderr
    assert "Imported: enrolled 2." in plts(*command, "--date-order", "dmy", **where).stdout

    plts("export", "participants", "--output", saved, **where)
    exported = saved.read_text()
    assert exported.splitlines()[1].startswith("007,north,,2021-02-01,")
    assert "statistician" in plts("export", "spells", "-o", saved, exits=2, **where).stderr
    assert saved.read_text() == exported
    assert set(tmp_path.iterdir()) == {path, saved}


def test_every_bad_row_is_printed(new_trial, tmp_path):
    trial, path = new_trial(), tmp_path / "list.csv"
    path.write_text("id,infected_at\n" + "".join(f"{n},2021-01-01\n" for n in range(60)))
    done = plts("import", path, "--url", trial.service.url, "--key", trial.north.key, exits=2)
    assert all(f"  Row {row}: Unknown participant" in done.stderr for row in range(2, 62))
