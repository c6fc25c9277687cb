"""The console's words: for notices, for the names in the API, and for refusals."""

from collections.abc import Iterable, Mapping

from plts.charts.formats import as_set
from plts.design import Stopping
from plts.errors import Fault
from plts.refusals.catalogue import Reader

NOTICES = {
    "expired": "Your session has ended. Sign in again.",
    "unsaved": "Your session had ended, so what you just sent was not saved. "
    "Sign in and enter it again.",
    "signed_out": "You have signed out.",
    "randomised": "Randomised. Print or note the result.",
    "enrolled": "Enrolled, and not yet randomised.",
    "elsewhere": "The allocation is recorded.",
    "infection": "The infection is recorded.",
    "dose": "The dose is recorded.",
    "withdrawal": "The withdrawal is recorded.",
    "corrected": "The record is corrected. The audit trail keeps the old values.",
    "unchanged": "This was already recorded, so nothing has changed.",
    "amended": "The design is amended. The next allocation follows it.",
    "judged": "The rules have been judged, and the findings recorded.",
    "site": "The site's entry is saved.",
    "secret": "The secret is replaced. Publish the new hash, at the foot of this page.",
    "status": "The trial's status is set.",
    "created": "The draft is saved. Now register its sites and invite its people.",
    "revised": "The draft is saved.",
    "open": "The trial is approved and open.",
    "practice": "The practice copy is open. Its people choose it when they sign in.",
    "mailed": "The mail is on its way.",
    "role": "The role is given. Tell them: there is no mail server to do so.",
    "role_ended": "The role has ended.",
    "account": "The account is saved.",
    "password": "Your password is changed, and your other sessions have ended.",
    "factor_needed": "You need a second factor to go on. It takes a minute to set up.",
    "factor_removed": "Your second factor is removed.",
    "link_asked": "If that address has an account, a link is on its way to it.",
    "not_saved": "What you just sent was not saved. Choose your trial, and enter it again.",
    "revoked": "The key is revoked, and whoever used it is signed out.",
}
REFUSALS = {
    403: "Not allowed",
    404: "Not found",
    413: "Too large",
    429: "Too many attempts",
    503: "The service is busy",
}
ACTIONS = {
    "enrol": "Enrolled",
    "allocate": "Randomised",
    "cross_over": "Crossed over",
    "report_infection": "Infection reported",
    "report_withdrawal": "Withdrawal reported",
    "report_dose": "Dose reported",
    "add_factors": "Factors added",
    "correct": "Corrected",
    "unblind": "Emergency unblinding",
    "read_unblinded": "Unblinded read",
    "recount": "Counted again under a new variant",
    "register_site": "Site registered",
    "change_site": "Site changed",
    "replace_secret": "Secret replaced",
    "restore": "Restored from a backup",
    "upgrade": "Upgraded",
    "import": "File imported",
    "look": "Rules judged",
    "amend": "Design amended",
    "create_trial": "Trial created",
    "revise_draft": "Draft revised",
    "approve": "Trial approved",
    "add_consent": "Consent or eligibility added",
    "grant_role": "Role given",
    "end_role": "Role ended",
    "issue_key": "Key issued",
    "revoke_key": "Key revoked",
    "pause": "Trial paused",
    "resume": "Trial resumed",
    "close": "Trial closed",
    "lock": "Trial locked",
}
RULES = {
    "efficacy": "Efficacy",
    "futility": "Futility",
    "inferiority": "Inferiority",
    "best_arm": "Best arm found",
    "control_certainty": "Likely to beat the control",
    "unlikely_best": "Unlikely to be best",
}
CROSSOVERS = {
    "control": "The control's participants, once it closes",
    "closed_arms": "The participants of any closed arm",
    "never": "No one",
}
SPENDINGS = {
    "pocock": "Early: Pocock's function",
    "1": "Evenly: in step with the cases",
    "2": "Later: the cases to the power 2",
    "3": "Later still: the cases to the power 3",
    "obrien_fleming": "Late: O'Brien and Fleming's function",
}
UPDATES = {
    "": "As suits the test",
    "cohort": "Once for each cohort",
    "allocation": "For each allocation",
}
ENDINGS = {
    "withdrew": "Withdrew",
    "lost": "Was lost to follow-up",
    "died": "Died",
    "completed": "Completed follow-up",
}
STATES = {
    "not_randomised": "Not randomised",
    "randomised": "Randomised",
    "followed": "Randomised, and not withdrawn or excluded",
    "infected": "Infected",
    "withdrawn": "No longer followed",
    "excluded": "Excluded",
    "crossover_due": "Due to cross over",
    "crossed_over": "Crossed over",
    "unblinded": "Unblinded in an emergency",
}
NOT_COUNTED = {
    "not_counted_duplicate": "On a duplicate record",
    "not_counted_excluded": "Randomised in error",
    "not_counted_other_variant": "Not a target variant",
    "not_counted_not_randomised": "Not randomised",
    "not_counted_before_allocation": "Not after the allocation",
    "not_counted_after_follow_up": "After the end of follow-up",
    "not_counted_reinfection": "Not the person's first",
    "not_counted_onset_wait": "In the wait for onset",
}
POPULATIONS = {
    "model": "As the model counts",
    "itt": "Intention to treat",
    "per_protocol": "Per protocol",
}
WHO_IS_ANALYSED = {
    "model": "Everyone randomised and not excluded, from their allocation plus the wait for onset. "
    "The stopping rules judge this one.",
    "itt": "Everyone as randomised, in error too, from their allocation. A duplicate counts once.",
    "per_protocol": "Those who had every dose, of the right product, in its window: from the last "
    "dose plus the wait for onset.",
}
DEVIATIONS = {
    "duplicate": "Duplicate",
    "randomised_in_error": "Randomised in error",
    "wrong_product": "Wrong product",
    "dose_outside_window": "Dose outside its window",
    "dose_missing": "Dose missing",
    "unblinded": "Unblinded in an emergency",
}
LEFT_OUT = DEVIATIONS | {
    "infected_before_risk": "Infected before time at risk",
    "left_before_risk": "Left before time at risk",
    "not_yet_at_risk": "Not yet at risk",
}
STANDING = {
    "infected": "Infected",
    "withdrew": "Withdrew",
    "lost": "Lost",
    "died": "Died",
    "completed": "Completed",
    "crossed_over": "Crossed over, not since at risk",
    "still_followed": "Still followed",
}
WANING = {
    "wanes": "Protection wanes",
    "rises": "Protection rises",
    "cannot_tell": "The data cannot tell whether it changes",
    "too_few_cases": "Too few cases to tell",
}
COLUMNS = {
    "participant_id": "Participant ID",
    "site": "Site",
    "arm": "Arm",
    "enrolled_at": "Date of enrolment",
    "allocated_at": "Date of randomisation",
    "allocated_arm": "Right arm",
    "infected_at": "Date of infection",
    "event_at": "Date of infection or of censoring",
    "days": "Days to infection or to censoring",
    "event": "Flag, 1 for an infection",
    "censored": "Flag, 1 for no infection",
    "variant": "Variant",
    "withdrawn_at": "Date of withdrawal",
    "withdrawal_reason": "Reason for withdrawal",
    "withdrawal_kind": "Kind of withdrawal",
    "dose_number": "Number of the dose",
    "given_at": "Date of the dose",
    "lot": "Lot",
    "given_arm": "Product given",
    "repeat_instance": "Number of a repeated form",
    "crossover_arm": "Arm after crossover",
    "crossed_at": "Date of crossover",
}

