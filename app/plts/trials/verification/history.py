"""The trial as it stood at each entry of its audit trail, and what had to follow from that."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np

from plts.records.participant import Allocation, Participant
from plts.records.trial import Entry, Notice
from plts.store.trials import read_fit
from plts.trials.allocation import draws
from plts.trials.allocation.findings import (
    LAPSED,
    Harm,
    at_the_lock,
    findings_on,
    harm_on,
    no_longer_met,
)
from plts.trials.allocation.untyped_cases import waits_for_typing
from plts.trials.calendar import day_number
from plts.trials.ledger.audit_format import read_part
from plts.trials.ledger.risk_table import has_cohort_tables, judged_endpoint
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.endpoints import stored_spells
from plts.trials.participant.spells import MODEL, Spell, entry_time, risk_changes
from plts.trials.participant.tallies import allocated_arms, tallies
from plts.trials.verification.mismatch import expect
from plts.trials.verification.rebuilt import CaseTime, Fingerprint, RebuiltRiskSets
from plts.trials.verification.settings import Settings

# Far above the last-digit differences between numpy builds, far below any effect on a trial.
TOLERANCE = 1e-6


class History:
    def __init__(self, snapshot: TrialSnapshot, case_times: Sequence[CaseTime]) -> None:
        self._snapshot, arms = snapshot, len(snapshot.design.arms)
        self.risk = RebuiltRiskSets(case_times, arms, by_cohort=False)
        self._further = snapshot.further_endpoints
        self.cohorts = {
            number: RebuiltRiskSets(case_times, arms, by_cohort=True)
            for number in (MODEL, *(one.number for one in self._further))
            if has_cohort_tables(snapshot.design, number)
        }
        self.latest_further_case: int | None = None
        self.risk_changes = Fingerprint()
        self.loss, self.followed = [0] * arms, [0] * arms
        self.settings = Settings(snapshot)
        self.recommendations: dict[tuple[str, int], tuple[int, datetime]] = {}
        self.tallies: Counter[tuple[int, str, str, int]] = Counter()
        self.allocated: list[int] = []
        self.notices: list[tuple[Any, ...]] = []
        self.participants = self.randomised = self.crossovers = self.numbered = self.sequence = 0
        self.last_fit = 0
        self.last_look: int | None = None
        self._to_close: list[str] = []
        self._to_hold: list[str] = []
        self._fit = ""
        self.period_fits: dict[tuple[int, int], str] = {}  # by period and the number of arms
        self._fit_checked: tuple[str, int | None] | None = None

    def follow_notices(self, entry: Entry) -> None:
        if entry.sealed and '"notices"' in entry.sealed:
            for place, written in enumerate(read_part(entry.sealed).get("notices", ())):
                self.notices.append((entry.number, place, entry.at, *Notice(**written)))

    def follow_trial_entry(self, entry: Entry, previous_hash: str) -> None:
        new, sealed = read_part(entry.new), read_part(entry.sealed)
        self.settings.follow(entry, previous_hash, new, sealed)
        if self._to_hold:
            due = self._to_hold.pop(0)
            expect(sealed.get("hold", {}).get("target") == due, "an arm should have been held")
        if "design" in sealed:
            if self.settings.status == "draft":
                self.allocated = []
            self.allocated += [0] * (len(self.settings.design.arms) - len(self.allocated))
            self.risk.changed = True
        elif entry.action == "look":
            self.last_look = None if new.get("rewound") else self.last_look
            day = day_number(date.fromisoformat(new["day"]))
            self._check_look(day, sealed, entry.at, final="final" in new)
        elif entry.action == "upgrade":
            self.check_upgrade(new)
        elif entry.action == "restore":
            expect(new["last_sequence"] > self.sequence, "it would repeat sequence numbers")
            self.sequence = new["last_sequence"]

    def check_upgrade(self, noted: dict[str, Any]) -> None:
        expect(noted["last_sequence"] == self.sequence, "the upgrade's sequence number is wrong")

    def follow_change(self, action: str, old: Participant | None, new: Participant) -> None:
        design, calendar = self.settings.design, self._snapshot.calendar
        status = self.settings.status
        expect(status not in ("draft", "locked"), f"the trial's status was {status}")
        self.participants += old is None
        if len(new.allocations) > (len(old.allocations) if old else 0):
            self._check_allocation(new)
        was = self.settings.versions[-2][0] if action == "recount" else design
        for sign, record, counting in ((-1, old, was), (1, new, design)):
            for spell in stored_spells(record, counting, calendar, self._further):
                self._add_spell(spell, sign)
            for key in tallies(record, counting, calendar):
                self.tallies[key] += sign
            for arm in allocated_arms(record) if record else ():
                self.allocated[arm] += sign

    def _add_spell(self, spell: Spell, sign: int) -> None:
        if spell.endpoint in self.cohorts:
            self.cohorts[spell.endpoint].add(spell, sign)
        for place, sums in risk_changes(spell):
            self.risk_changes.add(place, sums, sign)
        if spell.endpoint == MODEL:
            self.risk.add(spell, sign)
            self.followed[spell.arm] += sign * (spell.stop is None or spell.completed)
            self.loss[spell.arm] += sign * spell.loss
        elif spell.infected and spell.stop is not None:
            latest = self.latest_further_case
            self.latest_further_case = spell.stop if latest is None else max(latest, spell.stop)

    def current_fit(self) -> str:
        if self.risk.changed:
            arms = len(self.allocated)
            self._fit = draws.fit_json(self.settings.design, self.risk.sets(arms), self.loss[:arms])
            self.risk.changed = False
        return self._fit

    def check_fit(self, stored: str | None, fit: str | None = None) -> None:
        expect(stored, "its fit is missing")
        assert stored
        found, found_loss = draws.parse_fit(stored)
        due, due_loss = draws.parse_fit(fit or self.current_fit())
        # An arm without infections is known only to within its prior, and so are its last digits.
        scale = np.maximum(due.se, 1)
        expect(
            found.theta.shape == due.theta.shape
            and (found.events, found.converged) == (due.events, due.converged)
            and np.all(abs(found.theta - due.theta) <= TOLERANCE * scale)
            and np.all(abs(found.covariance - due.covariance) <= TOLERANCE * np.outer(scale, scale))
            and np.isclose(found.log_likelihood, due.log_likelihood, TOLERANCE, TOLERANCE)
            and np.allclose(found_loss, due_loss, rtol=TOLERANCE),
            "its stored fit is not the one that the records then known give",
        )

    def _check_look(self, day: int, sealed: dict[str, Any], at: datetime, *, final: bool) -> None:
        design = self.settings.design
        sets = self.cohorts.get(judged_endpoint(design), self.risk).sets(len(design.arms))
        calendar, arms = self._snapshot.calendar, len(design.arms)
        harm = harm_on(design, lambda of: self.cohorts[of].sets(arms), self.recommendations)
        expect(
            harm == Harm(**sealed.get("harm", {"met": {}, "hold": []})), "it is wrong about harm"
        )
        expect(not final or self.settings.status == "closed", "the trial had not ended")
        self._to_hold += [] if final else harm.hold
        as_of, last = at_the_lock(design, day) if final else (day, False)
        due = findings_on(design, calendar, sets, as_of, harm.hold, last=last)
        if "no_longer_met" in sealed:
            lapsed = no_longer_met(design, self.recommendations, due["met"])
            expect(lapsed == sealed["no_longer_met"], "it is wrong about the rules no longer met")
            for rule, names in lapsed.items():
                for arm in names:
                    self.recommendations.setdefault(
                        (LAPSED + rule, design.arms.index(arm)), (day, at)
                    )
        same = (due["met"], due["close"]) == (sealed["met"], sealed["close"])
        expect(same, "the stopping rules give other findings on the records then known")
        for rule, names in (due["met"] | harm.met).items():
            for arm in names:
                self.recommendations.setdefault((rule, design.arms.index(arm)), (day, at))
        if sealed.get("untyped_could_overturn"):
            expect(waits_for_typing(design), "the design does not let it wait for untyped cases")
        elif design.stopping and not design.stopping.confirm:
            self._to_close += due["close"]
        self.last_look = day if self.last_look is None else max(day, self.last_look)

    def _check_allocation(self, participant: Participant) -> None:
        made, design = participant.allocations[-1], self.settings.design
        expect(
            made.design_version == len(self.settings.versions), "it names another design version"
        )
        if made.source != "external":
            self.sequence += 1
            self.numbered += 1
            expect(made.sequence == self.sequence, f"its sequence should be {self.sequence}")
            expect(self.settings.status == "open", f"the trial was {self.settings.status}")
            site = self.settings.sites.get(participant.site or "")
            expect(not (site and site.paused), "the site was paused")
            held = self.settings.holds.on(
                ("trial", None),
                ("site", participant.site),
                ("participant", participant.participant_id),
            )
            expect(not held, "a hold was in force")
        if made.source != "external" and design.stopping:
            at = entry_time(participant, len(participant.allocations) - 1, design)
            looked = self.last_look is not None and self.last_look >= self._snapshot.calendar.day(
                at
            )
            expect(looked, "the stopping rules had not been judged that day")
            expect(set(self._to_close) <= set(design.closed_arms), "an arm should have been closed")
        if len(participant.allocations) > 1 and made.source != "external":
            first = participant.allocations[0].arm
            crosses = first in design.crossing_arms
            due = crosses if made.source == "drawn" else not crosses and made.arm == first
            expect(
                due and not design.crossover_suspended, "the design did not allow this crossover"
            )
        index = len(participant.allocations) - 1
        day = self._snapshot.calendar.of(participant).day(made.allocated_at)
        if made.source == "kept" and design.update == "cohort":
            self._fit_on(day)
        if made.source == "drawn":
            proven = [arm for rule, arm in self.recommendations if rule == "efficacy"]
            barred = draws.barred_arms(design, proven) if index else ()
            if made.offer is not None or design.cohort_days:
                offer = draws.offer(
                    self.settings.design_json, self.allocated, participant.site, barred
                )
                expect(made.offer == offer, "it is wrong about the arms that were on offer")
            self._check_draw(made, participant.site, self._fit_on(day), barred)
        self.randomised += index == 0
        self.crossovers += index

    def _fit_on(self, day: int) -> str:
        """The fit for an allocation on this day. A period keeps that of its first."""
        if (period := draws.period_of(self.settings.design, day)) is None:
            return self.current_fit()
        if (key := (period, len(self.allocated))) not in self.period_fits:
            self.period_fits[key] = self.current_fit()
        return self.period_fits[key]

    def _check_draw(
        self, made: Allocation, site: str | None, fit: str, barred: draws.Barred
    ) -> None:
        trial, design_json = self._snapshot.trial, self.settings.design_json
        if self._fit_checked != (fit, made.fit):
            self.check_fit(read_fit(self._snapshot.connection, trial.trial, made.fit or 0), fit)
            self._fit_checked = (fit, made.fit)
            self.last_fit = max(self.last_fit, made.fit or 0)
        due, fallback = draws.probabilities(design_json, fit, self.allocated, site, barred)
        stored = made.probabilities
        expect(
            stored == due or _close(stored, due),
            "its probabilities are not those that the records then known give",
        )
        part = draws.part_for(self.settings.design, stored)
        expect(made.cohort_part == part, "it is in the wrong part of its cohort")
        expect(made.fallback == fallback, "it is wrong about the fallback")
        expect(
            made.draw == draws.draw(self.settings.secret, self.sequence),
            "its draw is not the secret's",
        )
        # From the stored probabilities, so that a last digit cannot move a draw over a boundary.
        expect(
            made.arm == draws.pick(stored, made.draw or 0), "its arm does not follow from its draw"
        )


def _close(stored: list[float], due: list[float]) -> bool:
    return len(stored) == len(due) and all(
        abs(one - other) <= TOLERANCE for one, other in zip(stored, due, strict=True)
    )
