"""Refusals and warnings about holds, adverse events and what a person was given."""

from enum import unique

from plts.errors import Conflict, Forbidden, InvalidInput, NotFound
from plts.refusals.catalogue import Caution, Refusal


@unique
class SafetyRefusal(Refusal):
    hold_has_two_targets = (
        InvalidInput,
        "A hold is on one site, arm, lot or participant, or with none of them on the whole trial. "
        "This names {given}: place a hold for each.",
    )
    hold_needs_trial = (
        Forbidden,
        "An administrator's key belongs to no one trial: use /trials/{{trial_id}}/holds.",
    )
    hold_needs_pause = (InvalidInput, "{subject} goes only with a pause.", "hold_dosing")
    hold_is_incomplete = (
        InvalidInput,
        "A hold has a target unless its scope is trial, and one that is lifted has lifted_at, "
        "lifted_by, lifted_role and lift_reason.",
    )
    hold_differs = (Conflict, "A hold with this ID is recorded, with another target or time.")
    lifted_before_placed = (
        InvalidInput,
        "{subject} is before the hold was placed, {placed}. Check the date.",
        "made_at",
    )
    unknown_hold = (NotFound, "There is no such hold.")
    on_hold = (Conflict, "The {scope} is on hold, so no one can be randomised until it is lifted.")
    set_by_the_trial = (
        InvalidInput,
        "{subject} records what has happened in a running trial. Leave it out of a new one.",
    )
    randomised_as_duplicate = (
        Conflict,
        "This person has already been randomised, under a record that is marked as a duplicate of "
        "this one. Retract that exclusion, and mark this record as the duplicate instead.",
    )
    adverse_event_differs = (
        Conflict,
        "This event is already recorded, with another answer to whether it is related. If the "
        "record is wrong, change it {do[correct]}.",
        "related",
    )
    which_adverse_event = (
        InvalidInput,
        "The participant has several adverse events: {recorded}. Say which, with "
        "{name[adverse_event]} for its date and {name[adverse_event_term]} for its term.",
        "adverse_event",
    )
    no_such_adverse_event = (Conflict, "No such adverse event is recorded.", "adverse_event")
    adverse_event_recorded_twice = (
        Conflict,
        "An event with this term is recorded on that day too: retract one.",
    )
    too_many_adverse_events = (Conflict, "A participant may have at most {most} adverse events.")
    no_later_death = (
        Conflict,
        "No death is recorded after the participant's withdrawal. A death that ended their "
        "follow-up is corrected or retracted as a withdrawal.",
        "later_death_at",
    )
    death_recorded_twice = (
        Conflict,
        "A later death is recorded for this participant. Retract that death first.",
    )
    unblinding_names_no_one = (
        InvalidInput,
        "Give either {name[participant_id]} or the {name[code]} on their slip.",
    )


@unique
class SafetyWarning(Caution):
    still_held = "Dosing is still stopped, by another hold: {ids}."
    dosing_goes_on = (
        "A pause stops randomisation only: doses that are due will still be given. To stop those "
        "too, pause with {name[hold_dosing]}, or place a hold."
    )
    doses_not_judged_again = (
        "Doses from after this time are recorded already, and are not checked against the hold "
        "again. If it bears on one, retract that dose and report it again."
    )
    hold_undated = (
        "Without {name[made_at]}, this counts from now. If it repeats a change that the restore "
        "lost, the lost doses will be judged wrongly against the hold."
    )
    hold_remains = "A hold is still in force. No one is dosed or randomised until it is lifted."
    lot_never_given = (
        "The hold is placed, but no dose of the lot {lot} is recorded. Check its name against "
        "those in use: {known}."
    )
    not_compared = (
        "This was already recorded. Its details can show an outcome, so yours were neither "
        "compared nor stored: give them to the site's staff."
    )
    dose_under_other_record = (
        "This person has another record, and dose {number} is recorded there too, on {at}. If "
        "they were given it twice, tell the trial's doctor."
    )
    event_before_allocation = (
        "The adverse event ({at}) began before the participant was randomised ({allocated}). It is "
        "recorded and counted: check its date."
    )

    # After a dose is given.
    dose_despite_hold = (
        "Dose {number} was given while the {scope} was on hold. It is recorded as a deviation: "
        "tell the trial's doctor. If it came before the hold, correct it to its time of day."
    )
    held_product_given = (
        "Dose {number} was given while its {scope} was on hold. It is recorded as a deviation: "
        "tell the trial's doctor. If it came before the hold, correct it to its time of day."
    )

    # Before a dose is given.
    dosing_on_hold = "Do not give. The {scope} is on hold."
    trial_is_over = "Do not give. The trial has been locked."
    follow_up_is_over = "Do not give. The participant's follow-up ended on {ended}."
    lots_on_hold = "These lots are on hold, and must not be used: {lots}."
    wrong_product_before = (
        "On {at} this person was given {given}, and not {allocated}. Ask the trial's doctor "
        "before you give another dose."
    )
    has_other_record = "This person has another record. The doses under it are counted here."

    # At an unblinding.
    given_differs = "On {at} this person was given {given}, and not {allocated} as allocated."
    no_dose_recorded = (
        "No dose is recorded for their allocation of {allocated}. One may still have been given: "
        "check the dispensing log."
    )
