"""A typed client for the service."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, BinaryIO
from urllib.parse import quote

import httpx

from plts.contract import people, replies, results, vaccine_results
from plts.contract.files import Export, ImportResult
from plts.contract.safety import Deviation, DeviationPage, Hold, Safety
from plts.contract.values import InfectionStatus, Role, State, Transition, WithdrawalKind
from plts.errors import PltsError, Unavailable
from plts.transport import ApiError, Items, Transport, given

__all__ = ["ApiError", "Client"]


class Client(Transport):
    """Calls a plts service with one key.

    A request that is safe to repeat is repeated for up to `retry_seconds` after a lost reply or
    a 503. The service answers a repeat with the first result, so no one is allocated twice.
    """

    # Sites

    def enrol(
        self,
        participant_id: str,
        *,
        site: str | None = None,
        enrolled_at: date | str | None = None,
        factors: Mapping[str, str] | None = None,
        consented_at: date | str | None = None,
        eligibility_confirmed: bool | None = None,
    ) -> replies.Enrollment:
        """Enrol a participant without randomising them; `allocate` does that.

        A trial that lists eligibility criteria needs `consented_at` and `eligibility_confirmed`
        before it randomises. An argument that is None is not sent.
        """
        body = given(
            participant_id=participant_id,
            site=site,
            enrolled_at=enrolled_at,
            factors=factors,
            consented_at=consented_at,
            eligibility_confirmed=eligibility_confirmed,
        )
        return self._post(replies.Enrollment, "/enrollments", body)

    def enrol_elsewhere(self, participant_id: str, **fields: Any) -> replies.Allocation:
        """Record an allocation that plts did not make, or lost: `arm` or `code`, `allocated_at`."""
        if not (fields.get("arm") or fields.get("code")):
            raise PltsError("Give the arm, or the code on the slip.")
        body = {"participant_id": participant_id, **fields}
        return self._post(replies.Allocation, "/enrollments", body)

    def check_id(self, participant_id: str) -> replies.IdCheck:
        """Find the warnings that enrolling this ID would get. Nothing is recorded."""
        return self._get(replies.IdCheck, "/enrollments/check", participant_id=participant_id)

    def allocate(self, participant_id: str) -> replies.Allocation:
        """Randomise an enrolled participant, or return the allocation that they already have."""
        return self._get(replies.Allocation, "/allocate", participant_id=participant_id)

    def report_infection(
        self,
        participant_id: str,
        infected_at: date | str,
        *,
        variant: str | None = None,
        reinfection: bool = False,
        status: InfectionStatus | None = None,
        severe: bool | None = None,
    ) -> replies.Infection:
        """Record an infection, under the date on which it happened.

        Set `reinfection` to confirm that it is a further one. If the analysis leaves it out, the
        reply's `warnings` say why. A `suspected` one is later confirmed or rejected by `correct`.
        """
        body = given(
            participant_id=participant_id,
            infected_at=infected_at,
            variant=variant,
            status=status,
            severe=severe,
        )
        return self._post(replies.Infection, "/infections", body | {"reinfection": reinfection})

    def report_withdrawal(
        self,
        participant_id: str,
        withdrawn_at: date | str,
        *,
        reason: str | None = None,
        kind: WithdrawalKind | None = None,
    ) -> replies.Withdrawal:
        """Record the end of a participant's follow-up. `kind` says how it ended."""
        body = given(
            participant_id=participant_id, withdrawn_at=withdrawn_at, reason=reason, kind=kind
        )
        return self._post(replies.Withdrawal, "/withdrawals", body)

    def report_dose(
        self,
        participant_id: str,
        number: int,
        given_at: date | str,
        *,
        lot: str | None = None,
        arm: str | None = None,
        again: bool | None = None,
    ) -> replies.Dose:
        """Record a dose that was given. `number` counts from 1, and again after a crossover.

        Set `again` to confirm that a dose which is recorded was given a second time.
        """
        body = given(
            participant_id=participant_id,
            number=number,
            given_at=given_at,
            lot=lot,
            arm=arm,
            again=again,
        )
        return self._post(replies.Dose, "/doses", body)

    def report_adverse_event(
        self, participant_id: str, began_at: date | str, term: str, *, related: bool | None = None
    ) -> replies.AdverseEvent:
        """Record a serious adverse event. plts counts it by arm, and reports it to no regulator."""
        body = given(participant_id=participant_id, began_at=began_at, term=term, related=related)
        return self._post(replies.AdverseEvent, "/adverse-events", body)

    def due_doses(self) -> Iterator[replies.DueDose]:
        """List the doses that are due or overdue."""
        for page in self._pages("/doses/due"):
            yield from replies.DueDosePage.model_validate(page).doses

    def cross_over(
        self, participant_id: str, *, crossed_at: date | str | None = None
    ) -> replies.Allocation:
        """Randomise a participant again among the open arms, once their own has closed."""
        body = given(participant_id=participant_id, crossed_at=crossed_at)
        return self._post(replies.Allocation, "/crossovers", body)

    def correct(self, participant_id: str, *, reason: str, **changes: Any) -> replies.Participant:
        """Correct a participant's record. The audit trail keeps the old values.

        `changes` are the fields of POST /corrections, such as `infected_at` or `retract`.
        """
        body = {"participant_id": participant_id, "reason": reason, **changes}
        return self._post(replies.Participant, "/corrections", body)

    def unblind(
        self,
        participant_id: str | None = None,
        *,
        reason: str,
        code: str | None = None,
        accidental: bool | None = None,
    ) -> replies.UnblindedParticipant:
        """Reveal what one participant was given, in an emergency. It is logged, with the reason.

        The `code` on their slip can stand for the ID. With `accidental`, it records that the blind
        has been broken already, and reveals nothing.
        """
        body = given(participant_id=participant_id, code=code, reason=reason, accidental=accidental)
        once = {"Idempotency-Key": secrets.token_hex(16)}
        response = self.request("POST", "/unblindings", body, headers=once)
        return replies.UnblindedParticipant.model_validate_json(response.content)

    def look_up_code(self, code: str, *, lot: str | None = None) -> replies.Allocation:
        """Find the arm behind a blinded allocation's code. Heed `do_not_give` and the warnings.

        Give the `lot` in hand to have it checked for a hold.
        """
        return self._get(replies.Allocation, "/codes", code=code, lot=lot)

    def participant(self, participant_id: str) -> replies.Participant:
        """Read one participant's record, as far as the key's role may see it."""
        return self._get(replies.Participant, "/participant", participant_id=participant_id)

    def participants(
        self, *, site: str | None = None, state: State | None = None, containing: str | None = None
    ) -> Iterator[replies.Participant]:
        """List the participants, or those of a site, in a state or with some text in their ID."""
        for page in self._pages("/participants", site=site, state=state, containing=containing):
            yield from replies.ParticipantPage.model_validate(page).participants

    def trial(self) -> replies.TrialSummary:
        """Read the status and settings of the key's own trial."""
        return self._get(replies.TrialSummary, "/trial")

    def notices(self, *, since: date | str | None = None) -> list[people.Notice]:
        """List the key's notices, newest first: the latest thousand, or those after `since`."""
        return self._get(people.Notices, "/notices", since=since and str(since)).notices

    # Holds. An administrator names the `trial`.

    def place_hold(self, *, reason: str, trial: str | None = None, **target: Any) -> Hold:
        """Stop dosing for one `participant_id`, `lot`, `arm` or `site`, or else for everyone.

        After a restore, give a lost hold its first time as `made_at`, here and in `lift_hold`.
        """
        return self._post(Hold, _holds(trial), {"reason": reason, **target})

    def lift_hold(
        self,
        hold_id: str,
        *,
        reason: str,
        trial: str | None = None,
        made_at: date | str | None = None,
    ) -> Hold:
        """Let dosing go on, unless another hold stops it too."""
        body = given(reason=reason, made_at=made_at)
        return self._post(Hold, _holds(trial) + _path(hold_id, "lift"), body)

    def holds(self, *, trial: str | None = None) -> list[Hold]:
        """List the holds that the key may know of, with those that have been lifted."""
        return [Hold(**one) for one in self.request("GET", _holds(trial)).json()]

    # Batches: each is all or nothing, with the fields of the single call, and replies in order.

    def enrol_many(self, items: Items) -> list[replies.Enrollment]:
        """Enrol several participants without randomising them: all, or none."""
        return self._batch(replies.Enrollment, "/enrollments", items)

    def allocate_many(self, items: Items) -> list[replies.Allocation]:
        """Enrol and randomise several participants: all, or none."""
        allocating = ({**item, "allocate": True} for item in items)
        return self._batch(replies.Allocation, "/enrollments", allocating)

    def report_infections(self, items: Items) -> list[replies.Infection]:
        """Record several infections, each with the fields of `report_infection`: all, or none."""
        return self._batch(replies.Infection, "/infections", items)

    def report_withdrawals(self, items: Items) -> list[replies.Withdrawal]:
        """Record several withdrawals, each with the fields of `report_withdrawal`: all, or none."""
        return self._batch(replies.Withdrawal, "/withdrawals", items)

    def report_doses(self, items: Items) -> list[replies.Dose]:
        """Record several doses, each with the fields of `report_dose`: all, or none."""
        return self._batch(replies.Dose, "/doses", items)

    def report_adverse_events(self, items: Items) -> list[replies.AdverseEvent]:
        """Record several events, each with the fields of `report_adverse_event`: all, or none."""
        return self._batch(replies.AdverseEvent, "/adverse-events", items)

    def cross_over_many(self, items: Items) -> list[replies.Allocation]:
        """Cross several participants over, each with the fields of `cross_over`: all, or none."""
        return self._batch(replies.Allocation, "/crossovers", items)

    # Files

    def import_file(self, data: bytes, **options: Any) -> ImportResult:
        """Import a table or a dataset, with the options of POST /imports such as `dry_run`."""
        return ImportResult(**self.request("POST", "/imports", data, query=options).json())

    def export(self, table: Export, to: BinaryIO, **options: Any) -> None:
        """Stream a table's CSV into an open file. The spells take the options of `analysis`."""
        response = self.request("GET", _path("exports", f"{table}.csv"), query=options, stream=True)
        try:
            to.writelines(response.iter_bytes())
        except httpx.TransportError as error:
            raise Unavailable(f"The export broke off ({error}): ask for it again.") from error
        finally:
            response.close()

    # Statisticians and monitors

    def posterior(self, *, site: str | None = None) -> results.Posterior:
        """Read the fit that steers allocation, and the next allocation's probabilities."""
        return self._get(results.Posterior, "/posterior", site=site)

    def analysis(self, *, as_of: date | str | None = None, **options: Any) -> results.Analysis:
        """Estimate each vaccine's efficacy, and read the status of the stopping rules.

        `as_of` leaves out later days. The options are `cohort_days`, `population`, `variant`,
        `subgroup` and `severe`. With none, it is of the design's primary endpoint.
        """
        return self._get(results.Analysis, "/analysis", as_of=as_of, **options)

    def waning(self, **options: Any) -> vaccine_results.Waning:
        """Estimate how each vaccine's efficacy changes with time. It takes `analysis`'s options."""
        return self._get(vaccine_results.Waning, "/analysis/waning", **options)

    def breakdown(self, **options: Any) -> vaccine_results.Breakdown:
        """Estimate efficacy by variant and by subgroup.

        The options are `as_of` and `cohort_days`.
        """
        return self._get(vaccine_results.Breakdown, "/analysis/breakdown", **options)

    def safety(self, *, as_of: date | str | None = None) -> Safety:
        """Count deaths, serious adverse events and severe disease by arm, and list them."""
        return self._get(Safety, "/analysis/safety", as_of=as_of)

    def deviations(self) -> Iterator[Deviation]:
        """List the departures from the protocol. None shows an arm."""
        for page in self._pages("/deviations"):
            yield from DeviationPage.model_validate(page).deviations

    def preview_amendment(self, **changes: Any) -> results.AmendmentPreview:
        """See what `amend` would do with these changes. Nothing is recorded."""
        return self._post(
            results.AmendmentPreview, "/amendments/preview", {"reason": "Preview", **changes}
        )

    def allocations(self, *, after: int = 0) -> Iterator[replies.AllocationRecord]:
        """List the allocations in order, from the one after the sequence number `after`."""
        for page in self._pages("/allocations", after=after):
            yield from replies.AllocationPage.model_validate(page).allocations

    def uncounted_infections(self) -> Iterator[replies.UncountedInfection]:
        """List the recorded infections that the model leaves out, each with the reason."""
        for page in self._pages("/infections/uncounted"):
            yield from replies.UncountedPage.model_validate(page).infections

    def amend(self, *, reason: str, **changes: Any) -> replies.DesignVersion:
        """Amend the design, which makes a new version of it.

        `changes` are the fields of POST /amendments, such as `close_arms` or `burn_in`.
        """
        return self._post(replies.DesignVersion, "/amendments", {"reason": reason, **changes})

    def look(self) -> results.StoppingStatus:
        """Judge the stopping rules now, and record the findings."""
        return self._post(results.StoppingStatus, "/looks", None)

    def replace_secret(self, *, reason: str) -> replies.TrialSummary:
        """Replace the secret from which allocations are drawn, as after a leak."""
        return self._post(replies.TrialSummary, "/secrets", {"reason": reason})

    def audit_head(self) -> replies.AuditHead:
        """Read the head of the audit trail, to keep elsewhere and give to `verify` later."""
        return self._get(replies.AuditHead, "/audit/head")

    def verify(self, *, head: str | None = None) -> replies.Verification:
        """Check the audit trail and the records, and recompute every allocation.

        With a `head` from `audit_head`, also check that the trail still holds that entry.
        """
        return self._get(replies.Verification, "/verification", head=head)

    # Administrators

    def create_trial(self, id: str, arms: Sequence[str], **design: Any) -> replies.TrialSummary:
        """Create a trial that is open at once. `arms` has the control first."""
        return self._post(replies.TrialSummary, "/trials", {"id": id, "arms": arms, **design})

    def trials(self, *, drafts: bool = False) -> list[replies.TrialSummary]:
        """List the trials, and with `drafts` those not yet approved too."""
        found = self.request("GET", "/trials", query={"drafts": drafts or None}).json()
        return [replies.TrialSummary(**one) for one in found]

    def create_draft(self, id: str, arms: Sequence[str], **design: Any) -> replies.TrialSummary:
        """Create a trial that enrols no one until a second person approves it."""
        return self._post(replies.TrialSummary, "/drafts", {"id": id, "arms": arms, **design})

    def revise_draft(self, trial: str, arms: Sequence[str], **design: Any) -> replies.TrialSummary:
        """Replace a draft's whole design. A field that is left out returns to its default."""
        response = self.request("PUT", _path("trials", trial, "draft"), {"arms": arms, **design})
        return replies.TrialSummary(**response.json())

    def review(self, trial: str) -> people.Review:
        """Read what a draft will do, what is unwise in it, and the fingerprint for `approve`."""
        return self._get(people.Review, _path("trials", trial, "review"))

    def ask_for_approval(self, trial: str) -> people.ApprovalRequest:
        """Send a notice and mail to those who may approve a draft."""
        return self._post(people.ApprovalRequest, _path("trials", trial, "approval-requests"), {})

    def approve(self, trial: str, *, fingerprint: str) -> replies.TrialSummary:
        """Open a draft that someone else wrote, if it is still as `review` showed it."""
        body = {"fingerprint": fingerprint}
        return self._post(replies.TrialSummary, _path("trials", trial, "approval"), body)

    def make_practice_copy(self, trial: str) -> replies.TrialSummary:
        """Make a copy of a trial for training, with its design, sites and people but no records."""
        return self._post(replies.TrialSummary, _path("trials", trial, "practice"), None)

    def invite(
        self, trial: str, email: str, name: str, role: Role, *, site: str | None = None
    ) -> people.Member:
        """Give a person a role in a trial, and invite them to set up an account if they need to."""
        body = given(email=email, name=name, role=role, site=site)
        return self._post(people.Member, _path("trials", trial, "members"), body)

    def members(self, trial: str) -> list[people.Member]:
        """List the people who have been given roles in a trial."""
        found = self.request("GET", _path("trials", trial, "members")).json()
        return [people.Member(**one) for one in found]

    def end_role(self, trial: str, member_id: str) -> people.Member:
        """End a person's role in a trial. `member_id` is the `id` that `members` gives."""
        response = self.request("DELETE", _path("trials", trial, "members", member_id))
        return people.Member(**response.json())

    def invite_administrator(self, email: str, name: str) -> people.Invitation:
        """Invite a person to be an administrator of the whole service."""
        return self._post(people.Invitation, "/administrators", {"email": email, "name": name})

    def change_person(self, person: str, *, reason: str, **changes: Any) -> people.Account:
        """Change a person's account.

        `changes` are `suspended`, `administrator`, `name` and `remove_second_factor`.
        """
        body = {"reason": reason, **changes}
        return self._post(people.Account, _path("people", person, "changes"), body)

    def send_link(self, person: str) -> people.Invitation:
        """Issue a link by which a person chooses a new password."""
        return self._post(people.Invitation, _path("people", person, "links"), None)

    def access(self) -> people.Access:
        """List who has access to the service, for a review of it."""
        return self._get(people.Access, "/access")

    def access_log(self) -> Iterator[people.AccessLogEntry]:
        """List the sign-ins and changes of access, newest first."""
        for page in self._pages("/access-log", "before"):
            yield from people.AccessLogPage.model_validate(page).entries

    def change_status(
        self, trial: str, action: Transition, *, reason: str, hold_dosing: bool | None = None
    ) -> replies.TrialSummary:
        """Pause, resume, close, lock or unlock a trial. Only `hold_dosing` stops its doses."""
        body = given(action=action, reason=reason, hold_dosing=hold_dosing)
        return self._post(replies.TrialSummary, _path("trials", trial, "status"), body)

    def register_site(
        self, trial: str, name: str, *, timezone: str | None = None, cap: int | None = None
    ) -> replies.SiteSummary:
        """Register a site. Once a trial has one, it refuses names that are not registered."""
        body = given(name=name, timezone=timezone, cap=cap)
        return self._post(replies.SiteSummary, _path("trials", trial, "sites"), body)

    def change_site(
        self, trial: str, name: str, *, reason: str, **changes: Any
    ) -> replies.SiteSummary:
        """Pause, resume or change a registered site.

        `changes` are `paused`, `hold_dosing`, `timezone` and `cap`.
        """
        body = {"name": name, "reason": reason, **changes}
        return self._post(replies.SiteSummary, _path("trials", trial, "site-changes"), body)

    def sites(self, trial: str) -> list[replies.SiteSummary]:
        """List a trial's sites. A site's own key sees only that site."""
        found = self.request("GET", _path("trials", trial, "sites")).json()
        return [replies.SiteSummary(**one) for one in found]

    def issue_key(
        self, trial: str, name: str, role: Role, *, site: str | None = None
    ) -> replies.IssuedKey:
        """Issue a key for a role in a trial. Only this reply holds its secret.

        The request is not repeated after a lost reply, for that would leave a key that no one
        holds.
        """
        body = given(name=name, role=role, site=site)
        response = self.request("POST", _path("trials", trial, "keys"), body, repeatable=False)
        return replies.IssuedKey(**response.json())

    def keys(self, trial: str) -> list[replies.KeySummary]:
        """List a trial's keys, without their secrets."""
        found = self.request("GET", _path("trials", trial, "keys")).json()
        return [replies.KeySummary(**one) for one in found]

    def revoke_key(self, trial: str, key_id: str) -> replies.KeySummary:
        """Revoke a key, at once and for good."""
        response = self.request("DELETE", _path("trials", trial, "keys", key_id))
        return replies.KeySummary(**response.json())


def _holds(trial: str | None) -> str:
    return _path("trials", trial, "holds") if trial else "/holds"


def _path(*parts: str) -> str:
    return "".join(f"/{quote(part, safe='')}" for part in parts)
