"""`plts demo`."""

import secrets
import sys
import tempfile
import webbrowser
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
    open_console: Annotated[
        bool, Option("--open", help="Keep serving, and open the trial's console in a browser.")
    ] = False,
) -> None:
    """Start a service, replay the COVID trial through it, and verify every allocation.

    With --open, or in a terminal, it then keeps serving.

    No PLTS_* setting applies, so it touches no real trial.
    """
    from plts.cli.child import child_service, free_port
    from plts.client import Client

    exit_cleanly_on_signals()
    keep_serving = open_console or (sys.stdin.isatty() and sys.stdout.isatty())
    admin_key = f"plts_admin_{secrets.token_urlsafe(32)}"
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="plts-demo-")))
        settings = {"PLTS_DATA_DIR": str(data_dir or scratch / "data"), "PLTS_ADMIN_KEY": admin_key}
        echo("Starting the service on an embedded Postgres...")
        port = free_port(8000 if keep_serving else 0)
        service = stack.enter_context(child_service(settings, scratch / "log", port=port))
        service.wait_until_ready()
        replayed = show_replay(service.url, admin_key)
        with Client(service.url, replayed.statistician_key) as statistician:
            verification = statistician.verify()
        echo(describe(verification))
        if not verification.ok:
            raise Exit(1)
        if keep_serving:
            echo(_invitation(service.url, replayed, admin_key))
        with suppress(KeyboardInterrupt):
            if open_console:
                _open_in_browser(f"{service.url}/console/results")
            else:
                echo("\nTo keep the demo running and open it in the console: plts demo --open")
            if keep_serving:
                service.process.wait()


def _open_in_browser(address: str) -> None:
    # The key stays out of the address, which the browser's history would keep.
    echo(f"\nOpening {address}. Sign in with the statistician's key, above.")
    if not webbrowser.open(address):
        echo("No browser could be started here: open that address yourself.")


def _invitation(url: str, replayed: "ReplayResult", admin_key: str) -> str:
    return f"""
Still serving; Ctrl-C stops. Try:

  curl -H 'Authorization: Bearer {replayed.statistician_key}' {url}/posterior

For the trial's dashboard, open {url}/console and sign in with a key:

  statistician   {replayed.statistician_key}
  a site         {next(iter(replayed.site_keys.values()))}
  administrator  {admin_key}

The API's reference is at {url}/docs."""
