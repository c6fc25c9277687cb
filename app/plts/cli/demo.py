"""`plts demo`."""

import secrets
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option, echo

from plts.cli.replay import show_replay
from plts.cli.serve import exit_cleanly_on_signals
from plts.cli.verify import describe

if TYPE_CHECKING:
    from plts.simulation.replay.run import ReplayResult


def demo(
    data_dir: Annotated[
        Path | None, Option(help="Keep the demo's database here; by default it is deleted.")
    ] = None,
) -> None:
    """Start a service, replay the COVID trial through it, and verify every allocation.

    In a terminal it then keeps serving. No PLTS_* setting applies, so it touches no real trial.
    """
    from plts.cli.child import child_service, free_port
    from plts.client import Client

    exit_cleanly_on_signals()
    interactive = sys.stdin.isatty() and sys.stdout.isatty()
    admin_key = f"plts_admin_{secrets.token_urlsafe(32)}"
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="plts-demo-")))
        settings = {"PLTS_DATA_DIR": str(data_dir or scratch / "data"), "PLTS_ADMIN_KEY": admin_key}
        echo("Starting the service on an embedded Postgres...")
        port = free_port(8000 if interactive else 0)
        service = stack.enter_context(child_service(settings, scratch / "log", port=port))
        service.wait_until_ready()
        replayed = show_replay(service.url, admin_key)
        with Client(service.url, replayed.statistician_key) as statistician:
            verification = statistician.verify()
        echo(describe(verification))
        if not verification.ok:
            raise Exit(1)
        if interactive:
            echo(_invitation(service.url, replayed, admin_key))
            with suppress(KeyboardInterrupt):
                service.process.wait()


def _invitation(url: str, replayed: "ReplayResult", admin_key: str) -> str:
    return f"""
Still serving; Ctrl-C stops. Try:

  curl -H 'Authorization: Bearer {replayed.statistician_key}' {url}/posterior

For the trial's dashboard, open {url}/console and sign in with a key:

  statistician   {replayed.statistician_key}
  a site         {next(iter(replayed.site_keys.values()))}
  administrator  {admin_key}

The API's reference is at {url}/docs."""