_ON_THEIR_PAGE = "on the participant's page"
_NOT_ENROLLED = "No participant with this ID is enrolled here. Check the ID, or enrol them first."
_TYPE_HEADING = "Rename the column, or type its heading under Columns."
_MAY_STARVE = "The control may get so few people that no vaccine is ever proven. "
_NO_HARM_RULE = "No rule watches for a vaccine that does harm. "
_RUNNER_UP = (
    "Top-two sampling gives the runner-up about {share:.0%} of newcomers, even once it is almost "
    "surely not the best. "
)
_UNSTEADY = (
    "The probabilities change within a cohort, so the planned test can make far too many false "
    "claims if recruits change too. "
)
PEOPLE = Reader(
    remedies={
        "enrol": "on the Enrol page",
        "allocate": "randomise them first",
        "report_infection": _ON_THEIR_PAGE,
        "report_withdrawal": _ON_THEIR_PAGE,
        "correct": _ON_THEIR_PAGE,
        "confirm_reinfection": "tick the box below",
        "compare_in_cohorts": "Set the cohorts to 7 days",
        "register_site": "by the trial office",
        "change_site": "on the site's own page",
        "repeat": "Try again",
        "order_dates": "Choose the order of its dates",
    },
    names={
        "participant_id": "participant ID",
        "min_probability": "the least probability",
        "control_share": "the control's share",
        "efficacy_margin": "the efficacy margin",
        "futility_margin": "the futility margin",
        "planned_cases": "the planned cases",
        "looks": "the earlier looks",
        "spending": "the spending of alpha",
        "cohort_days": "the length of a cohort",
        "update": "the updating of the probabilities",
        "onset_days": "the days to onset",
        "burn_in": "the burn-in",
        "arm_cap": "the cap",
        "encoding": "the encoding",
        "sheet": "the sheet",
        "values": "the coded values",
        "only": "the rows to read",
        "start": "the date of enrolment, under Codes and rows,",
    },
    own={
        "unknown_participant": _NOT_ENROLLED,
        "row_needs_enrolment": _NOT_ENROLLED,
        "unknown_original": "No participant has this ID. Check it.",
        "participant_id_taken": "This ID is already in use at another site, and no one was "
        "randomised now. Check it, and ask the trial office if it is right.",
        "closing_is_visible": "In a blinded trial, a rule that closes an arm by itself shows "
        "sites and monitors that it was met.",
        "control_may_starve": _MAY_STARVE + "Under Guard rails, give the control a share, such as "
        "0.2.",
        "no_rule_for_harm": _NO_HARM_RULE + "Under Stopping rules, set a futility margin.",
        "runner_up_keeps_a_share": _RUNNER_UP + "Choose plain Thompson sampling as the policy, or "
        "let the rule “Unlikely to be best” close arms.",
        "plan_without_cohort_updates": _UNSTEADY + "Under Model and clock, have cohorts of a day "
        "or more, and update the probabilities once for each.",
        "update_needs_cohorts": "The probabilities cannot be updated for each cohort while cohorts "
        "are 0 days long.",
        "row_needs_arm": "The row has a date of randomisation but no arm, so the person could be "
        "randomised a second time. Have the statistician import it with the arm. If the column "
        "holds the date of enrolment, type its heading there under Columns.",
        "eligibility_needed": "Confirm each of the eligibility criteria, and give the date of "
        "consent.",
        "id_does_not_match": "This is not in the form of the trial's IDs. Check capitals, spaces "
        "and dashes against the participant's forms. The form is written {pattern}",
        "not_own_site": "You enrol at the site {site!r} only.",
        "site_needed": "The site is needed in this trial.",
        "enrolled_on_another_date": "The participant is already enrolled, on {recorded}. Check "
        "the participant ID, or change the record {do[correct]}.",
        "date_in_future": "The date {given} is in the future: it is now {now} in the time "
        "zone {timezone}. Check the date. If your site is in another, tell the trial office.",
        "body_too_large": "What you sent is above the limit of {mebibytes:g} MiB.",
        "invalid_head": "Paste the whole head: a number, a colon and 64 characters.",
        "wrong_pattern": "{subject} must be up to 64 letters, digits, dots and dashes, without "
        "spaces.",
        "no_arm_left_open": "This leaves no arm open: close the trial instead.",
        "too_little_stock": "A site needs two arms or more to randomise between.",
        "no_id_column": "The file has no column for participant ID. {columns} " + _TYPE_HEADING,
        "no_event_column": "The file has no column for a date of enrolment, infection or "
        "withdrawal. {columns} " + _TYPE_HEADING,
        "unexplained_flag": "The column {heading!r} looks like a flag that says which of the times "
        "in {time!r} are infections. Under Columns, type its heading beside the flag that it is, "
        "or type a dash there if it is none.",
        "time_needs_flag": "A time to an event needs both a date or days, and a flag. Type both "
        "headings under Columns.",
        "arms_need_statistician": "Only a statistician may import arms. Delete the column "
        "{heading!r}, or type a dash as its heading under Columns to leave it unread.",
    },
    time_format="%Y-%m-%d %H:%M",
)


