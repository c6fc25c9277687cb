"""Refusals to allocate, to cross over or to show an arm."""

from enum import unique

from plts.errors import Conflict, InvalidInput, NotFound
from plts.refusals.catalogue import Caution, Refusal

_MEND_A_TIME = (
    "Check the time of each amendment and hold, and then of all the slips of that day. In a "
    "blinded trial, such a person is not listed for crossover until the wrong time is corrected."
)


@unique
class AllocationRefusal(Refusal):
    lost_in_restore = (
        NotFound,
        "No such allocation is on record, but the trial was restored from a backup and may have "
        "lost it. Give the ID and the code on the slip to the trial's statistician, who can put "
        "it back at once.",
    )
    not_on_the_standby = (
        NotFound,
        "The standby has no such allocation. Check the ID or the code. If it is right, the standby "
        "is behind: ask the pharmacist what was dispensed.",
    )
    unknown_arm = (InvalidInput, "Unknown arm {arm!r}: the arms are {arms}.", "arm")
    already_allocated = (
        Conflict,
        "The participant already has another allocation. One that plts drew is never changed; one "
        "that was mistyped can be, {do[correct]}.",
        "arm",
    )
    allocated_on_another_date = (
        Conflict,
        "The participant was allocated on {recorded}. If that was done elsewhere, the "
        "statistician can change the date {do[correct]}.",
        "allocated_at",
    )
    allocation_before_enrolment = (
        InvalidInput,
        "The allocation ({at}) would be before the enrolment ({enrolled}). Check the dates.",
        "allocated_at",
    )
    participant_excluded = (
        Conflict,
        "The participant is excluded and cannot be randomised. If that is a mistake, retract it "
        "{do[correct]}.",
        "participant_id",
    )
    participant_withdrawn = (
        Conflict,
        "The participant has withdrawn and cannot be randomised. If that is a mistake, retract it "
        "{do[correct]}.",
        "participant_id",
    )
    no_arm_available = (
        Conflict,
        "No arm is available at this site: each is closed, on hold, full or out of stock. Ask the "
        "trial's statistician to amend the design.",
    )
    not_randomised = (
        Conflict,
        "The participant has not been randomised, so there is no arm to show.",
    )
    unknown_code = (NotFound, "Unknown code: check it against the randomisation slip.", "code")

    # Crossover.
    nothing_to_cross_from = (
        Conflict,
        "The participant has no allocation to cross over from: {do[allocate]}.",
    )
    already_crossed_over = (
        Conflict,
        "The participant has already crossed over, and that is never changed.",
    )
    crossover_to_same_arm = (InvalidInput, "A crossover's arm must differ from the first.", "arm")
    crossover_is_stamped = (
        InvalidInput,
        "A live trial stamps a crossover itself: leave crossed_at out.",
        "crossed_at",
    )
    crossover_before_allocation = (
        InvalidInput,
        "The crossover would be before the first allocation ({allocated}).",
        "crossed_at",
    )
    crossover_not_open = (Conflict, "Crossover is not open: it begins once the control is closed.")
    crossover_suspended = (
        Conflict,
        "Crossover is suspended for now. The trial's statistician decides when it goes on.",
    )
    infected_before_crossover = (
        Conflict,
        "The participant has been infected, and does not cross over.",
    )
    arm_does_not_cross = (Conflict, "The participant's arm is not one that crosses over.")
    not_due_for_crossover = (
        Conflict,
        "The participant was randomised after the closing that opened crossover, and does not "
        "cross over.",
    )
    crossover_after_follow_up = (
        Conflict,
        "The participant's follow-up has ended, and they do not cross over.",
    )

    # Limits, and allocations made elsewhere.
    only_control_left = (
        Conflict,
        "No vaccine is available at this site: each is closed, on hold, full or out of stock, and "
        "no one is randomised to the control alone. Ask the trial's statistician to amend the "
        "design.",
    )
    no_proven_vaccine = (
        Conflict,
        "No proven vaccine is open, in stock at this site and below its cap, and a crossover is "
        "given no other.",
    )
    trial_full = (
        Conflict,
        "The trial has randomised the {limit:,} people that its design allows, and takes no one "
        "new.",
    )
    allocation_date_needs_arm = (
        InvalidInput,
        "{subject} is for someone randomised elsewhere: give their arm with it.",
        "allocated_at",
    )
    allocation_was_drawn_here = (
        Conflict,
        "Only an allocation made elsewhere can be given another date.",
        "allocated_at",
    )
    no_allocation_by_hand = (
        Conflict,
        "Only an allocation that was made elsewhere can be given another arm, and the participant "
        "has no such allocation.",
        "allocated_arm",
    )
    arm_decided_crossover = (
        Conflict,
        "The participant has crossed over since, and this arm would change what that crossover "
        "gave them. Record the product that each dose really was, or mark them as randomised in "
        "error.",
        "allocated_arm",
    )
    no_such_arm_on_offer = (
        InvalidInput,
        "{subject} names an arm that the trial does not have: its arms are 0, the control, to "
        "{last}.",
    )
    own_arm_not_on_offer = (
        InvalidInput,
        "{subject} lacks the participant's own arm, so they would be compared with no one. Add "
        "it, counting the control as 0, or leave the cell empty.",
    )
    # Codes from slips.
    trial_has_no_codes = (
        InvalidInput,
        "The trial is not blinded, so it has no codes: give the arm.",
        "code",
    )
    malformed_code = (
        InvalidInput,
        "{subject} must have twelve letters and digits, as in 7K2M-9QXD-4HBT.",
        "code",
    )
    code_in_use = (Conflict, "Another allocation has this code. Check it against the slip.", "code")
    code_not_recognised = (
        InvalidInput,
        "The trial did not give this code to this ID. Check both against the slip. If they are "
        "right, the slip is from release 0.1.0 or from a later secret than the backup has: give "
        "the arm too, from the pharmacist's records.",
        "code",
    )
    code_of_another_arm = (
        Conflict,
        "The code is this person's, but for another arm. Leave the arm out, and tell the "
        "pharmacist if their records differ.",
        "arm",
    )
    code_of_a_lost_arm = (
        Conflict,
        "The code is for an arm that the design no longer has. Repeat the amendment that opened "
        "it first.",
        "code",
    )


