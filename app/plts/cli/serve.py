"""`plts serve`."""

import os
import signal
import socket
import sys
import tempfile
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from plts.cli.options import DataDir
from plts.errors import Conflict

if TYPE_CHECKING:
    from plts.settings import Settings

_SECONDS_TO_FINISH = 20


def serve(
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535)] = 8000,
    workers: Annotated[int, Option(min=1, help="Worker processes.")] = 1,
    data_dir: DataDir = None,
) -> None:
    """Migrate the database, and serve the API and the console."""
    # The matrices are tiny: more threads would only take cores from other requests.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from plts.settings import load_settings

    settings = load_settings(data_dir)
    _require_free(host, port)

    import uvicorn

    from plts.api.logs import configure_logs
    from plts.store.capacity import fitting_pool_size
    from plts.store.database import Database
    from plts.store.location import database_url
    from plts.store.migrate import migrate

    configure_logs(settings.log_level)
    exit_cleanly_on_signals()
    with ExitStack() as stack:
        url = stack.enter_context(database_url(settings, serving=True))
        pool_size = fitting_pool_size(url, workers, settings.pool_size)
        with closing(Database(url)) as database:
            migrate(database)
        os.environ.update(
            PLTS_DATABASE_URL=url,
            PLTS_DATA_DIR=str(settings.data_dir),
            PLTS_ADMIN_KEY=_admin_key(settings),
            PLTS_POOL_SIZE=str(pool_size),
            PLTS_EMBEDDED="" if settings.database_url else "true",
        )
        if workers > 1:
            shared = stack.enter_context(tempfile.TemporaryDirectory(prefix="plts-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared
        address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        echo(f"Serving on {address} (console: /console, API reference: /docs). Ctrl-C stops.")
        uvicorn.run(
            "plts.server:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            ws="none",
            log_config=None,
            access_log=False,  # it would print query strings, and so participants' IDs
            server_header=False,
            proxy_headers=False,  # the application reads them itself
            timeout_graceful_shutdown=_SECONDS_TO_FINISH,
            timeout_worker_healthcheck=60,
        )


def exit_cleanly_on_signals() -> None:
    """Unwind on these as on Ctrl-C, so that whatever was started is stopped."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: sys.exit(0))


def _require_free(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError as error:
            raise Conflict(
                f"Cannot listen on {host}:{port}: {error.strerror}. Try another --port or --host."
            ) from None


def _admin_key(settings: "Settings") -> str:
    from plts.store.postgres_account import require_own

    key = settings.find_admin_key()
    if key is None:
        require_own(settings.data_dir)
        key = settings.make_admin_key()
        echo(f"The administrator's key, shown this once: {key}")
        echo(f"It is kept in {settings.admin_key_file}.")
    elif len(key) < 16:
        echo(
            "Warning: PLTS_ADMIN_KEY is short enough to guess. Use 16 characters or more.", err=True
        )
    return key
