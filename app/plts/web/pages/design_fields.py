"""A design's fields, as the forms for a new trial and for amendments ask for them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from plts.contract.design_description import POLICY_NAMES
from plts.design import RECOMMENDED, Design, Stopping
from plts.refusals.console import ConsoleRefusal
from plts.web.forms import Field, Form
from plts.web.wording import CROSSOVERS, RULES, SPENDINGS, UPDATES

GUARD_RAILS = (
    Field(
        "burn_in",
        "Participants allocated equally at first",
        "integer",
        "The burn-in: allocation adapts only after this many.",
    ),
    Field(
        "power",
        "How strongly the leading arms are favoured",
        "number",
        "At 1, as the policy says. Below 1 evens out the chances, and above 1 sharpens them. "
        "This is the design's power, an exponent, and not the power of a test.",
    ),
    Field("min_probability", "Lowest chance of any open arm", "number", "Such as 0.05."),
    Field("control_share", "Control's share", "number", "A fixed share, such as 0.25 for 25%."),
)
CAP = Field("arm_cap", "Limit on each arm's size", "integer", "An arm takes no one after this.")
LIMITS = (
    Field(
        "id_pattern",
        "Pattern that participant IDs must follow",
        hint="It keeps out slips and names. [A-Z]-[0-9]{3} allows a capital, a dash and three "
        "digits, as in N-001. [A-Z0-9-]+ allows any capitals, digits and dashes. Any regular "
        "expression will do.",
    ),
    Field(
        "max_participants", "Recruitment limit", "integer", "Recruitment stops at this many people."
    ),
)

TRIAL_ID = Field("id", "Trial ID", "text", "Letters, digits, dots and dashes, as winter-27.", True)
SAFEGUARD_FIELDS = (
    Field(
        "eligibility",
        "Eligibility criteria",
        "lines",
        "One on each line. A site confirms each, and gives the date of consent.",
    ),
    Field("second_factor", "People need a second factor to sign in.", "tick"),
    Field("investigator_unblinds", "Emergency unblinding is for the site's investigator.", "tick"),
)
_BASICS = (
    Field("arms", "Arms", "lines", "2 to 20 names, one on each line, the control first.", True),
    Field("blinded", "Blinded: sites and monitors see codes, not arms.", "tick"),
    Field(
        "policy",
        "Allocation policy",
        "select",
        "For equal shares, also empty the control's share under Guard rails.",
        choices=POLICY_NAMES,
    ),
    Field("timezone", "Time zone", hint="Where the trial's day begins, such as Europe/London."),
    Field("onset_days", "Days to onset", "integer", "Days before protection is expected."),
    Field("follow_up_days", "Days of follow-up", "integer", "From each first allocation."),
    Field("dose_days", "Days of the doses", "integers", "After allocation, such as 0, 21."),
    Field("dose_window_days", "Window of a dose", "integer", "Days that it may be early or late."),
    Field(
        "dose_gaps",
        "Days between doses",
        "ranges",
        "The least and the most from each dose to the next, such as 19 to 42. They take the place "
        "of the later doses' windows.",
    ),
    Field(
        "factors", "Factors for subgroups", "named-lists", "One on each line, as in age: 18-64, 65+"
    ),
    Field("by_site", "Each site has its own baseline hazard.", "tick"),
    Field("target_variants", "Target variants", "lines", "One on each line. Empty counts all."),
    *LIMITS,
    *SAFEGUARD_FIELDS,
)
_PRIMARY = (
    Field(
        "population",
        "Who is analysed",
        "select",
        "The results and the stopping rules follow the primary endpoint. Allocation does not.",
        choices={
            "": "No primary endpoint: count as allocation does",
            "model": "Everyone randomised and not excluded",
            "itt": "Intention to treat: everyone as randomised",
            "per_protocol": "Per protocol: those who had every dose on time",
        },
    ),
    Field(
        "onset_days",
        "Days before a case counts",
        "integer",
        "After the last dose if per protocol, and otherwise after allocation. Empty means the days "
        "to onset, or none under intention to treat.",
    ),
    Field("subgroup", "Only this subgroup", hint="A factor and its level, as serostatus: negative"),
    Field(
        "untyped",
        "A case with no variant",
        "select",
        "It matters only with target variants.",
        choices={"counted": "Counts until it is typed as another", "ignored": "Is not counted"},
    ),
)
_STOPPING = (
    Field(
        "efficacy_margin",
        "Efficacy margin",
        "signed",
        "The rule is met when efficacy is shown to be above this: 0.3 for 30%. Below 0, it is a "
        "margin of non-inferiority against an active control.",
    ),
    Field(
        "planned_cases",
        "Planned cases",
        "integer",
        "In a vaccine and the control, at the last look of its test. Empty judges efficacy by the "
        "confidence sequence, which has no last look but needs more cases.",
    ),
    Field(
        "looks",
        "Earlier looks",
        "integers",
        "The cases at each, such as 60, 120. Empty makes every day a look. For the last look "
        "alone, type none.",
    ),
    Field(
        "spending",
        "Spending of alpha",
        "select",
        "For a planned test. Spending early can prove a vaccine sooner, and costs some power.",
        choices=SPENDINGS,
    ),
    Field(
        "harm_alpha",
        "Alpha for harm",
        "number",
        "Watches each vaccine for more infections, and for more severe disease. Each test stops a "
        "harmless one with at most this chance, such as 0.05. Empty turns the rule off.",
    ),
    Field(
        "futility_margin",
        "Futility margin",
        "number",
        "Met when efficacy is shown to be below this.",
    ),
    Field("inferiority", "Inferiority: a vaccine is shown worse than an open one.", "tick"),
    Field("best_arm", "Best arm: one is shown better than every other.", "tick"),
    Field(
        "control_certainty",
        RULES["control_certainty"],
        "number",
        "Met when that chance is above this, such as 0.99.",
    ),
    Field(
        "unlikely_best",
        RULES["unlikely_best"],
        "number",
        "Met when the chance of being best is below this, such as 0.01.",
    ),
    Field("planned_arms", "Planned arms", "integer", "The most that the trial will ever have."),
    Field(
        "settling_days",
        "Settling days",
        "integer",
        f"The latest days are left out, for late reports. Empty means "
        f"{Stopping.model_fields['settling_days'].default}.",
    ),
    Field(
        "close",
        "Rules that close arms",
        "ticks",
        "The others only recommend. Harm puts its arm on hold instead, and waits for no one.",
        choices=RULES,
    ),
    Field(
        "confirm",
        "Those rules wait for the statistician to confirm the closing.",
        "tick",
    ),
    Field(
        "protect",
        "Once efficacy has closed the control, give crossovers only proven vaccines, and close a "
        "vaccine that is shown worse than a proven one.",
        "tick",
    ),
)
_MODEL = (
    Field("crossover", "Who may cross over", "select", choices=CROSSOVERS),
    Field("cohort_days", "Cohorts, in days", "integer", "Claims compare within these."),
    Field(
        "update",
        "Update the probabilities",
        "select",
        "A planned test needs them to stay the same through a cohort. Without one, they are "
        "updated for each allocation unless you choose otherwise.",
        choices=UPDATES,
    ),
    Field("alpha", "Alpha", "number"),
    Field("prior_sd", "Prior standard deviation", "number", "Of each log hazard ratio."),
    Field("beta", "Leader's share", "number", "For top-two Thompson sampling."),
    Field("eta", "Learning rate", "number", "For delayed exponential weights."),
    Field("ties", "Ties", "select", choices={"breslow": "Breslow", "efron": "Efron"}),
    Field("resolution", "Resolution", "select", choices={"day": "Days", "instant": "Instants"}),
    Field(
        "clock",
        "Clock",
        "select",
        choices={"live": "Live: a real trial", "replay": "Replay: past or simulated dates"},
    ),
)


_DESIGN = (
    *_BASICS,
    *(replace(one, name=f"primary.{one.name}", section="Primary endpoint") for one in _PRIMARY),
    *(replace(one, section="Guard rails") for one in (*GUARD_RAILS, CAP)),
    *(replace(one, name=f"stopping.{one.name}", section="Stopping rules") for one in _STOPPING),
    *(replace(one, section="Model and clock") for one in _MODEL),
)
_ASKED = {one.name.partition(".")[0] for one in _DESIGN}
SAFEGUARDS: dict[str, Any] = {
    "blinded": True,
    "second_factor": True,
    "id_pattern": "[A-Z0-9-]+",
    "primary": {},
}
_CONFIRMED = {"stopping": RECOMMENDED["stopping"] | {"confirm": True}}
_PERIODS = {"onset_days": 14, "follow_up_days": 365}
# What the form for a new trial starts from: a whole design, but for its arms.
NEW_DESIGN = Design.model_validate(
    RECOMMENDED | _CONFIRMED | _PERIODS | SAFEGUARDS | {"arms": ["control", "vaccine"]}
).model_copy(update={"arms": ()})
# The boxes that hold something even where no rule is set.
_WITHOUT_RULES = {"confirm": True, "protect": True, "spending": 2, "settling_days": None}


def with_value(one: Field, value: Any) -> Field:
    """The field, holding a design's value."""
    if one.kind == "named-lists":
        value = "\n".join(f"{name}: {', '.join(levels)}" for name, levels in value.items())
    elif one.kind == "ranges":
        value = ", ".join(f"{least} to {most}" for least, most in value)
    elif one.kind == "ticks":
        value = list(value or ())
    elif one.kind == "integers" and value == ():
        value = "none"
    elif one.kind == "select" and isinstance(value, int | float):  # a power of spending
        value = str(value).removesuffix(".0")
        if value not in one.choices:
            one = replace(one, choices={**one.choices, value: f"The cases to the power {value}"})
    elif isinstance(value, tuple):
        value = ("\n" if one.kind == "lines" else ", ").join(map(str, value))
    empty = value is False or value == "" or isinstance(value, dict)
    return replace(one, default=None if empty else value)


