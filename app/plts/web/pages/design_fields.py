"""A design's fields, as the forms for a new trial and for amendments ask for them."""

from dataclasses import replace
from typing import Any

from plts.contract.design_description import POLICY_NAMES
from plts.design import Design, Stopping
from plts.web.forms import Field
from plts.web.wording import CROSSOVERS, RULES

GUARD_RAILS = (
    Field("burn_in", "Burn-in", "integer", "Participants allocated equally before adapting."),
    Field(
        "power", "Power", "number", "Below 1 evens out the probabilities; above 1 sharpens them."
    ),
    Field("min_probability", "Least probability", "number", "For each open arm, such as 0.05."),
    Field("control_share", "Control's share", "number", "A fixed share, such as 0.25."),
)
CAP = Field("arm_cap", "Cap on every arm", "integer", "The most allocations that an arm takes.")
LIMITS = (
    Field(
        "id_pattern",
        "Form of participants' IDs",
        hint="A regular expression, such as [A-Z]-[0-9]{3}. It keeps out slips and names.",
    ),
    Field("max_participants", "Most participants", "integer", "Recruitment stops at this number."),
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
    Field("policy", "Allocation policy", "select", choices=POLICY_NAMES),
    Field("timezone", "Time zone", hint="Where the trial's day begins, such as Europe/London."),
    Field("onset_days", "Days to onset", "integer", "Days before protection is expected."),
    Field("follow_up_days", "Days of follow-up", "integer", "From each first allocation."),
    Field("dose_days", "Days of the doses", "integers", "After allocation, such as 0, 21."),
    Field("dose_window_days", "Window of a dose", "integer", "Days that it may be early or late."),
    Field(
        "factors", "Factors for subgroups", "named-lists", "One on each line, as in age: 18-64, 65+"
    ),
    Field("by_site", "Each site has its own baseline hazard.", "tick"),
    Field("target_variants", "Target variants", "lines", "One on each line. Empty counts all."),
    *LIMITS,
    *SAFEGUARD_FIELDS,
)
_STOPPING = (
    Field("efficacy_margin", "Efficacy margin", "number", "Met when shown above it, such as 0.3."),
    Field("futility_margin", "Futility margin", "number", "Met when shown below it."),
    Field("inferiority", "Inferiority: a vaccine is shown worse than an open one.", "tick"),
    Field("best_arm", "Best arm: one is shown better than every other.", "tick"),
    Field("control_certainty", RULES["control_certainty"], "number", "Met above this, as 0.99."),
    Field("unlikely_best", RULES["unlikely_best"], "number", "Met below this, as 0.01."),
    Field("planned_arms", "Planned arms", "integer", "The most that the trial will ever have."),
    Field(
        "settling_days",
        "Settling days",
        "integer",
        f"The latest days are left out, for late reports. Empty means "
        f"{Stopping.model_fields['settling_days'].default}.",
    ),
    Field("close", "Rules that close arms", "ticks", "The others only recommend.", choices=RULES),
    Field(
        "confirm",
        "Those rules wait for the statistician to confirm the closing.",
        "tick",
    ),
)
_MODEL = (
    Field("crossover", "Who may cross over", "select", choices=CROSSOVERS),
    Field("cohort_days", "Cohorts, in days", "integer", "Claims compare within these."),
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
    *(replace(one, section="Guard rails") for one in (*GUARD_RAILS, CAP)),
    *(replace(one, name=f"stopping.{one.name}", section="Stopping rules") for one in _STOPPING),
    *(replace(one, section="Model and clock") for one in _MODEL),
)
SAFEGUARDS: dict[str, Any] = {"blinded": True, "second_factor": True, "id_pattern": "[A-Z0-9-]+"}
SAFE = Design.model_construct(
    arms=(), onset_days=14, follow_up_days=365, burn_in=300, min_probability=0.04, **SAFEGUARDS
)


def as_typed(one: Field, value: Any) -> Field:
    """The field, holding a design's value."""
    if one.kind == "named-lists":
        value = "\n".join(f"{name}: {', '.join(levels)}" for name, levels in value.items())
    elif one.kind == "ticks":
        value = list(value or ())
    elif isinstance(value, tuple):
        value = ("\n" if one.kind == "lines" else ", ").join(map(str, value))
    empty = value is False or value == "" or isinstance(value, dict)
    return replace(one, default=None if empty else value)


def showing(design: Design) -> list[Field]:
    values = dict(design) | {
        f"stopping.{name}": value for name, value in design.stopping or [("confirm", True)]
    }
    return [as_typed(one, values.get(one.name)) for one in _DESIGN]


def design_from(values: dict[str, Any], draft: Design = SAFE) -> dict[str, Any]:
    """A design's fields, from the form's values.

    What the form has no box for, such as each site's stock, is kept from the draft.
    """
    asked = {one.name.partition(".")[0] for one in _DESIGN}
    asked -= {"arm_cap"} if isinstance(draft.arm_cap, dict) else set()
    if values.get("stopping", {}).keys() <= {"confirm", "settling_days"}:  # no rule is set
        values.pop("stopping", None)
    return draft.model_dump(exclude=asked) | values