# Once a trial is open its policy and rules are fixed, so a draft's remedies are of no use.
_ONCE_OPEN = {
    "control_may_starve": _MAY_STARVE + "The statistician can give it a share, such as 0.2, by "
    "changing the guard rails under Design.",
    "no_rule_for_harm": _NO_HARM_RULE + "The statistician and the committee must watch for one.",
    "runner_up_keeps_a_share": _RUNNER_UP + "The statistician can close such an arm under Design.",
    "plan_without_cohort_updates": _UNSTEADY + "Check a claim against the confidence sequence.",
}


def once_open(fault: Fault) -> str:
    """A warning beside a trial's results, with a remedy that is still to be had."""
    template = _ONCE_OPEN.get(fault.code)
    return PEOPLE.fill(template, fault.field, fault.parameters) if template else plain(fault)


def plain(fault: Fault, *, beside_field: bool = False) -> str:
    message = PEOPLE.word(fault, "This" if beside_field else None)
    return message[:1].upper() + message[1:]


def labels(words: Mapping[str, str], codes: Iterable[str]) -> list[str]:
    return [words[code] for code in codes]


def rule_name(stopping: Stopping, rule: str) -> str:
    """A stopping rule's label, with its threshold if it has one."""
    side, threshold = {
        "efficacy": ("above", stopping.efficacy_margin),
        "futility": ("efficacy below", stopping.futility_margin),
        "control_certainty": ("above", stopping.control_certainty),
        "unlikely_best": ("below", stopping.unlikely_best),
    }.get(rule, ("", None))
    return RULES[rule] if threshold is None else f"{RULES[rule]} ({side} {as_set(threshold)})"
