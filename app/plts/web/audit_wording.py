"""Audit entries in words.

It works on an entry as its reader was given it, so a monitor's has no sealed part to show.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from itertools import zip_longest
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from plts.charts.formats import when
from plts.contract.design_description import describe
from plts.contract.replies import AuditEntry
from plts.design import Design, Frozen
from plts.trials.ledger.audiences import AUDIENCES
from plts.trials.ledger.audit_format import Json, read_design
from plts.web import wording

_LABELS = wording.COLUMNS | {
    "id": "ID",
    "what": "What was read",
    "cap": "Most participants at the site",
    "timezone": "Time zone",
    "consented_at": "Date of consent",
    "redated_allocation": "Date of randomisation",
    "created_at": "Created",
    "secret_hash": "Hash of the secret",
    "design_version": "Version of the design",
    "cautions": "Flags in the review",
    "scope": "Hold on",
    "day": "Day judged",
    "sha256": "Hash of the file",
    "close": "Arms to close",
    "held_arms": "Arms on hold",
    "stopped_dosing": "Arms whose dosing is stopped",
    "last_sequence": "Last sequence number",
    "count": "Participants",
    "final": "Last look",
}
# For verification, and of no use to a reader. The download has them.
_FOR_MACHINES = frozenset(
    ("check", "person", "author", "attempt", "fingerprint", "format", "zones", "changes_hash")
) | {"approvers", "key_checks", "accidental", "registered"}
_OF_ACCESS = ("grant_role", "end_role", "issue_key", "revoke_key")
_REPORTS = ("allocations", "doses", "infections", "adverse_events")
_CODES = {
    "withdrawal_kind": wording.ENDINGS,
    "excluded": {"randomised_in_error": "Randomised in error", "duplicate": "A duplicate"},
}
_SOURCES = {"drawn": "drawn by plts", "external": "allocated elsewhere", "kept": "kept"}


class Line(NamedTuple):
    """One changed value. `before` is empty if it was added, and `after` if it was removed."""

    label: str
    before: str
    after: str


class EntryText(NamedTuple):
    title: str
    lines: list[Line]
    sealed: list[Line]


def describe_entry(entry: AuditEntry, arms: Sequence[str], zone: tzinfo | None) -> EntryText:
    """What an entry did. Dates are those of the participant's site, or else of `zone`."""
    old, new = entry.old or {}, entry.new or {}
    if name := new.get("timezone"):
        with suppress(ZoneInfoNotFoundError):
            zone = ZoneInfo(name)
    title, describer = wording.ACTIONS.get(entry.action, entry.action), _Describer(arms, zone)
    if entry.action == "unblind":
        title = "Accidental unblinding" if new.get("accidental") else "Emergency unblinding"
    if entry.action in _OF_ACCESS:
        old, new = {}, {name: new.get(name) for name in ("name", "role", "site")}
    elif "register" in new:
        site = new["register"]
        old, new = old.get("register", {}), site
        old = {name: old[name] for name in old if name != "name"}  # so that it is always named
    return EntryText(
        title, list(describer.changes(old, new)), list(describer.sealed(entry.sealed or {}))
    )


def design_changes(old: Design, new: Design) -> list[Line]:
    """What an amendment changed."""
    return list(_Describer(new.arms, None).changes(dict(old), dict(new)))


def _label(name: str) -> str:
    return _LABELS.get(name) or name.replace("_", " ").capitalize()


def _rules(arms_by_rule: Mapping[str, list[str]]) -> str:
    return "; ".join(
        f"{wording.RULES.get(rule) or _label(rule)}: {', '.join(arms)}"
        for rule, arms in arms_by_rule.items()
        if arms
    )


