"""`plts demo`, at full size."""

import psutil
import pytest

from tests.support.commands import plts


@pytest.mark.slow
def test_the_demo_runs_verifies_and_leaves_nothing_behind(data_dir):
    data_dir.mkdir()

    done = plts("demo", TMPDIR=data_dir, PLTS_DATABASE_URL="postgresql:///not_for_the_demo")

    assert "60,000 allocations recomputed" in done.stdout
    assert "Equal randomisation would be expected to cost" in done.stdout
    assert done.stdout.splitlines()[-1].endswith("plts demo --open")
    assert list(data_dir.iterdir()) == []
    commands = [" ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"])]
    assert not [command for command in commands if str(data_dir) in command]
