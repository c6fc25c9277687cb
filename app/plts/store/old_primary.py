"""Refusing a primary that has come back after its standby was promoted."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import psycopg

from plts.store.server import TIMELINE

_WHICH_SERVER = f"SELECT system_identifier, {TIMELINE} FROM pg_control_system()"
_FILE = "timeline"


class NewestTimeline:
    """Kept outside the database, since an old primary knows nothing of its successor."""

    def __init__(self, data_dir: Path) -> None:
        self._file = data_dir / _FILE
        self._newest: dict[int, int] = {}  # by cluster

    def require(self, connection: psycopg.Connection[Any]) -> None:
        """Refuse a new connection to an earlier timeline than any that has been seen."""
        [(cluster, present)] = connection.execute(_WHICH_SERVER).fetchall()
        if present is None:  # a standby
            return
        noted = self._noted(cluster)
        newest = self._newest[cluster] = max(present, noted, self._newest.get(cluster, 0))
        if present < newest:
            raise psycopg.OperationalError(
                f"this is an old primary, on timeline {present}, and a standby has been promoted "
                f"to timeline {newest}. Stop it, or take it out of PLTS_DATABASE_URL"
            )
        if present > max(noted, 1):
            with suppress(OSError):
                self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._file.write_text(f"{cluster} {present}\n")

    def forget(self) -> None:
        """For an operator who has gone back to an earlier timeline on purpose."""
        self._file.unlink(missing_ok=True)

    def _noted(self, cluster: int) -> int:
        with suppress(OSError, ValueError):
            noted_cluster, timeline = map(int, self._file.read_text().split())
            return timeline if noted_cluster == cluster else 0
        return 0