def fields_for(design: Design) -> list[Field]:
    """The form's fields, holding a design."""
    rules = dict(design.stopping or _WITHOUT_RULES)
    values = dict(design) | {f"stopping.{name}": value for name, value in rules.items()}
    if design.primary:
        primary = dict(design.primary) | {"population": design.primary.population or "model"}
        values |= {f"primary.{name}": value for name, value in primary.items()}
    usual = "cohort" if rules.get("planned_cases") and design.cohort_days else "allocation"
    if design.update == usual:
        del values["update"]  # left to follow the planned cases, should they change
    return [with_value(one, values.get(one.name)) for one in _DESIGN]


def design_from(values: dict[str, Any], draft: Design | None = None) -> dict[str, Any]:
    """A design's fields, from the form's values.

    What the form has no box for, such as each site's stock, is kept from the draft.
    """
    values = dict(values)
    rules, primary = values.pop("stopping", {}), _primary(values.pop("primary", {}))
    if draft is None:
        return (
            NEW_DESIGN.model_dump(exclude=_ASKED)
            | values
            | primary
            | _stopping(rules, NEW_DESIGN.stopping)
        )
    shown = Form(fields_for(draft), None).values()
    rules = _keeping_untouched(rules, shown["stopping"], dict(draft.stopping or {}))
    asked = _ASKED - {"arm_cap"} if isinstance(draft.arm_cap, dict) else _ASKED
    values = _keeping_untouched(values, shown, dict(draft))
    return draft.model_dump(exclude=asked) | values | primary | _stopping(rules, draft.stopping)


