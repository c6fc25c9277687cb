"""Who is given each kind of notice, and what it says."""

from typing import NamedTuple

from plts.contract.values import NoticeKind
from plts.trials.access import ADMINISTRATORS, EVERY_ROLE, RESULT_READERS, UNBLINDED

_ALL = (*EVERY_ROLE, *ADMINISTRATORS)
_ALL_BUT_COMMITTEE = tuple(role for role in _ALL if role != "committee")
_CLINICIANS = ("site", "investigator", "monitor", *RESULT_READERS)  # all but the pharmacist


class Audience(NamedTuple):
    """In a blinded trial, only `roles`: to any other, the notice's mere arrival could tell."""

    words: str
    roles: tuple[str, ...]
    if_open_label: tuple[str, ...] = ()
    of_a_person: bool = False
    own_mail: bool = False  # whoever gives the notice also chooses who is mailed

    def say(self, site: str | None, about: str | None) -> str:
        return self.words.format(site=site or "any site", about=about)


AUDIENCES: dict[NoticeKind, Audience] = {
    "unblinding": Audience(
        "The participant {about} was unblinded in an emergency.",
        ("investigator", "monitor", *RESULT_READERS),
        of_a_person=True,
    ),
    "accidental_unblinding": Audience(
        "The participant {about} was unblinded by accident.",
        ("investigator", "monitor", *RESULT_READERS),
        of_a_person=True,
    ),
    "death": Audience("The participant {about} has died.", _CLINICIANS, EVERY_ROLE, True),
    "death_retracted": Audience(
        "The death of the participant {about} is no longer recorded.", _CLINICIANS, EVERY_ROLE, True
    ),
    "adverse_event": Audience(
        "The participant {about} has had a serious adverse event.", _CLINICIANS, EVERY_ROLE, True
    ),
    "wrong_product": Audience(
        "The participant {about} was given the wrong product.",
        ("investigator", "monitor", *UNBLINDED),
        EVERY_ROLE,
        True,
    ),
    "dose_despite_hold": Audience(
        "The participant {about} was given a dose despite a hold.", EVERY_ROLE, of_a_person=True
    ),
    "held_product_given": Audience(
        "The participant {about} was given a product or a lot that was on hold.",
        UNBLINDED,
        EVERY_ROLE,
        True,
    ),
    "harm": Audience("The rule for harm is met: {about}.", RESULT_READERS),
    "trial_held": Audience("Do not give any dose: the trial is on hold.", _ALL),
    "trial_hold_lifted": Audience("The hold on the trial is lifted.", _ALL),
    "site_held": Audience("Do not give any dose at {site}: the site is on hold.", _ALL),
    "site_hold_lifted": Audience("The hold on the site {site} is lifted.", _ALL),
    "participant_held": Audience(
        "Do not give the participant {about} any dose: they are on hold.",
        EVERY_ROLE,
        of_a_person=True,
    ),
    "participant_hold_lifted": Audience(
        "The hold on the participant {about} is lifted.", EVERY_ROLE, of_a_person=True
    ),
    "arm_held": Audience("Do not give {about}: it is on hold.", UNBLINDED, EVERY_ROLE),
    "arm_hold_lifted": Audience("The hold on {about} is lifted.", UNBLINDED, EVERY_ROLE),
    "lot_held": Audience("Do not use the lot {about}: it is on hold.", UNBLINDED, EVERY_ROLE),
    "lot_hold_lifted": Audience("The hold on the lot {about} is lifted.", UNBLINDED, EVERY_ROLE),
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
    "approval_asked": Audience(
        "{about} asks for the draft to be reviewed and approved.",
        ("statistician", *ADMINISTRATORS),
        own_mail=True,
    ),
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
        "No one can be randomised at {site}: each vaccine is closed, on hold, full or out of "
        "stock.",
        RESULT_READERS,
        EVERY_ROLE,
    ),
    "fit_failed": Audience(
        "The model's fit failed, and arms have equal shares until one succeeds.", ("statistician",)
    ),
    "restored": Audience(
        "The trial was restored from a backup, or moved to a standby. Keep every slip. If you have "
        "a second factor, make new recovery codes.",
        _ALL,
    ),
}


def roles_told(kind: NoticeKind, *, blinded: bool) -> tuple[str, ...]:
    audience = AUDIENCES[kind]
    return audience.roles if blinded else (*audience.roles, *audience.if_open_label)
