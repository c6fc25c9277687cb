"""A scenario's trial, set up on a running service with a key for each site."""

import secrets
from contextlib import ExitStack
from datetime import date, timedelta
from typing import Any, Self

from plts.client import Client
from plts.design import Design
from plts.errors import InvalidInput
from plts.simulation.scenarios.scenario import Scenario


class HostedTrial:
    """A new trial with a replay clock, and a client for its statistician and each site."""

    def __init__(self, url: str, admin_key: str, scenario: Scenario, design: Design) -> None:
        self._design, self._start_date = design, scenario.start_date
        self._opens = {arm: day for arm, day in scenario.opens.items() if day}
        if unplanned := [arm for arm in self._opens if arm not in design.startup]:
            raise InvalidInput(
                f"The service opens an arm only with a start-up share: add startup.{unplanned[0]} "
                "to the design.",
                field="startup",
            )
        self.id = f"replay-{secrets.token_hex(4)}"
        # A mistyped URL should fail at once, not after the usual patience with a busy service.
        with Client(url, admin_key, retry_seconds=2) as admin:
            admin.create_trial(self.id, **self._fields(day=0))
            self.statistician_key = admin.issue_key(self.id, "Replay", "statistician").key
            self.site_keys = {
                site: admin.issue_key(self.id, site, "site", site=site).key
                for site in scenario.sites
            }
        self._clients = ExitStack()
        self.statistician = self._clients.enter_context(Client(url, self.statistician_key))
        self.sites = [
            self._clients.enter_context(Client(url, key)) for key in self.site_keys.values()
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._clients.close()

    def date_of(self, day: int) -> date:
        """The date of a scenario's day."""
        return self._start_date + timedelta(int(day))

    def open_arms(self, day: int) -> None:
        """Amend the design with the arms that open on this day, if any."""
        opening = [arm for arm, opens in self._opens.items() if opens == day]
        if not opening:
            return
        fields = self._fields(day)
        self.statistician.amend(
            reason=f"The scenario opens new arms on day {day}.",
            open_arms=[{"name": arm, **fields["startup"][arm]} for arm in opening],
            close_arms=fields["closed_arms"],
            arm_cap=fields["arm_cap"],
            site_arms=fields["site_arms"],
        )

    def confirm_closings(self) -> None:
        """Under `confirm`, close at once the arms that the rules would, as the simulator does."""
        status = self.statistician.look()
        if status.awaiting_confirmation:
            reason = "The replay confirms what the stopping rules found."
            self.statistician.amend(reason=reason, close_arms=status.awaiting_confirmation)

    def resume_crossover(self) -> None:
        """Undo a suspension, for in the simulator a rule that has acted stays met."""
        reason = "The replay goes on with crossover, as the simulator does."
        self.statistician.amend(reason=reason, resume_crossover=True)

    def held_arms(self) -> list[str]:
        """The arms that the rule for harm has put on hold. The replay lifts no hold."""
        return [hold.arm for hold in self.statistician.holds() if hold.arm]

    def proven_arms(self) -> list[str]:
        """The vaccines that have met `efficacy` at some look."""
        status = self.statistician.analysis().stopping
        met = status.recommendations if status else []
        return [one.arm for one in met if one.rule == "efficacy"]

    def _fields(self, day: int) -> dict[str, Any]:
        """The design without the arms that open after `day`."""
        later = {arm for arm, opens in self._opens.items() if opens > day}

        def without_later(arms: Any) -> Any:
            if isinstance(arms, dict):
                return {arm: value for arm, value in arms.items() if arm not in later}
            return [arm for arm in arms if arm not in later] if isinstance(arms, tuple) else arms

        # The replay makes up its own IDs, and its people have no factors and give no consent.
        unused: dict[str, Any] = {"id_pattern": None, "factors": {}, "eligibility": ()}
        fields = self._design.model_dump() | unused | {"clock": "replay"}
        fields.pop("crossover_suspended", None)
        held = fields.pop("held_arms", ())
        fields["closed_arms"] = tuple(dict.fromkeys(fields["closed_arms"] + held))
        if "primary" in fields:
            fields["primary"]["subgroup"] = None
        for name in ("arms", "closed_arms", "startup", "arm_cap"):
            fields[name] = without_later(fields[name])
        fields["site_arms"] = {site: without_later(a) for site, a in fields["site_arms"].items()}
        if fields["stopping"]:
            fields["stopping"]["planned_arms"] = self._design.planned_arms
        return fields
