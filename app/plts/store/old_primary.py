"""Refusing a primary that has come back after another server took its place."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import psycopg

from plts.store.server import TIMELINE

_WHICH_SERVER = f"""
    SELECT system_identifier, {TIMELINE}, to_regclass('server') FROM pg_control_system()"""
# A server that was promoted a moment ago has not been adopted yet, and counts as the newest.
_IN_USE_SINCE = """
    SELECT extract(epoch FROM CASE WHEN timeline = %s THEN adopted_at ELSE now() END)::float
    FROM server"""


class OldPrimary(psycopg.OperationalError):
    """plts has since used another server of this cluster."""


class LatestPrimary:
    """The server that plts last moved to. An old one knows nothing of it, so a file keeps it.

    Servers are ordered by when plts adopted them, since `plts recover` can adopt an old one again.
    """

    def __init__(self, data_dir: Path) -> None:
        self._file = data_dir / "timeline"
        self._latest: dict[int, tuple[float, int]] = {}  # by cluster: since when, and its timeline

    def require(self, connection: psycopg.Connection[Any]) -> None:
        [(cluster, timeline, migrated)] = connection.execute(_WHICH_SERVER).fetchall()
        if timeline is None or not migrated:  # a standby has no timeline of its own
            return
        [(since,)] = connection.execute(_IN_USE_SINCE, [timeline]).fetchall()
        latest = max(self._noted(cluster), self._latest.get(cluster, (0.0, 1)))
        if timeline != latest[1]:
            if since < latest[0]:
                raise OldPrimary(
                    f"this is an old primary, on timeline {timeline}, and plts has moved to "
                    f"timeline {latest[1]}. Stop it. To go back to it on purpose, run plts recover"
                )
            latest = since, timeline
            with suppress(OSError):
                self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._file.write_text(f"{cluster} {since} {timeline}\n")
        self._latest[cluster] = latest

    def _noted(self, cluster: int) -> tuple[float, int]:
        with suppress(OSError, ValueError):
            noted_cluster, since, timeline = self._file.read_text().split()
            if int(noted_cluster) == cluster:
                return float(since), int(timeline)
        return 0.0, 1
