"""Refusals about accounts, signing in and going live."""

from enum import unique

from plts.errors import (
    Conflict,
    Forbidden,
    InvalidInput,
    NotFound,
    TooManyAttempts,
    Unauthenticated,
)
from plts.refusals.catalogue import Caution, Refusal


@unique
class PeopleRefusal(Refusal):
    draft_overtaken = (
        Conflict,
        "Someone has changed the draft since you opened this form, and nothing was saved. Open "
        "the design again, and repeat your change.",
    )
    # Signing in. None of these says whether an account exists.
    wrong_sign_in = (Unauthenticated, "The mail address, the password or the code is wrong.")
    too_many_guesses = (
        TooManyAttempts,
        "There have been too many wrong tries. Use a browser in which you have signed in before, "
        "or wait, or ask for a link to a new password.",
    )
    wrong_password = (Forbidden, "The password is wrong. Nothing was done.", "password")
    wrong_code = (
        Forbidden,
        "The code is wrong, or has been used. Wait for the next, and check that the phone's clock "
        "is right.",
        "code",
    )
    dead_link = (
        NotFound,
        "This link has expired or has been used. If you have set your password, sign in. If not, "
        "ask for a new link.",
    )
    weak_password = (
        InvalidInput,
        "Choose 12 characters or more, such as four unrelated words, and not your name, your "
        "address or a run of keys.",
        "new_password",
    )
    passwords_differ = (InvalidInput, "The two passwords differ. Type both again.", "new_password")
    second_factor_required = (
        Conflict,
        "One of your trials requires a second factor, so it can be replaced but not removed.",
    )

    # Administration
    unknown_person = (NotFound, "Unknown person: take the id from the list of people.", "person")
    unknown_member = (
        NotFound,
        "Unknown member: take the id from the trial's list of members.",
        "member_id",
    )
    no_person_change = (
        InvalidInput,
        "Name a change: name, suspended, administrator or remove_second_factor.",
    )
    person_suspended = (Conflict, "This account is suspended. Reinstate it first.", "email")
    own_account = (Conflict, "Ask another administrator to do this to your own account.")

    # Going live
    trial_is_draft = (
        Conflict,
        "The trial is a draft: it takes no participants and no amendments until a second person "
        "has approved it.",
    )
    not_a_draft = (
        Conflict,
        "The trial is {status}, and no longer a draft. Only an amendment changes it now.",
    )
    needs_second_person = (
        Forbidden,
        "A second person must approve it: a statistician of the trial or a named administrator, "
        "other than {author}, who last set the design. The shared administrator's key cannot.",
    )
    no_one_to_approve = (
        Conflict,
        "No one else can approve it yet. Invite a statistician, or another named administrator, "
        "and ask again.",
    )
    draft_changed = (
        Conflict,
        "The design or the sites have changed since this review. Read it again.",
    )
    copy_of_practice = (
        Conflict,
        "This trial is itself for practice. Make the copy from the real one.",
    )
    investigator_unblinds = (
        Forbidden,
        "In this trial the site's investigator unblinds: call {names} now. If they cannot be "
        "reached, the trial's statistician can do it.",
    )


@unique
class PeopleWarning(Caution):
    no_longer_blind = (
        "This person has had the role {was} in this blinded trial, and has seen what the role "
        "{role} must not know. If this is a slip, change it back."
    )
    account_has_another_name = (
        "This address has an account already, in the name of {known}, and that person now has "
        "this access. If it was meant for someone else, take it away."
    )

    # A draft
    open_label = "The trial is not blinded. Those who report infections will know each arm."
    no_end_of_follow_up = (
        "Follow-up has no end, so people stay at risk in the model after the sites have stopped "
        "following them."
    )
    no_burn_in = "There is no burn-in, so the first few infections can swing the allocation."
    no_floor = "No arm has a least probability, so an unlucky one can be starved of participants."
    no_id_pattern = "IDs have no set form, so a mistyped one can be randomised as a new person."
    small_strata = (
        "Claims compare only people of one site and one cohort. With {sites} sites, many will hold "
        "no one of some arm, and their cases are lost. Unless each site randomises {people} people "
        "or more in {days} days, widen {name[cohort_days]} or turn {name[by_site]} off."
    )
    no_onset_wait = (
        "There is no wait for onset, so infections count against a vaccine before it can work."
    )
    not_in_cohorts = (
        "Claims will compare everyone, which misleads when later recruits differ from earlier ones."
    )
    no_rules = "No stopping rule is set, so no one is told when there is an answer."
    replay_clock = (
        "The clock is for replaying past dates, and takes dates in the future. A real trial uses "
        "the live one."
    )
    no_criteria = "No eligibility criteria are listed, so sites are asked for no date of consent."
    no_second_factor = "A password alone opens this trial."
    no_sites = (
        "No site is registered, so any name is taken, and every date is in the trial's time zone."
    )
    stock_at_unknown_site = "Stock is set for sites that are not registered: {sites}."
    no_statistician = "No statistician has been invited, so no one is sent word when a rule is met."
    site_lacks_role = "No {role} has access at {sites}."