@unique
class AllocationWarning(Caution):
    offer_not_known = (
        "plts cannot know for sure which arms were on offer at this allocation, so the person may "
        "be in another cohort than before the restore."
    )
    slip_in_conflict = f"This slip's arm was not on offer at its time. {_MEND_A_TIME}"
    slips_in_conflict = (
        "Some slips have an arm that was not on offer at their time ({count:,} in all). The first "
        f"are: {{some}}. {_MEND_A_TIME}"
    )
    offer_in_file_differs = (
        "The file has other arms on offer than plts worked out from this person's slip. They were "
        "not read. Check the time of the slip, and of each amendment and hold that was repeated."
    )
    slip_without_site = (
        "This allocation has no site, so no site can find the person, even to unblind them. Add "
        "the site {do[correct]}."
    )
    outside_the_lost_time = (
        "The restore lost the time from {since} to {until}, and this allocation is not dated in "
        "it. If it is from a slip, give it the slip's time {do[correct]}."
    )
    code_not_checked = (
        "The trial's secrets did not make this code for this ID, so the arm could not be checked "
        "against it. If the slip is not from release 0.1.0 or another trial, look again at the ID "
        "and the code."
    )
    arm_not_on_offer = (
        "The arm {arm!r} is closed, or not in stock at this site. The allocation is recorded, as "
        "it was made elsewhere. If the arm is mistyped, change it {do[correct]}."
    )
    slip_replaced = (
        "The allocation has a new code, and the old one no longer works. Print a new slip."
    )
    arm_corrected_after_dosing = (
        "The participant has been dosed or has crossed over since, by the mistyped arm. A dose "
        "that names no product now counts as one of the new arm. If it was not, correct that dose."
    )
    arm_not_stocked = "The participant's arm is not in stock at this site. Check the site."
