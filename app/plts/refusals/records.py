"""Refusals of what a site records about a participant."""

from enum import unique

from plts.errors import Conflict, InvalidInput, NotFound
from plts.refusals.catalogue import Caution, Refusal


@unique
class RecordRefusal(Refusal):
    consent_long_ago = (
        InvalidInput,
        "The date of consent, {at}, is more than three years before the randomisation. Check the "
        "year.",
        "consented_at",
    )
    eligibility_needed = (
        Conflict,
        "No one is randomised until the site has confirmed the trial's eligibility criteria and "
        "given the date of consent. Add {name[eligibility_confirmed]} and {name[consented_at]} to "
        "the enrolment, {do[enrol]}.",
    )
    consented_on_another_date = (
        Conflict,
        "Their consent is already recorded, on {recorded}. Check the participant ID, or change "
        "the record {do[correct]}.",
        "consented_at",
    )
    eligibility_already_confirmed = (
        Conflict,
        "Their eligibility is recorded as confirmed, so they can still be randomised. If they are "
        "not eligible, withdraw the confirmation {do[correct]}.",
        "eligibility_confirmed",
    )
    found_ineligible = (
        Conflict,
        "The participant was found not to be eligible, so nothing was confirmed and no one was "
        "randomised. If they are eligible after all, say so {do[correct]}.",
    )
    baseline_already_recorded = (
        Conflict,
        "{subject} is already recorded, as {recorded}. Check the participant ID, or change the "
        "record {do[correct]}.",
    )
    consent_after_allocation = (
        InvalidInput,
        "The date of consent, {at}, is after that of randomisation, {allocated}. Check it.",
        "consented_at",
    )
    unknown_but_alike = (
        NotFound,
        "No participant has just this ID. Check whether you mean {alike}.",
        "participant_id",
    )
    unknown_participant = (
        NotFound,
        "Unknown participant: check the {name[participant_id]}, or enrol them first {do[enrol]}.",
        "participant_id",
    )
    participant_id_taken = (
        Conflict,
        "This participant_id is already in use: choose another.",
        "participant_id",
    )
    site_needed = (InvalidInput, "site is needed, because the trial's design has by_site.", "site")
    enrolled_at_another_site = (
        Conflict,
        "The participant is already enrolled at another site. Check the {name[participant_id]}, "
        "or change the record {do[correct]}.",
        "site",
    )
    enrolled_on_another_date = (
        Conflict,
        "The participant is already enrolled, with enrolled_at {recorded}. Check the "
        "{name[participant_id]}, or change the record {do[correct]}.",
        "enrolled_at",
    )

    # Dates.
    date_in_future = (
        InvalidInput,
        "{subject} {given} is in the future: it is now {now:%Y-%m-%d %H:%M} in the time zone "
        "{timezone}. Check the date. If the site is in another time zone, have that registered.",
    )
    dates_out_of_order = (
        InvalidInput,
        "The {event} ({at}) would be {side} the {other} ({other_at}). Check the dates, or correct "
        "the wrong one {do[correct]}.",
    )
    times_out_of_order = (
        InvalidInput,
        "The {event} ({at}) would be {side} the {other} ({other_at}). This trial counts instants, "
        "and a date alone means midnight: give the time.",
    )
    enrolment_after_allocation = (
        InvalidInput,
        "The enrolment would be after an allocation ({allocated}), which is never changed. Check "
        "the date.",
        "enrolled_at",
    )

    # Infections and withdrawals.
    infection_has_another_variant = (
        Conflict,
        "An infection is already recorded on {recorded}, with another variant. Change it "
        "{do[correct]}.",
        "variant",
    )
    infection_differs = (
        Conflict,
        "An infection is already recorded on {recorded}, and {subject} differs. Change it "
        "{do[correct]}.",
    )
    infection_already_recorded = (
        Conflict,
        "An infection is already recorded on {recorded}. Change its date {do[correct]}, or "
        "{do[confirm_reinfection]} if this is a further one.",
        "infected_at",
    )
    withdrawal_already_recorded = (
        Conflict,
        "A withdrawal is already recorded on {recorded}, and {subject} differs. Change or retract "
        "it {do[correct]}.",
    )

    too_many_infections = (
        InvalidInput,
        "The participant already has {most} infections, which is the most that a record holds.",
        "infected_at",
    )
    # Corrections.
    nothing_to_correct = (
        InvalidInput,
        "The correction names no change: give a new value, or retract.",
    )
    corrected_and_retracted = (InvalidInput, "The {what} cannot be both corrected and retracted.")
    duplicate_needs_original = (
        InvalidInput,
        "duplicate_of goes with exclude = duplicate: give both or neither.",
        "duplicate_of",
    )
    unknown_original = (
        NotFound,
        "Unknown participant: check the duplicate_of, or enrol them first {do[enrol]}.",
        "duplicate_of",
    )
    original_not_randomised = (
        Conflict,
        "The record that stays must be the one that was randomised, or the person would leave the "
        "analysis. Mark the other record as the duplicate of this one.",
        "duplicate_of",
    )
    original_is_duplicate = (
        InvalidInput,
        "{subject} must name the other record, the one that stays in the trial.",
        "duplicate_of",
    )
    no_such_infection = (
        Conflict,
        "No such infection is recorded: report it {do[report_infection]}.",
        "infection",
    )
    several_infections = (
        InvalidInput,
        "Several infections are recorded: set infection to one of {recorded}.",
        "infection",
    )
    infection_time_taken = (
        Conflict,
        "Another infection is recorded at that time: retract this one instead.",
        "infected_at",
    )
    no_such_withdrawal = (
        Conflict,
        "No withdrawal is recorded: report it {do[report_withdrawal]}.",
        "withdrawn_at",
    )
    # Factors.
    unknown_factor = (
        InvalidInput,
        "The trial has no factor {factor!r}. Its factors are: {factors}.",
    )
    unknown_level = (
        InvalidInput,
        "The factor {factor!r} has no level {level!r}. Its levels are: {levels}.",
    )
    factor_already_recorded = (
        Conflict,
        "The participant's {factor!r} is already recorded as {level!r}. Change it {do[correct]}.",
    )
    # Identities.
    id_does_not_match = (
        InvalidInput,
        "{subject} does not have the form of this trial's IDs, {pattern}. Check it, and never "
        "enter a name or a date of birth.",
        "participant_id",
    )
    id_is_lookalike = (
        Conflict,
        "This ID looks like {twin}, which is already enrolled: they differ only by case, spacing, "
        "punctuation or leading zeros. If this is someone else, give them another ID.",
        "participant_id",
    )
    needs_site_staff = (
        Conflict,
        "A pharmacist cannot record this, and the attempt is logged. Ask the "
        "site's staff to look at the participant's record.",
    )
    nothing_to_retract = (
        Conflict,
        "No infection is recorded on {given}, so nothing was retracted. Recorded: {recorded}.",
        "infection",
    )


