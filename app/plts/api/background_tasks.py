"""What each worker does between requests: watching the database, daily looks and the like."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from plts.api.service import Service
from plts.errors import Unavailable
from plts.store.people import forget_old_guesses
from plts.trials.allocation.looks import take_due_looks
from plts.trials.operator_unblinding import log_waiting
from plts.trials.recovery import notice_failover

log = logging.getLogger(__name__)


def start_background_tasks(service: Service) -> list["asyncio.Task[None]"]:
    database = service.database

    warned_of: set[Path] = set()

    def log_unblindings() -> None:
        for path, why in log_waiting(database, service.settings.data_dir)[1].items():
            if path not in warned_of:
                warned_of.add(path)
                log.error("The unblinding in %s cannot be logged yet: %s", path, why.code)

    def watch_database() -> None:
        if notice_failover(database, lossless=service.settings.lossless_failover):
            log.error("The database is on a new timeline, so each trial is paused for recovery")
        database.require_standby()

    tasks: list[tuple[str, float, Callable[[], Awaitable[object]]]] = [
        ("watching the database", 1, partial(service.in_thread, watch_database)),
        ("logging operators' unblindings", 10, partial(service.in_thread, log_unblindings)),
        ("the daily looks", 300, partial(service.in_thread, partial(take_due_looks, database))),
        ("tidying", 3600, partial(service.in_thread, partial(database.ask, forget_old_guesses))),
        ("noting who has called", 30, service.store_uses),
    ]
    return [asyncio.create_task(_repeat(*task)) for task in tasks]


async def _repeat(name: str, seconds: float, task: Callable[[], Awaitable[object]]) -> None:
    while True:
        try:
            await task()
        except Unavailable:
            pass  # the database has logged the cause
        except Exception:
            log.exception("A failure in %s, which will be tried again", name)
        await asyncio.sleep(seconds)
