"""The console's words: for notices, for the names in the API, and for refusals."""

from plts.charts.formats import as_set
from plts.contract.safety import Hold
from plts.design import Stopping
from plts.errors import Fault
from plts.refusals.catalogue import Reader

# What a page says, once, of the action that led to it.
NOTICES = {
    "expired": "Your session has ended. Sign in again.",
    "unsaved": "Your session had ended, so what you just sent was not saved. "
    "Sign in and enter it again.",
    "signed_out": "You have signed out.",
    "randomised": "Randomised. Print or note the result.",
    "enrolled": "Enrolled, and not yet randomised.",
    "external_allocation": "The allocation is recorded.",
    "infection": "The infection is recorded.",
    "unconfirmed": "The case is recorded. Only a confirmed one is counted.",
    "confirmed": "The case is confirmed.",
    "rejected": "The case is rejected. It stays on record, and is not counted.",
    "dose": "The dose is recorded.",
    "withdrawal": "The withdrawal is recorded.",
    "adverse_event": "The adverse event is recorded. plts does not report it to regulators.",
    "death": "The death is recorded.",
    "accident": "The accidental unblinding is recorded.",
    "held": "The hold is in force.",
    "lifted": "The hold is lifted.",
    "corrected": "The record is corrected. The audit trail keeps the old values.",
    "unchanged": "This was already recorded, so nothing has changed.",
    "amended": "The design is amended. The next allocation follows it.",
    "judged": "The rules have been judged, and the findings recorded.",
    "site": "The site's entry is saved.",
    "secret": "The secret is replaced. Publish the new hash, at the foot of this page.",
    "status": "The trial's status is set.",
    "created": "The draft is saved. Now register its sites and invite its people.",
    "revised": "The draft is saved.",
    "asked": "Those who may approve it have a notice, and mail is on its way.",
    "asked_without_mail": "Those who may approve it have a notice. Tell them too: there is no mail "
    "server to do so.",
    "open": "The trial is approved and open.",
    "no_draft": "The trial is no longer a draft, so there is nothing to review.",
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
    "report_infection": "Case reported",
    "report_withdrawal": "Withdrawal reported",
    "report_dose": "Dose reported",
    "report_adverse_event": "Serious adverse event reported",
    "place_hold": "Hold placed",
    "lift_hold": "Hold lifted",
    "add_factors": "Factors added",
    "add_baseline": "Details of enrolment added",
    "correct": "Corrected",
    "unblind": "Unblinding",
    "read_unblinded": "Unblinded read",
    "recount": "Counted again under a new variant",
    "register_site": "Site registered",
    "change_site": "Site changed",
    "replace_secret": "Secret replaced",
    "restore": "Restored from a backup",
    "note_access_log": "Access log noted",
    "upgrade": "Upgraded",
    "import": "File imported",
    "look": "Rules judged",
    "amend": "Design amended",
    "create_trial": "Trial created",
    "revise_draft": "Draft revised",
    "ask_for_approval": "Approval asked for",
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
    "unlock": "Trial unlocked",
}
RULES = {
    "efficacy": "Efficacy",
    "harm": "Harm",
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
    "outside_vaccine": "Had a vaccine outside the trial",
}
CASE_STATUSES = {"confirmed": "Confirmed", "suspected": "Suspected", "rejected": "Rejected"}
CASE_TITLES = {"confirmed": "Infected", "suspected": "Suspected case", "rejected": "Rejected case"}
RELATED = {True: "Related to a dose", False: "Not related to a dose", None: "Not known if related"}
NOT_FOR_REGULATORS = (
    "plts counts serious adverse events by arm. It does not report them to regulators."
)
HOLD_TITLES = {
    "participant": "Hold a participant",
    "lot": "Hold a lot",
    "arm": "Hold an arm",
    "site": "Hold a site",
    "trial": "Hold the whole trial",
}
STATES = {
    "not_randomised": "Not randomised",
    "randomised": "Randomised",
    "followed": "Randomised, and not withdrawn or excluded",
    "infected": "Infected",
    "suspected": "With a suspected case",
    "withdrawn": "No longer followed",
    "excluded": "Excluded",
    "crossover_due": "Due to cross over",
    "crossed_over": "Crossed over",
    "unblinded": "Unblinded",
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
    "infection_status": "Status of the case",
    "severe": "Whether the case is severe",
    "withdrawn_at": "Date of withdrawal",
    "withdrawal_reason": "Reason for withdrawal",
    "withdrawal_kind": "Kind of withdrawal",
    "later_death_at": "Date of a death after withdrawal",
    "began_at": "Date that an adverse event began",
    "term": "Term of the adverse event",
    "related": "Whether the adverse event is related",
    "serious": "Whether the adverse event is serious",
    "dose_number": "Number of the dose",
    "given_at": "Date of the dose",
    "lot": "Lot",
    "given_arm": "Product given",
    "repeat_instance": "Number of a repeated form",
    "crossover_arm": "Arm after crossover",
    "crossed_at": "Date of crossover",
}

