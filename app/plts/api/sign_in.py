"""Recognising keys, and slowing down those who guess."""

import hmac
import time
from collections import OrderedDict

from plts.errors import PltsError
from plts.refusals.access import AccessRefusal
from plts.settings import Settings
from plts.trials.access import ADMINISTRATOR, Caller, hash_key

_REMEMBERED_ADDRESSES = 10_000


class KeyAuthenticator:
    """Counts wrong keys by address and minute, in each worker.

    Issued keys cannot be guessed, so they always work: one broken device must not lock out every
    site behind the same proxy. The keys that an operator chooses can be weak, so past the limit
    they work only from an address that has used them before.
    """

    def __init__(self, settings: Settings) -> None:
        chosen = {settings.find_admin_key(): ADMINISTRATOR}
        if settings.metrics_key:
            chosen.setdefault(settings.metrics_key.get_secret_value(), Caller("metrics", "metrics"))
        self._operators = [(hash_key(key), caller) for key, caller in chosen.items() if key]
        self._limit = settings.failed_sign_ins_per_minute
        self._failures: OrderedDict[str, tuple[float, int]] = OrderedDict()
        self._trusted: set[tuple[str, str]] = set()

    def operator(self, key_hash: str, address: str) -> Caller | None:
        for known, caller in self._operators:
            if hmac.compare_digest(known, key_hash):
                if (address, known) not in self._trusted and self._count(address)[1] >= self._limit:
                    return None
                self._trusted.add((address, known))
                return caller
        return None

    def refusal(self, address: str) -> PltsError:
        """Count a wrong key, and say how to answer it."""
        since, count = self._count(address)
        self._failures[address] = (since, count + 1)
        self._failures.move_to_end(address)
        if len(self._failures) > _REMEMBERED_ADDRESSES:
            self._failures.popitem(last=False)
        if count >= self._limit:
            return AccessRefusal.too_many_wrong_keys()
        return AccessRefusal.wrong_key()

    def _count(self, address: str) -> tuple[float, int]:
        now = time.monotonic()
        since, count = self._failures.get(address, (now, 0))
        return (since, count) if now - since < 60 else (now, 0)