class _Describer(NamedTuple):
    """Puts an entry's values in words, given the arms' names and the time zone for dates."""

    arms: Sequence[str]
    zone: tzinfo | None

    def changes(self, old: Json, new: Json) -> Iterator[Line]:
        for name in old | new:
            was, now = old.get(name), new.get(name)
            if was == now or name in _FOR_MACHINES or (was is None and now is False):
                continue
            if name in _REPORTS and isinstance(was or now, list):  # an import counts them instead
                yield from self._reports(name, was or [], now or [])
            elif isinstance(was, Frozen) and isinstance(now, Frozen):
                yield from self.changes(dict(was), dict(now))
            elif any(texts := (self._value(name, was), self._value(name, now))):
                yield Line(_label(name), *texts)

    def sealed(self, sealed: Json) -> Iterator[Line]:
        rest = dict(sealed)
        if design := rest.pop("design", None):
            if old := rest.pop("old", None):
                yield from design_changes(read_design(old), read_design(design))
            else:
                topics = describe(read_design(design)).items()
                yield from (Line(topic, "", " ".join(said)) for topic, said in topics if said)
        if made := rest.pop("allocation", None):
            yield Line("Arm", "", self._allocation(made))
        if fixed := rest.pop("corrected_allocation", None):
            label = "Arm after crossover" if fixed["crossover"] else "Arm"
            yield Line(label, self._allocation(fixed["old"]), self._allocation(fixed["new"]))
        if hold := rest.pop("hold", None):
            on = f"{hold['scope']} {hold['target']}" if hold["target"] else "the whole trial"
            yield Line("Hold lifted from" if hold["lifted_at"] else "Hold placed on", "", on)
        if "met" in rest:
            harm = rest.pop("harm", {})
            met = _rules(rest.pop("met") | harm.get("met", {}))
            yield Line("Rules met", "", met)
            rest["arms_to_hold"] = harm.get("hold")
            rest["no_longer_met"] = _rules(rest.get("no_longer_met") or {})
        for notice in rest.pop("notices", ()):
            yield Line("Notice", "", AUDIENCES[notice["kind"]].say(notice["site"], notice["about"]))
        yield from self.changes({}, rest)

    def _reports(self, name: str, old: list[Json], new: list[Json]) -> Iterator[Line]:
        """The changes to a list of reports. A correction is shown on one line, old and new."""
        gone, come = (
            [self._report(name, one, place) for place, one in enumerate(these) if one not in others]
            for these, others in ((old, new), (new, old))
        )
        for label in dict(gone + come):
            texts = ([text for its, text in side if its == label] for side in (gone, come))
            yield from (Line(label, *pair) for pair in zip_longest(*texts, fillvalue=""))

    def _report(self, name: str, one: Json, place: int) -> tuple[str, str]:
        """A label, and the facts under it."""
        facts: list[Any]
        if name == "doses":
            label = f"Dose {one['number']}" + " after crossover" * one["crossover"]
            facts = [
                f"given {self._time(one['given_at'])}",
                one.get("lot") and f"lot {one['lot']}",
                one.get("arm") is not None and f"product {self.arms[one['arm']]}",
                one.get("held_by") and f"despite a hold on the {one['held_by']}",
                one.get("stand_in") and "the control, in place of a stopped vaccine",
            ]
        elif name == "infections":
            label = "Case"
            facts = [
                self._time(one["infected_at"]),
                one.get("status", "confirmed"),
                one.get("severe") and "severe",
                one["variant"] and f"variant {one['variant']}",
            ]
        elif name == "adverse_events":
            label, related = "Serious adverse event", wording.RELATED[one.get("related")]
            facts = [one["term"], f"began {self._time(one['began_at'])}", related.lower()]
        else:
            label = "Crossed over" if place else "Randomised"
            facts = [
                self._time(one["allocated_at"]),
                one["code"] and f"code {one['code']}",
                one["sequence"] and f"sequence number {one['sequence']}",
            ]
        return label, ", ".join(filter(None, facts))

    def _allocation(self, made: Json) -> str:
        said = f"{self.arms[made['arm']]}, {_SOURCES[made['source']]}"
        if made["source"] != "drawn":
            return said
        return f"{said} with a probability of {made['probabilities'][made['arm']]:.3g}"

    def _time(self, written: str) -> str:
        return when(datetime.fromisoformat(written).astimezone(self.zone))

    def _value(self, name: str, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, str):
            if name.endswith("_at") or name in ("lost_since", "redated_allocation"):
                return self._time(value)
            return _CODES.get(name, {}).get(value, value)
        if isinstance(value, list | tuple):
            items = [self._value("", one) for one in value]
            return ", ".join(items).replace("_", " ") if name == "cautions" else ", ".join(items)
        if isinstance(value, Frozen):
            value = value.model_dump()
        if isinstance(value, Mapping):
            inner = {key: self._value("", one) for key, one in value.items()}
            return "; ".join(f"{key}: {text}" for key, text in inner.items() if text)
        return "" if value is None else str(value)
