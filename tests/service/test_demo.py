"""`plts demo`."""

from functools import partial

import httpx
import psutil
import pytest

from plts.cli import demo
from tests.support.commands import plts


def test_open_shows_the_console_of_a_demo_that_is_still_serving(data_dir, monkeypatch, capsys):
    small = {"participants": 24, "days": 2, "hazard": 0.3, "ve": {"placebo": 0, "vaccine": 0.9}}
    pages = []

    def browse_and_interrupt(address):
        pages.append(httpx.get(address, follow_redirects=True, trust_env=False, timeout=60))
        raise KeyboardInterrupt

    monkeypatch.setattr(demo, "show_replay", partial(demo.show_replay, scenario=small))
    monkeypatch.setattr(demo, "exit_cleanly_on_signals", lambda: None)
    monkeypatch.setattr(demo.webbrowser, "open", browse_and_interrupt)

    demo.demo(data_dir, open_console=True)

    assert [(page.status_code, page.url.path) for page in pages] == [(200, "/console/sign-in")]
    assert "Sign in with the statistician's key" in capsys.readouterr().out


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