def _keeping_untouched(
    values: dict[str, Any], shown: dict[str, Any], stored: dict[str, Any]
) -> dict[str, Any]:
    """A box that was left alone keeps even what it cannot spell, such as a level with a comma."""
    return {
        name: stored.get(name, value) if value == shown.get(name) else value
        for name, value in values.items()
    }


def _primary(typed: dict[str, Any]) -> dict[str, Any]:
    """The field `primary`, if someone is chosen to be analysed."""
    primary = dict(typed)
    if "population" not in primary:
        if primary.keys() - {"untyped"}:
            advice = "Choose who is analysed, or empty the days and the subgroup below."
            raise ConsoleRefusal.badly_filled("primary.population", advice=advice)
        return {}
    if primary["population"] == "model":
        del primary["population"]
    if "subgroup" in primary:
        primary["subgroup"] = ":".join(part.strip() for part in primary["subgroup"].split(":", 1))
    return {"primary": primary}


def _stopping(typed: dict[str, Any], before: Stopping | None) -> dict[str, Any]:
    """The field `stopping`, if a rule is set. A plan's other parts go with its planned cases."""
    rules = {"protect": False} | typed
    if "planned_cases" not in rules:
        rules.pop("spending", None)
        # Looks that were typed just now stay, so that the missing cases are asked for.
        if before and rules.get("looks") == before.looks:
            rules.pop("looks", None)
    elif "spending" in rules:
        with suppress(ValueError):  # or it is a function's name
            rules["spending"] = float(rules["spending"])
    return {} if rules.keys() <= _WITHOUT_RULES.keys() else {"stopping": rules}
