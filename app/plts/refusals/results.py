"""Warnings that come with a trial's results."""

from enum import unique

from plts.refusals.catalogue import Caution


@unique
class ResultWarning(Caution):
    no_cohorts = (
        "This analysis compares everyone with everyone. If later recruits differ from earlier "
        "ones, or protection wanes, it can be badly wrong, and so can the stopping rules of a "
        "trial without cohorts. {do[compare_in_cohorts]} to compare only people who were "
        "randomised together."
    )
    other_cohorts = (
        "The design has {planned}-day cohorts. Its stopping rules, and its promise about false "
        "claims, rest on those and not on this view."
    )
    fit_failed = (
        "The model's fit did not converge, so the estimates and credible intervals mean nothing. "
        "The confidence sequences still hold."
    )
    exploratory_view = (
        "This view is not the one that the stopping rules judge. The trial's bound on false "
        "claims does not cover looking through variants, subgroups and populations for one that "
        "works."
    )
    variant_never_reported = (
        "No counted infection has the variant {variant!r}. Those reported are: {known}."
    )
    no_doses_recorded = "No dose is recorded, so no one is in the per-protocol population."
    sublineages_left_out = (
        "Cases of {known} are not counted as {variant}. Ask for {variant}* to take them too."
    )
    harm_is_shown = (
        "The rule for harm is met by {arms}. It counts every infection from allocation on, and "
        "these estimates may not: read safety by arm before any efficacy."
    )
    rule_no_longer_met = (
        "An arm was closed after {arms} met the rule of {rule}, and on today's records that rule "
        "is no longer met."
    )
    crossover_is_suspended = (
        "Crossover is suspended until the statistician decides. To let it go on, "
        "{do[resume_crossover]}."
    )
    waiting_for_typing = (
        "The rules would close {arms}, but cases with no variant could overturn that. They wait "
        "until those are typed, or the statistician closes the arm by an amendment."
    )
    indirect_estimate = (
        "The efficacy of {arms} is indirect. No case arose while it and the control had people at "
        "risk who were randomised together, so it is pieced together through other arms. It is "
        "wrong if their efficacy has changed, and it supports no claim."
    )
    too_few_cases = "The cases are too few to estimate the efficacy of {arms}."
    efficacy_not_constant = (
        "The check of proportional hazards fails (p = {p:.1g}), so efficacy is not constant. Each "
        "estimate is an average over the cases so far, and the rules' promises may not hold. Look "
        "at waning, and at each variant."
    )
    variants_changed = (
        "The mix of variants has changed during the trial. A variant that escapes a vaccine looks "
        "just like waning here. Look at the curve of each variant."
    )
    certainty_without_cases = (
        "There is no case in {arms}. The posterior of such an arm is far too wide, so the rule of "
        "control certainty may stay unmet however well it works. Read its interval."
    )
    offers_guessed = (
        "A restore lost {count:,} allocations whose arms on offer plts cannot know for sure. Their "
        "cohorts, these estimates and the list for crossover may differ from what they were."
    )
    slips_not_on_offer = (
        "Slips that were put back with an arm that was not on offer at their time: {count:,}. In "
        "a blinded trial these people are not listed for crossover until the statistician "
        "corrects the wrong time."
    )
    stray_dates = (
        "These results run to {last}, but all save a few records end by {present}. Check those for "
        "a mistyped year."
    )
    cases_pending = (
        "Suspected cases in the whole trial that are still open, and not counted: {count:,}."
    )
    untyped_cases = (
        "Some cases have no variant: {counts}. If typing fails more often in one arm, as it does "
        "when a vaccine lowers the viral load, a result by variant is biased."
    )
    unknown_levels = "Some people's level is not known, so they are in no subgroup: {counts}."
    many_cases_lost = (
        "Only {informative:,} of {cases:,} cases in {arm} and the control compare the two. The "
        "others fell in a cohort, or a site's part of one, with no one at risk in the other arm. "
        "That is unavoidable for those who joined while one of the two was closed. Otherwise, a "
        "design with a wider {name[cohort_days]}, or without {name[by_site]}, loses fewer."
    )
