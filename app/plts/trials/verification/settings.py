"""All about a trial that is not a participant's, as the entries so far have set it."""

from datetime import date, datetime
from typing import Any

from pydantic_core import to_json

from plts.design import Design
from plts.records.fields import read_record
from plts.records.hold import Hold
from plts.records.trial import Entry, Site
from plts.store.trials import every_secret
from plts.trials.calendar import day_number
from plts.trials.ledger.audit_format import Json, read_design, secret_hash
from plts.trials.ledger.holds import Holds
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.verification.mismatch import expect


class Settings:
    def __init__(self, snapshot: TrialSnapshot) -> None:
        self._trial = snapshot.trial
        self.unused_secrets = {
            secret_hash(one): one for one in every_secret(snapshot.connection, snapshot.trial)
        }
        self.secret = b""
        self.format = 1
        self.status = "open"
        self.created_at: datetime | None = None
        self.locked_at: datetime | None = None
        self.lost_since: datetime | None = None
        self.final_day: int | None = None
        self.versions: list[tuple[Design, str | None, datetime]] = []
        self.design_json = ""
        self.keys: dict[str, dict[str, Any]] = {}
        self.sites: dict[str, Site] = {}
        self.zones: dict[str, str] = {}
        self.register = ""
        self.access_log_heads: set[str] = set()
        self.holds = Holds()
        self.holds_entry = ""

    @property
    def design(self) -> Design:
        return self.versions[-1][0]

    def follow(self, entry: Entry, previous_hash: str, new: Json, sealed: Json) -> None:
        if entry.action == "upgrade":
            return self.inherit(new, previous_hash)
        if entry.action == "create_trial":
            expect(new["id"] == self._trial.id, "the trial's id was changed")
            self._note_format(new)
        if "secret_hash" in new:
            known = new["secret_hash"] in self.unused_secrets
            expect(known, "the trial's secret does not match the hash that was published for it")
            self.secret = self.unused_secrets.pop(new["secret_hash"])
        if "design" in sealed:
            if entry.action == "revise_draft":
                expect(self.status == "draft", "the trial was no draft")
                self.versions.clear()
            self.versions.append((read_design(sealed["design"]), sealed.get("reason"), entry.at))
            self.design_json = to_json(sealed["design"]).decode()
        if "zones" in new or "register" in new:
            self.register = entry.hash
            self.zones |= new.get("zones", {})
        if "register" in new:
            site = Site(**new["register"])
            self.sites[site.name] = site
        if "access_log" in new:
            self.access_log_heads.add(new["access_log"])
        if "hold" in sealed:
            hold = read_record(Hold, sealed["hold"])
            self.holds = Holds((self.holds.by_id | {hold.id: hold}).values())
            self.holds_entry = entry.hash
        if "hold" in sealed or "design" in sealed:
            held = tuple(arm for arm in self.design.arms if self.holds.on(("arm", arm)))
            expect(self.design.held_arms == held, "the design is wrong about the arms on hold")
        if entry.action in ("issue_key", "grant_role"):
            self.keys[new["id"]] = new | {"created_at": entry.at, "revoked_at": None}
        elif entry.action in ("revoke_key", "end_role"):
            self.keys[new["id"]] |= {"revoked": True, "revoked_at": entry.at}
        if "status" in new:
            self.status = new["status"]
            self.locked_at = self.locked_at or (entry.at if self.status == "locked" else None)
            if "final_day" in new:
                self.final_day = day_number(date.fromisoformat(new["final_day"]))
            self.lost_since = (
                datetime.fromisoformat(new["lost_since"]) if "lost_since" in new else None
            )

    def inherit(self, inherited: Json, last_old_hash: str) -> None:
        """What the upgrade noted of a trial in format 1."""
        expect(self.format == 1, "the trial was upgraded already")
        self._note_format(inherited)
        for key_id, check in inherited["key_checks"].items():
            self.keys[key_id]["check"] = check
        if "zones" in inherited:
            self.zones, self.register = inherited["zones"], last_old_hash

    def _note_format(self, new: Json) -> None:
        if "format" in new:
            self.format, self.created_at = new["format"], datetime.fromisoformat(new["created_at"])