@unique
class RecordWarning(Caution):
    may_have_been_lost = (
        "The trial was restored from a backup. If this person already has a slip, give it to the "
        "trial office: they must not be randomised again."
    )
    allocated_without_consent = (
        "The participant has an allocation, but the date of consent or the confirmation of "
        "eligibility that the trial asks for is not recorded. Add it, or tell the trial's doctor."
    )
    allocated_though_ineligible = (
        "The participant has an allocation, but was found not to be eligible. Tell the trial's "
        "doctor. If they should leave the analysis, mark them as randomised in error."
    )
    allocated_though_excluded = "The participant is excluded, so this adds nothing to the analysis."
    crossed_over_after_infection = (
        "The participant had been infected before this crossover, so it adds no time at risk."
    )
    consented_late = "This date of consent is after the randomisation, on {allocated}. Check it."
    id_looks_alike = (
        "This ID looks like {twin}, which is already enrolled: they differ only by case, spacing, "
        "punctuation or leading zeros. Check that this is not the same person."
    )
    id_has_invisible_character = (
        "This ID holds an invisible character, so it will not be found when it is typed. It was "
        "probably pasted."
    )
    id_looks_personal = (
        "This ID looks like a name, a date of birth or an address. An ID stays in the audit trail "
        "for ever: use a study number."
    )

    # Dates.
    date_far_off = "The {event} ({at}) is {days:,} days {side} {other}. Check the year."
    withdrawn_before_allocation = (
        "The withdrawal ({withdrawn}) is before the {event} ({allocated}), so that adds no time "
        "at risk. Check both dates."
    )
    allocation_dated_at_enrolment = (
        "The allocation is dated at the enrolment, {at}, and time at risk begins then. If it was "
        "made later, correct its date."
    )
    factor_missing = (
        "No level is given for {factors}, so the participant is in none of its subgroups."
    )
    nothing_changed = "Nothing was changed: the record already is as the correction asks."
    above_limit = (
        "This takes {whose} above its limit of {limit:,} people. It is recorded, as it has "
        "happened."
    )


@unique
class NotCounted(Caution):
    not_counted_suspected = (
        "The case of {at} is suspected, and is not counted unless it is confirmed. Once the result "
        "is known, correct its status."
    )
    not_counted_rejected = "The case of {at} is not counted: it was rejected."
    not_counted_after_withdrawal = (
        "The infection of {at} is not counted: follow-up had ended on {withdrawn}. Both are "
        "recorded. Check the dates."
    )
    not_counted_after_lock = "The infection of {at} is not counted: the trial ended on {ended}."
    not_counted_other_subgroup = (
        "The infection of {at} is not counted in the primary endpoint, which is of those whose "
        "{factor} is recorded as {level}."
    )
    not_counted_not_per_protocol = (
        "The infection of {at} is not counted in the primary endpoint, which is per protocol: "
        "{deviation}."
    )
    not_counted_before_full_course = (
        "The infection of {at} is not counted in the primary endpoint, which begins more than "
        "{days:,} days after the last dose."
    )
    not_counted_duplicate = (
        "The infection of {at} is not counted: this record is marked as a duplicate. Unless it is "
        "there already, report it on the record that stays."
    )
    not_counted_excluded = (
        "The infection of {at} is not counted: the participant is marked as randomised in error."
    )
    not_counted_other_variant = (
        "The infection of {at} is not counted: the trial counts only the variants {variants}. "
        "Once the variant is known to be one of those, correct it."
    )
    not_counted_not_randomised = (
        "The infection of {at} is not counted: the participant has not been randomised."
    )
    not_counted_before_allocation = (
        "The infection of {at} is not counted: it is not after the allocation ({allocated}). The "
        "participant adds nothing to the analysis. Check the date."
    )
    not_counted_after_follow_up = (
        "The infection of {at} is not counted: follow-up ended {days:,} days after the allocation."
    )
    not_counted_reinfection = (
        "The infection of {at} is not counted: only a person's first infection can be."
    )
    not_counted_onset_wait = (
        "The infection of {at} is not counted: it is within the {days:,} days after an allocation "
        "in which protection is not yet expected."
    )
    may_not_count_after_crossover = (
        "The infection of {at} came after the crossover. Whether it counts may depend on the arm, "
        "and everyone in that position is told just this."
    )
