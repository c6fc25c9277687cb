"""The whole service, API and console, as each worker process builds it."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.process import BaseProcess

from fastapi import FastAPI

from plts.api.app import create_api
from plts.api.logs import configure_logs
from plts.api.service import Service
from plts.settings import load_settings
from plts.store.database import Database
from plts.store.old_primary import LatestPrimary
from plts.web.app import install_console

# Far above the longest statement of the largest import.
_SECONDS_FOR_A_STATEMENT = 300


def create_app() -> FastAPI:
    """`plts serve` has migrated the database and put its URL in the environment."""
    settings = load_settings()
    assert settings.database_url
    configure_logs(settings.log_level)
    # Python's default of 5 ms would let one long report delay each step of every allocation.
    sys.setswitchinterval(0.0005)
    if supervisor := multiprocessing.parent_process():
        threading.Thread(target=_end_with, args=(supervisor,), daemon=True).start()
    embedded = bool(os.environ.get("PLTS_EMBEDDED"))
    database = Database(
        settings.database_url.get_secret_value(),
        lock_timeout=settings.lock_timeout_seconds,
        pool_size=settings.pool_size,
        patience=_SECONDS_FOR_A_STATEMENT,
        disk=settings.data_dir if embedded else None,
        primary=None if embedded else LatestPrimary(settings.data_dir),
    )
    app = create_api(Service(settings, database))
    install_console(app)
    # Otherwise a long batch spends a seventh of its time on collections that walk every library.
    gc.freeze()
    gc.set_threshold(20_000)
    return app


def _end_with(supervisor: BaseProcess) -> None:
    """A worker that outlived a killed supervisor would keep the port from its successor."""
    supervisor.join()
    os.kill(os.getpid(), signal.SIGTERM)
