"""Refusals and warnings about doses."""

from enum import unique

from plts.errors import Conflict, InvalidInput
from plts.refusals.catalogue import Caution, Refusal


@unique
class DoseRefusal(Refusal):
    dose_before_allocation = (
        InvalidInput,
        "Dose {number} ({at}) would be before its allocation ({allocated}). Check both dates.",
        "given_at",
    )
    dose_without_allocation = (
        Conflict,
        "The participant has no {what} for this dose to belong to.",
    )
    dose_already_recorded = (
        Conflict,
        "Dose {number} is already recorded, as given on {recorded}, and this report differs. Do "
        "not give it again. If the record is wrong, change it {do[correct]}. If it really was "
        "given twice, {do[confirm_given_twice]}.",
    )
    dose_dates_out_of_order = (
        InvalidInput,
        "Dose {number} ({at}) would not be after dose {earlier} ({earlier_at}). Check the dates.",
        "given_at",
    )
    dose_was_corrected = (
        Conflict,
        "Dose {number} was once recorded for this day, and that was corrected to {recorded}. If it "
        "really was given on both days, {do[confirm_given_twice]}.",
        "given_at",
    )
    which_time = (
        InvalidInput,
        "This dose was given more than once: set {subject} to one of {recorded}.",
        "dose_given_at",
    )
    dose_time_taken = (Conflict, "This dose is recorded at that time too: retract one.", "given_at")
    no_such_dose = (Conflict, "No such dose is recorded.", "dose")
    which_course = (
        InvalidInput,
        "The participant has this dose before their crossover and after it: set {subject} to say "
        "which.",
        "crossover",
    )
    which_dose = (
        InvalidInput,
        "{subject} is needed: give the number of the dose. To change the arm of an allocation "
        "instead, give {name[allocated_arm]}.",
        "dose",
    )


@unique
class DoseWarning(Caution):
    dose_too_soon = (
        "Dose {number} is too close to the one before: it should not have come before {soonest}. "
        "The participant leaves the per-protocol analysis. Check its number and date. If they are "
        "right, tell the trial's doctor."
    )
    dose_beyond_schedule = (
        "The schedule has no dose {number}: it has {doses}. The dose is recorded, and the "
        "participant leaves the per-protocol analysis. If the number is a slip, retract the dose."
    )
    dose_given_twice = (
        "Dose {number} is now recorded twice, on {first} and on {at}, so the participant leaves "
        "the per-protocol analysis. If the number or a date is a slip, retract the wrong one."
    )
    dose_outside_window = (
        "Dose {number} was due between {opens} and {closes}. It is recorded, but the participant "
        "leaves the per-protocol analysis."
    )
    wrong_product = (
        "Dose {number} is not the product that was allocated. It is recorded, and the participant "
        "leaves the per-protocol analysis. Tell the trial's doctor."
    )
    dose_after_leaving = (
        "Dose {number} was given on {at}, but the participant had left the trial by then, or is "
        "excluded. Both are recorded: check them."
    )
    dose_after_crossover = (
        "Dose {number} of the first course is dated after the crossover ({crossed}). If it belongs "
        "to the second course, retract it and report it again."
    )
    dosed_though_ineligible = (
        "Dose {number} is recorded for someone who was found not to be eligible."
    )
    second_time_needed = (
        "Dose {number} is already recorded at just this time, so nothing was added. If it was "
        "given twice on that day, give the time of day of the second."
    )
    dose_on_duplicate = (
        "Dose {number} is under a record that is marked as a duplicate. It counts for the person's "
        "safety and their next dose, but not per protocol."
    )
    earlier_dose_missing = "Dose {number} is not recorded. Report it too, if it was given."
    lot_is_withheld = (
        "The dose was already recorded. A lot can show the arm, so yours was neither compared nor "
        "stored: give it to the pharmacist."
    )

    # Before a dose is given.
    dosing_stopped = "Do not give. Dosing with this product has been stopped for safety."
    no_longer_in_trial = "Do not give. The participant has left the trial, or is excluded."
    not_eligible = "Do not give. The participant was found not to be eligible."
    course_superseded = (
        "Do not give. This is the participant's first code, and they have since crossed over."
    )
    all_doses_given = "Do not give. Every dose has been given, the last on {given}."
    dose_skipped = (
        "Do not give yet. Dose {number} is not recorded, though a later one is. If it was given, "
        "record it. If not, ask the trial's doctor."
    )
    next_dose_not_due = (
        "Do not give yet. Dose {last} was given on {given}, and the next is not due before {opens}."
    )
    doses_not_known = (
        "This person was randomised before plts recorded doses. Check your dispensing log before "
        "you give one."
    )
