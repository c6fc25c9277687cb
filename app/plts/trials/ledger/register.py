"""A trial's sites and time zones, which change so seldom that each worker keeps them."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from plts.records.trial import Site, Trial
from plts.store.sites import trial_sites
from plts.store.zones import trial_zones
from plts.trials.ledger.entry_cache import EntryCache


@dataclass(frozen=True)
class Register:
    """`rules` are the trial's own copies, so every replica and every year finds the same days."""

    sites: Mapping[str, Site] = field(default_factory=dict)
    rules: Mapping[str, bytes] = field(default_factory=dict)

    @cached_property
    def zones(self) -> dict[str, tzinfo]:
        if not all(one.endswith(b"\n") for one in self.rules.values()):
            raise ValueError("zoneinfo would wait for ever for the end of such rules")
        own = {name: ZoneInfo.from_file(io.BytesIO(one), name) for name, one in self.rules.items()}
        return {**own, "UTC": UTC}

    @cached_property
    def names(self) -> list[str]:
        """Of the registered sites. Once there is one, no other name is taken."""
        return [site.name for site in self.sites.values() if site.registered]

    def site(self, name: str | None) -> Site:
        return self.sites.get(name or "", _UNLISTED)


_UNLISTED = Site("", registered=False)
_KEPT = EntryCache[Register]()
_EMPTY = Register()


def register_of(connection: Connection, trial: Trial) -> Register:
    if not trial.register:
        return _EMPTY
    return _KEPT.get(trial.register, lambda: read_register(connection, trial))


def read_register(connection: Connection, trial: Trial) -> Register:
    return Register(trial_sites(connection, trial.trial), trial_zones(connection, trial.trial))
