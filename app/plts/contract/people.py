"""Requests and replies about accounts, roles, notices and going live."""

from datetime import datetime
from operator import not_
from typing import Self

from pydantic import Field, model_validator

from plts.contract.replies import Reply, WarningReply
from plts.contract.requests import NewKey
from plts.contract.tolerance import AnyDesign, AnyRole
from plts.contract.values import Email, Text
from plts.design import Flag, Frozen, Name
from plts.refusals.people import PeopleRefusal


class NewPerson(Frozen):
    email: Email
    name: Name


class NewMember(NewKey):
    email: Email
    name: Name = Field(description="The audit trail shows it. An account keeps the name it has.")


class PersonChange(Frozen):
    """Name only what changes."""

    reason: Text
    name: Name | None = None
    suspended: Flag | None = Field(None, description="It ends their sessions at once.")
    administrator: Flag | None = None
    remove_second_factor: Flag = Field(False, description="For a lost phone, with no code left.")

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        given = (self.name, self.suspended, self.administrator, self.remove_second_factor or None)
        if all(one is None for one in given):
            raise PeopleRefusal.no_person_change.objection()
        return self


class Approval(Frozen):
    fingerprint: Name = Field(description="From the review that was read.")


class Invitation(WarningReply):
    person: str
    email: str
    name: str
    mailed: bool = Field(False, description="Mail to them is on its way.")
    link: str | None = Field(
        None, description="With no mail server: pass it on. It works once, and expires."
    )


class Grant(Reply):
    """A person's role in a trial, or a key."""

    id: str
    trial: str
    name: str
    role: AnyRole
    site: str | None
    created_at: datetime
    last_used_at: datetime | None = None


class Member(Grant, Invitation):
    pass


class Account(Reply):
    id: str
    email: str
    name: str
    administrator: bool
    suspended: bool
    has_password: bool = Field(description="False until they have followed their invitation.")
    has_second_factor: bool
    last_used_at: datetime | None = Field(description="In any of their roles.")
    mail_failure: str | None = Field(description="Why a link or a welcome to them is waiting.")
    roles: list[Grant]


class Access(Reply):
    people: list[Account]
    keys: list[Grant]


class AccessLogEntry(Reply):
    number: int
    at: datetime
    action: str
    actor: str
    person: str | None = Field(description="The mail address of the account that it is about.")
    trial: str | None
    detail: str | None
    address: str | None = Field(description="The network address of a sign-in.")


class AccessLogPage(Reply):
    entries: list[AccessLogEntry]
    next: int | None = Field(description="Pass as `before` for older ones; null after the oldest.")


class Notice(Reply):
    trial: str
    at: datetime
    kind: str
    message: str
    site: str | None
    participant_id: str | None = Field(None, exclude_if=not_)


class Notices(Reply):
    notices: list[Notice] = Field(description="Newest first.")


class ApprovalRequest(Reply):
    asked_by: str
    at: datetime
    asked: list[str] = Field(description="The names of those who could approve it then.")


class Review(WarningReply):
    """`warnings` are what is unwise in the draft. None of them stops an approval."""

    trial: str
    design: AnyDesign
    summary: list[str] = Field(description="What the trial will do, in plain words.")
    author: str = Field(description="Who last set the design, and so may not approve it.")
    may_approve: bool
    fingerprint: str = Field(description="It changes with the design and the sites.")
    request: ApprovalRequest | None = Field(
        None, description="The latest request for approval of this design and these sites."
    )
