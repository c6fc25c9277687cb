"""Who is given each kind of notice, and what it says."""

from typing import NamedTuple

from plts.contract.values import NoticeKind
from plts.trials.access import ADMINISTRATORS, EVERY_ROLE, RESULT_READERS, UNBLINDED

_ALL = (*EVERY_ROLE, *ADMINISTRATORS)
_ALL_BUT_COMMITTEE = tuple(role for role in _ALL if role != "committee")


class Audience(NamedTuple):
    """In a blinded trial, only `roles`: to any other, the notice's mere arrival could tell."""

    words: str
    roles: tuple[str, ...]
    if_open_label: tuple[str, ...] = ()


AUDIENCES: dict[NoticeKind, Audience] = {
    "unblinding": Audience(
        "The participant {about} was unblinded in an emergency.",
        ("investigator", "monitor", *RESULT_READERS),
    ),
    "rule_met": Audience("A stopping rule is met: {about}.", RESULT_READERS),
    "rule_no_longer_met": Audience(
        "A stopping rule that closed an arm is no longer met: {about}. Any crossover is suspended "
        "until the statistician decides.",
        RESULT_READERS,
    ),
    "arm_closed": Audience("The arm {about} is closed to newcomers.", RESULT_READERS, EVERY_ROLE),
    "dosing_stopped": Audience(
        "Do not give {about}: its dosing is stopped.", UNBLINDED, EVERY_ROLE
    ),
    "dosing_resumed": Audience("Dosing with {about} may go on.", UNBLINDED, EVERY_ROLE),
    "trial_opened": Audience("The trial is approved and open.", _ALL),
    "trial_paused": Audience("The trial is paused: no one can be randomised.", _ALL),
    "trial_resumed": Audience("The trial has resumed.", _ALL),
    "trial_closed": Audience("The trial is closed to newcomers.", _ALL),
    "trial_unlocked": Audience("The trial is unlocked, for late reports and corrections.", _ALL),
    "trial_full": Audience("The trial has randomised as many people as it may.", _ALL),
    "site_paused": Audience("The site {site} is paused.", _ALL_BUT_COMMITTEE),
    "site_resumed": Audience("The site {site} has resumed.", _ALL_BUT_COMMITTEE),
    "site_full": Audience("The site {site} has reached its cap.", _ALL_BUT_COMMITTEE),
    "no_arm_to_give": Audience(
        "No one can be randomised at {site}: no vaccine there is open, in stock and below its cap.",
        RESULT_READERS,
        EVERY_ROLE,
    ),
    "fit_failed": Audience(
        "The model's fit failed, and arms have equal shares until one succeeds.", ("statistician",)
    ),
    "restored": Audience("The trial was restored from a backup. Keep every slip.", _ALL),
}


def roles_told(kind: NoticeKind, *, blinded: bool) -> tuple[str, ...]:
    audience = AUDIENCES[kind]
    return audience.roles if blinded else (*audience.roles, *audience.if_open_label)
