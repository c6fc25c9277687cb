"""Which records are of one person."""

from collections.abc import Iterable


class Duplicates:
    """From pairs of a duplicate's ID and its original's. An original may be a duplicate too."""

    def __init__(self, pairs: Iterable[tuple[str, str]] = ()) -> None:
        self._links: dict[str, list[str]] = {}
        for pair in pairs:
            self.link(*pair)

    def link(self, duplicate: str, original: str) -> None:
        self._links.setdefault(duplicate, []).append(original)
        self._links.setdefault(original, []).append(duplicate)

    def unlink(self, duplicate: str, original: str) -> None:
        self._links[duplicate].remove(original)
        self._links[original].remove(duplicate)

    def others(self, who: str) -> list[str]:
        """The IDs of the person's other records."""
        found = [who]
        for one in found:
            found += sorted({*self._links.get(one, ())} - {*found})
        return found[1:]
