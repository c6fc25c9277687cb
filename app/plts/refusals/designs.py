"""Refusals of a design or an amendment, and of what a trial's status does not allow."""

from enum import unique

from plts.errors import Conflict, Forbidden, InvalidInput, NotFound
from plts.refusals.catalogue import Caution, Refusal


@unique
class DesignRefusal(Refusal):
    recovery_unfinished = (
        Forbidden,
        "The trial was restored from a backup. Only its statistician can resume it, once the "
        "allocations that were lost have been entered again.",
    )
    nothing_was_lost = (
        Conflict,
        "{subject} is only for a change that is put back after a restore.",
        "made_at",
    )
    repeated_with_another_time = (
        Conflict,
        "This change has been put back already, dated {at}. If that time is wrong, "
        "{do[confirm_redate]}. If it was made twice, first repeat the change that came between, "
        "or give a hold another reason.",
        "made_at",
    )
    not_in_the_lost_time = (
        InvalidInput,
        "{subject} must lie between the end of the backup, {since}, and {until}. Check the date.",
        "made_at",
    )
    before_the_first_record = (
        InvalidInput,
        "{subject} is long before the trial's first record, of {first}. Check the date.",
        "made_at",
    )
    scenario_is_no_design = (
        InvalidInput,
        "This file is a scenario for the simulator, not a trial's design. Copy the lines under one "
        "of its [designs.NAME] headings to a file of their own, and add the arms, control first. A "
        "heading such as [designs.NAME.stopping] becomes [stopping].",
    )
    no_rule_set = (
        InvalidInput,
        "Stopping names no rule: set one, such as {name[efficacy_margin]}.",
    )
    wrong_number_of_gaps = (
        InvalidInput,
        "{subject} must have one pair of days for each dose after the first, and "
        "{name[dose_days]} has {doses}.",
    )
    gap_excludes_schedule = (
        InvalidInput,
        "{subject} must give the least days and then the most, and allow the {days} days that "
        "{name[dose_days]} has between those doses.",
    )
    unknown_subgroup = (
        InvalidInput,
        "{subject} must be a factor and its level. Those are: {known}.",
    )
    follow_up_before_primary = (
        InvalidInput,
        "{subject} must be more than the {days} days before the primary endpoint counts a case.",
    )
    last_look_taken = (
        Conflict,
        "The trial had its last look when it was locked. The analysis shows how its looks stand "
        "on today's records.",
    )
    plan_needs_cases = (
        InvalidInput,
        "{subject} is needed: {name[looks]} and {name[spending]} are parts of a planned test.",
    )
    plan_needs_margin = (
        InvalidInput,
        "{subject} is needed: a planned test shows that efficacy is above it.",
    )
    looks_out_of_order = (
        InvalidInput,
        "{subject} must rise, and none may be above {name[planned_cases]}.",
    )
    update_needs_cohorts = (
        InvalidInput,
        "{subject} cannot be by cohort while {name[cohort_days]} is 0: the first fit would last "
        "for ever.",
    )
    closing_rule_not_set = (
        InvalidInput,
        "{subject} names the rule {rule}, which is not set: set it too.",
        "close",
    )
    arm_named_twice = (InvalidInput, "{subject} names one arm twice: give each a name of its own.")
    arm_not_in_design = (InvalidInput, "{subject} names {arm!r}, which is not in arms.")
    too_little_stock = (InvalidInput, "{subject} needs two arms or more to randomise between.")
    no_arm_left_open = (
        InvalidInput,
        "{subject} leaves no arm open: close the trial instead.",
        "closed_arms",
    )
    startup_for_control = (
        InvalidInput,
        "{subject} is for vaccines: use {name[control_share]} for the control.",
        "startup",
    )
    share_below_floor = (
        InvalidInput,
        "{name[control_share]} and startup shares must be at least {name[min_probability]}.",
        "control_share",
    )
    shares_too_large = (
        InvalidInput,
        "{name[min_probability]}, {name[control_share]} and startup shares ask for {needed:.3g} "
        "of the allocations and leave too little for {arms} open arms: lower one.",
        "min_probability",
    )
    burn_in_above_caps = (
        InvalidInput,
        "{subject} is more than {name[arm_cap]} lets the trial hold: lower it.",
        "burn_in",
    )
    follow_up_within_onset = (
        InvalidInput,
        "{subject} must be more than {name[onset_days]}, or no infection could ever count.",
        "follow_up_days",
    )
    doses_out_of_order = (
        InvalidInput,
        "{subject} must rise from each dose to the next, as in 0, 21.",
        "dose_days",
    )
    stopped_arm_open = (
        InvalidInput,
        "{subject} names an arm that is open: close it too.",
        "stopped_dosing",
    )
    invalid_factor = (
        InvalidInput,
        "The factor {factor!r} needs a name without a colon, and 2 to 30 levels that differ by "
        "more than case.",
        "factors",
    )
    arm_exists = (
        Conflict,
        "The design already has an arm {arm!r}. A closed arm never opens again: give the new one "
        "another name.",
        "open_arms",
    )
    no_stopping_rules = (Conflict, "The design has no stopping rules to judge.")
    invalid_subgroup = (InvalidInput, "{subject} must be FACTOR:LEVEL, as in age:65+.", "subgroup")
    as_of_in_future = (
        InvalidInput,
        "{subject} is in the future: give today or a past date.",
        "as_of",
    )

    # The trial.
    totals_disagree = (
        Conflict,
        "Nothing was written, for it would leave a count below zero: the trial's totals disagree "
        "with its records. Ask the statistician to verify the trial.",
    )
    unknown_trial = (NotFound, "Unknown trial: check its id.", "trial_id")
    trial_id_taken = (Conflict, "A trial with this id has another design: choose a new id.", "id")
    wrong_status = (Conflict, "The trial is {status}; to {action} it, it must be {needed}.")
    trial_paused = (Conflict, "The trial is paused: it allocates no one new until it is resumed.")
    trial_closed = (Conflict, "The trial is closed: it {acts} no one new.")
    trial_locked = (Conflict, "The trial is locked: its records can no longer change.")
    every_variant_counts = (
        Conflict,
        "The trial already counts every variant, so there is none to add.",
        "add_variants",
    )


