"""What a worker keeps of a trial between requests, to spare each allocation a query."""

from collections.abc import Callable
from typing import Generic, TypeVar

_MOST_KEPT = 256
T = TypeVar("T")


class EntryCache(Generic[T]):
    """By the hash of the audit entry that made each, so no restore or rollback leaves one stale."""

    def __init__(self) -> None:
        self._kept: dict[str, T] = {}

    def get(self, entry_hash: str, read: Callable[[], T]) -> T:
        found = self._kept.get(entry_hash)
        if found is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            found = self._kept[entry_hash] = read()
        return found
