"""Telling why the database failed: a refusal for the caller, and a cause for the log."""

import logging
import shutil
import time
from contextlib import suppress
from pathlib import Path

from sqlalchemy import exc

from plts.errors import PltsError
from plts.refusals.requests import RequestRefusal

READ_ONLY = "25006"
_DISK_FULL = "53100"
_LOCK_NOT_AVAILABLE = "55P03"
# Connections, resources, shutdowns and files. The text of any other class may quote a record.
_QUOTABLE = ("08", "28", "53", "57", "58", READ_ONLY)
_WAL_SEGMENT_BYTES = 2**24
_SECONDS_BETWEEN_LINES = 10
_SECONDS_STILL_FULL = 2

log = logging.getLogger(__name__)


def sqlstate(error: exc.DBAPIError) -> str:
    return getattr(error.orig, "sqlstate", None) or ""


class Failures:
    """`disk` is the embedded server's. Without room for its log that stops, and cannot say why."""

    def __init__(self, disk: Path | None = None) -> None:
        self._disk = disk
        self._full_until = 0.0
        self._quiet_until: dict[tuple[str, str], float] = {}

    def refusal(self, error: exc.DBAPIError) -> PltsError | None:
        """None for an error that is not the database's own trouble."""
        state = sqlstate(error)
        lost = isinstance(error, exc.OperationalError) or error.connection_invalidated
        if state == _LOCK_NOT_AVAILABLE:
            return RequestRefusal.trial_busy()
        if state == READ_ONLY:
            kind = RequestRefusal.database_read_only
        elif state == _DISK_FULL or (lost and self._disk_is_full()):
            kind = RequestRefusal.database_full
            self._full_until = time.monotonic() + _SECONDS_STILL_FULL
        elif lost:
            kind = RequestRefusal.database_unreachable
        else:
            return None
        quotable = not state or state.startswith(_QUOTABLE)
        cause = str(error.orig).partition("\n")[0] if quotable else type(error.orig).__name__
        return self._logged(kind, cause, state)

    def no_connection(self) -> PltsError:
        return self._logged(RequestRefusal.service_busy, "every connection of a pool is in use")

    def standby_away(self) -> PltsError:
        return self._logged(RequestRefusal.standby_away, "its synchronous standby does not answer")

    def require_room(self) -> None:
        if self._disk_is_full():
            raise self._logged(RequestRefusal.database_full, f"under 16 MiB free in {self._disk}")
        if time.monotonic() < self._full_until:
            raise RequestRefusal.database_full()

    def _disk_is_full(self) -> bool:
        with suppress(OSError):
            if self._disk:
                return shutil.disk_usage(self._disk).free < _WAL_SEGMENT_BYTES
        return False

    def _logged(self, kind: RequestRefusal, cause: str, state: str = "") -> PltsError:
        # An outage fails every request, and the log may share the disk that is full.
        if (now := time.monotonic()) >= self._quiet_until.get((kind.name, state), 0):
            self._quiet_until[kind.name, state] = now + _SECONDS_BETWEEN_LINES
            fields = {"code": kind.name, "sqlstate": state or None, "cause": cause}
            log.error("The database failed: %s", cause, extra={"fields": fields})
        return kind()
