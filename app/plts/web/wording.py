"""The console's words for what the use cases say in the API's."""

import re

from plts.design import Design, Stopping

NOTICES = {
    "expired": "Your session has ended. Sign in again.",
    "unsaved": "Your session had ended, so what you just sent was not saved. "
    "Sign in and enter it again.",
    "signed_out": "You have signed out.",
    "randomised": "Randomised. Print or note the result.",
    "enrolled": "Enrolled, and not yet randomised.",
    "infection": "The infection is recorded.",
    "withdrawal": "The withdrawal is recorded.",
    "corrected": "The record is corrected. The audit trail keeps the old values.",
    "unchanged": "This was already recorded, so nothing has changed.",
    "amended": "The design is amended. The next allocation follows it.",
    "judged": "The rules have been judged, and the findings recorded.",
    "status": "The trial's status is set.",
    "created": "The trial is created. Now issue its keys.",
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
    "correct": "Corrected",
    "unblind": "Emergency unblinding",
    "read_unblinded": "Unblinded read",
    "import": "File imported",
    "look": "Rules judged",
    "amend": "Design amended",
    "create_trial": "Trial created",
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
POLICIES = {
    "ttplts": "Top-two Thompson sampling",
    "plts": "Thompson sampling",
    "rct": "Equal randomisation",
    "dew": "Delayed exponential weights",
}
CROSSOVERS = {
    "control": "The control's participants, once it closes",
    "closed_arms": "The participants of any closed arm",
    "never": "No one",
}
COLUMNS = {
    "participant_id": "Participant ID",
    "site": "Site",
    "arm": "Arm",
    "enrolled_at": "Date of enrolment",
    "allocated_at": "Date of randomisation",
    "infected_at": "Date of infection",
    "variant": "Variant",
    "withdrawn_at": "Date of withdrawal",
    "withdrawal_reason": "Reason for withdrawal",
    "crossover_arm": "Arm after crossover",
    "crossed_at": "Date of crossover",
}

# In order: whole remedies, then routes, then the names of fields.
_PHRASES = {
    r"Unknown participant: check the duplicate_of.*": "No participant has this ID. Check it.",
    r"Unknown participant: check.*": "No participant with this ID is enrolled here. "
    "Check the ID, or enrol them first.",
    r"This participant_id is already in use.*": "This ID is already in use at another site, and "
    "no one was randomised now. Check it, and ask the trial office if it is right.",
    r"or set reinfection if": "or tick the box below if",
    r"site is needed, because.*": "The site is needed in this trial.",
    r"Send the same request again": "Try again",
    r"The body is above (.*): send it in parts": r"What you sent is above \1",
    r".* must be NUMBER:HASH.*": "Paste the whole head: a number, a colon and 64 characters.",
    r"set map to '\w+='": "type a dash as its heading under Columns",
    r"set map to \w+=HEADING": "type its heading under Columns",
    r"Set date_order to dmy, mdy or ymd": "Choose the order of its dates",
    r"\b([Ss])et (encoding|sheet) to": r"\1et the \2 to",
    r": use GET /allocate": ": randomise them first",
    r"with POST /enrollments": "on the Enrol page",
    r"with (?:GET|POST) /[\w/]+": "on the participant's page",
    r"^(?:enrolled|infected|withdrawn|crossed)_at (?=\d)": "The date ",
    r"with enrolled_at": "on",
    r"for enrolled_at, infected_at or withdrawn_at": "for a date of enrolment, infection or "
    "withdrawal",
    r"(?<!')\bparticipant_id\b": "participant ID",
    r"must match pattern .*": "must be up to 64 letters, digits, dots and dashes, without spaces.",
    r"^duplicate_of must": "This must",
    r"\bmin_probability\b": "the least probability",
    r"\bcontrol_share\b": "the control's share",
    r"\bburn_in\b": "the burn-in",
    r"\barm_cap\b": "the cap",
    r"^closed_arms leaves": "This leaves",
    r"^site_arms\.": "The site ",
    r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d)[\d:.]*[+-]\d\d:\d\d": r"\1 \2",
}


def plain(message: str) -> str:
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    return message[:1].upper() + message[1:]


def rule_name(stopping: Stopping, rule: str) -> str:
    """With the rule's threshold, if it has one."""
    side, threshold = {
        "efficacy": ("above", stopping.efficacy_margin),
        "futility": ("efficacy below", stopping.futility_margin),
        "control_certainty": ("above", stopping.control_certainty),
        "unlikely_best": ("below", stopping.unlikely_best),
    }.get(rule, ("", None))
    return RULES[rule] if threshold is None else f"{RULES[rule]} ({side} {100 * threshold:g}%)"


def describe(design: Design) -> list[tuple[str, object]]:
    """A label and a value for all but the arms."""
    tuning = {"ttplts": f", leader's share {design.beta:g}", "dew": f", rate {design.eta:g}"}
    stopping = design.stopping
    rules = [rule_name(stopping, rule) for rule in stopping.rules] if stopping else ["None"]
    return [
        ("Policy", POLICIES[design.policy] + tuning.get(design.policy, "")),
        ("Blinded", "Yes" if design.blinded else "No"),
        ("Baseline hazard", "One for each site" if design.by_site else "One for all sites"),
        ("Days to onset", design.onset_days),
        ("Target variants", ", ".join(design.target_variants or ["All"])),
        ("Burn-in", f"{design.burn_in:,}"),
        ("Power", f"{design.power:g}"),
        ("Least probability", f"{design.min_probability:g}"),
        ("Control's share", design.control_share or "Adapts"),
        ("Who may cross over", CROSSOVERS[design.crossover]),
        ("Stopping rules", "; ".join(rules)),
        *([("Settling days", stopping.settling_days)] if stopping else []),
        ("Alpha", f"{design.alpha:g}, split for {design.planned_arms} arms"),
        ("Prior standard deviation", f"{design.prior_sd:g}"),
        ("Ties", design.ties.capitalize()),
        ("Clock", f"{design.clock.capitalize()}, by the {design.resolution}, {design.timezone}"),
        *((f"Stock at {site}", ", ".join(arms)) for site, arms in design.site_arms.items()),
    ]