_ON_THEIR_PAGE = "on the participant's page"
_NOT_ENROLLED = (
    "No participant with this ID is enrolled here. Check its capitals, zeros and dashes. Enrol "
    "them only if they are new."
)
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
# The console's wording of refusals and warnings, where the API's would name a route or a field.
PEOPLE = Reader(
    remedies={
        "enrol": "on the Enrol page",
        "allocate": "randomise them first",
        "report_infection": _ON_THEIR_PAGE,
        "report_withdrawal": _ON_THEIR_PAGE,
        "correct": _ON_THEIR_PAGE,
        "confirm_redate": "tick the box below",
        "confirm_reinfection": "tick the box below",
        "confirm_given_twice": "tick “This dose was given a second time” as you record the dose",
        "resume_crossover": "resume it on the Design page",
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
        "harm_alpha": "the alpha for harm",
        "hold_dosing": "“Hold dosing too”",
        "code": "the code",
        "adverse_event": "the adverse event's date",
        "adverse_event_term": "the adverse event's term",
        "began_at": "the date that the event began",
        "later_death_at": "the date of death",
        "planned_cases": "the planned cases",
        "looks": "the earlier looks",
        "spending": "the spending of alpha",
        "cohort_days": "the length of a cohort",
        "update": "the updating of the probabilities",
        "onset_days": "the days to onset",
        "dose_days": "the schedule",
        "burn_in": "the burn-in",
        "arm_cap": "the cap",
        "made_at": "the time at which it was first made",
        "keep_codes": "“Read the slips' codes”",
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
        "no_rule_for_harm": _NO_HARM_RULE
        + "Under Stopping rules, set the alpha for harm, such as 0.05.",
        "dosing_goes_on": "A pause stops randomisation only: doses that are due will still be "
        "given. To stop those too, place a hold under Holds.",
        "still_held": "Dosing is still stopped, by another hold.",
        "unblinding_names_no_one": "Give the participant ID, or the code on their slip.",
        "runner_up_keeps_a_share": _RUNNER_UP + "Choose plain Thompson sampling as the policy, or "
        "let the rule “Unlikely to be best” close arms.",
        "plan_without_cohort_updates": _UNSTEADY + "Under Model and clock, have cohorts of a day "
        "or more, and update the probabilities once for each.",
        "update_needs_cohorts": "The probabilities cannot be updated for each cohort while cohorts "
        "are 0 days long.",
        "small_strata": "Claims compare only people of one site and one cohort. With {sites} "
        "sites, many cohorts will hold no one of some arm, and their cases are lost. Unless each "
        "site randomises {people} people or more in {days} days, lengthen the cohorts under Model "
        "and clock, or untick “Each site has its own baseline hazard”.",
        "not_counted_suspected": "The case of {at} is suspected, and is not counted. Confirm or "
        "reject it once its result is known.",
        "row_needs_arm": "The row has a date of randomisation but no arm, so the person could be "
        "randomised a second time. Have the statistician import it with the arm. If the column "
        "holds the date of enrolment, type its heading there under Columns.",
        "eligibility_needed": "Confirm each of the eligibility criteria, and give the date of "
        "consent.",
        "id_does_not_match": "This is not in the form of the trial's IDs. Check capitals, spaces "
        "and dashes against the participant's forms.",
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
_BESIDE_RESULTS = {
    "control_may_starve": _MAY_STARVE + "The statistician can give it a share, such as 0.2, by "
    "changing the guard rails under Design.",
    "no_rule_for_harm": _NO_HARM_RULE + "The statistician and the committee must watch for one.",
    "runner_up_keeps_a_share": _RUNNER_UP + "The statistician can close such an arm under Design.",
    "plan_without_cohort_updates": _UNSTEADY + "Check a claim against the confidence sequence.",
    "many_cases_lost": "Only {informative:,} of {cases:,} cases in {arm} and the control compare "
    "the two. The others fell in a cohort, or a site's part of one, with no one at risk in the "
    "other arm. View the results with longer cohorts to see what that costs.",
    "variants_changed": "The mix of variants has changed during the trial. A variant that escapes "
    "a vaccine looks just like waning here. Look at the efficacy by variant.",
    "crossover_is_suspended": "Crossover is suspended until the statistician resumes it, under "
    "Design.",
}


def result_warning(fault: Fault) -> str:
    """A warning beside a trial's results, with a remedy that is still to be had."""
    template = _BESIDE_RESULTS.get(fault.code)
    return PEOPLE.fill(template, fault.field, fault.parameters) if template else plain(fault)


def plain(fault: Fault, *, beside_field: bool = False) -> str:
    """A refusal or a warning in the console's words. Beside its field, that field is "This"."""
    message = PEOPLE.word(fault, "This" if beside_field else None)
    return message[:1].upper() + message[1:]


def held(hold: Hold) -> str:
    """What a hold is on, such as "lot L42"."""
    target = hold.participant_id or hold.lot or hold.arm or hold.site
    return f"{hold.scope} {target}" if target else "the whole trial"


def rule_name(stopping: Stopping, rule: str) -> str:
    """A stopping rule's label, with its threshold if it has one."""
    side, threshold = {
        "efficacy": ("above", stopping.efficacy_margin),
        "futility": ("efficacy below", stopping.futility_margin),
        "control_certainty": ("above", stopping.control_certainty),
        "unlikely_best": ("below", stopping.unlikely_best),
    }.get(rule, ("", None))
    return RULES[rule] if threshold is None else f"{RULES[rule]} ({side} {as_set(threshold)})"