@unique
class DesignWarning(Caution):
    control_may_starve = (
        "The control may get so few people that no vaccine is ever proven. Set "
        "{name[control_share]}, as to 0.2."
    )
    no_rule_for_harm = (
        "No rule watches for a vaccine that does harm. Set {name[harm_alpha]} among the "
        "stopping rules."
    )
    control_is_not_first = (
        "The arm {arm} is named like a control, but plts takes the first arm, {first}, as the "
        "control: efficacy is measured against it, and it is the dummy dose. Check their order."
    )
    misplaced_star = (
        "The variant {variant} will match only a report of just that name. A star stands for "
        "sublineages only after a lineage's name, as in BA.5*."
    )
    pharmacist_sees_the_leader = (
        "Allocation adapts, so a pharmacist can tell which vaccine leads from how often it is "
        "dispensed. Keep pharmacists apart from those who recruit or assess, and have them agree "
        "to keep it to themselves."
    )
    runner_up_keeps_a_share = (
        "Top-two sampling gives the runner-up about {share:.0%} of newcomers, even once it is "
        "almost surely not the best. Use the policy plts, or a rule that closes such an arm."
    )
    large_share_for_a_loser = (
        "The arm {arm!r} is almost surely not the best, yet gets {share:.0%} of newcomers. {advice}"
    )
    arm_beyond_the_plan = (
        "Alpha was split for {planned} arms. With more, every vaccine is judged more strictly, at "
        "past looks too, so one that has met a rule may no longer meet it."
    )
    new_arm_without_control = (
        "The control is closed, so a new arm can never be tested against it. Its efficacy will be "
        "indirect."
    )
    swings_within_cohorts = (
        "Allocation can swing from day to day. If recruits' risk changes sharply within a cohort, "
        "false claims become likely. Set {name[update]} to cohort."
    )
    amendment_undated = (
        "Without {name[made_at]}, plts cannot know which of the lost allocations came before this "
        "change. The analysis will say that their cohorts are a guess."
    )
    amendments_out_of_order = (
        "The amendments and holds were not repeated in the order of their times, and their order "
        "matters. Check the times. The analysis will say that the lost cohorts are a guess."
    )
    repeat_changed_nothing = (
        "The design is already so, and nothing was recorded. If this amendment undid an earlier "
        "one, repeat that one first, and then this one again."
    )
    amendment_can_be_dated = "To end that doubt, repeat it with its time."
    plan_too_small = (
        "With {cases} planned cases, no vaccine can be proven even if it has none of them. Raise "
        "{name[planned_cases]}."
    )
    plan_without_cohort_updates = (
        "The probabilities change within a cohort, so the planned test can make far too many false "
        "claims if recruits change too. Keep {name[cohort_days]} above 0, and {name[update]} by "
        "cohort."
    )
    stop_is_visible = (
        "Blinded staff can see who goes without a dose, and so who is on this arm. To keep the "
        "blind, have the pharmacist give those people the control and record it, or stop every "
        "arm's dosing."
    )
    cannot_randomise = (
        "No one can be randomised at {sites}: each vaccine is closed, on hold, full or out of "
        "stock."
    )
    allocations_forced = (
        "One vaccine alone is left at {sites}. Everyone there gets it, marked as forced, and adds "
        "nothing to any comparison."
    )
    closing_is_visible = (
        "In a blinded trial, a rule that closes an arm by itself shows sites and monitors that it "
        "was met. Set stopping.confirm to have it wait for the statistician."
    )
    reports_now_targets = (
        "Participants who have an earlier report of these variants were counted again: {count:,}."
    )
