"""A design in sentences, for a draft's review, the console and the simulator's reports.

To describe a new field, yield its sentence from the function of its topic.
"""

from collections.abc import Iterable, Iterator
from typing import Literal, Protocol

from plts.design import Design, Rule, Stopping

Topic = Literal[
    "Trial", "Allocation", "Enrolment", "Doses", "Blinding", "Cases", "Model", "Stopping"
]

POLICY_NAMES = {
    "ttplts": "Top-two Thompson sampling",
    "plts": "Thompson sampling",
    "rct": "Equal randomisation",
    "dew": "Delayed exponential weights",
}
_POLICY_EFFECTS = {
    "rct": "The chances do not depend on the results, and are equal unless a share is set",
    "plts": "Newcomers go more often to the arms that are likeliest to be the best",
    "ttplts": "Newcomers go more often to the likeliest best arm and its closest rival",
    "dew": "Newcomers go more often to the arms that have had the fewest infections",
}
_CLOSINGS: dict[Rule, str] = {
    "efficacy": "The control then closes",
    "futility": "That vaccine then closes",
    "inferiority": "The worse vaccine then closes",
    "best_arm": "All the others then close",
    "control_certainty": "The control then closes",
    "unlikely_best": "That vaccine then closes",
    "harm": "That vaccine is then put on hold",
}


class RegisteredSite(Protocol):
    """What a description needs of an entry in a trial's register of sites."""

    @property
    def name(self) -> str: ...
    @property
    def timezone(self) -> str | None: ...
    @property
    def cap(self) -> int | None: ...


class _Detail(str):
    """A sentence that the full description has, and the summary leaves out."""


def describe(design: Design, sites: Iterable[RegisteredSite] = ()) -> dict[Topic, list[str]]:
    """Every setting that has an effect, in sentences by topic. A topic may have none."""
    return {
        "Trial": list(_trial(design)),
        "Allocation": list(_allocation(design)),
        "Enrolment": list(_enrolment(design, sites)),
        "Doses": list(_doses(design)),
        "Blinding": list(_blinding(design)),
        "Cases": list(_cases(design)),
        "Model": list(_model(design)),
        "Stopping": list(_stopping(design)),
    }


def summarise(design: Design, sites: Iterable[RegisteredSite] = ()) -> list[str]:
    """What the trial will do, for the person who approves it: `describe` without the details."""
    topics = describe(design, sites).values()
    return [one for sentences in topics for one in sentences if not isinstance(one, _Detail)]


def _listed(names: Iterable[object]) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last


def _percent(share: float | None) -> str:
    return f"{100 * (share or 0):g}%"


def _trial(design: Design) -> Iterator[str]:
    if design.practice:
        yield "The trial is for practice, and every page will say so."
    yield f"It compares {_listed(design.arms[1:])} with the control, {design.arms[0]}."
    clock = "live" if design.clock == "live" else "a replay of past or simulated dates"
    yield _Detail(f"Its clock is {clock}, in {design.timezone} time.")


def _allocation(design: Design) -> Iterator[str]:
    adapts = design.policy != "rct" and design.burn_in
    first = f", after the first {design.burn_in:,} have been shared equally" if adapts else ""
    yield f"{_POLICY_EFFECTS[design.policy]}{first}."
    tuning = {
        "ttplts": f", with a leader's share of {design.beta:g}",
        "dew": f", with a learning rate of {design.eta:g}",
    }
    yield _Detail(f"{POLICY_NAMES[design.policy]} is the policy{tuning.get(design.policy, '')}.")
    if design.update == "cohort":
        yield f"The chances are worked out anew every {design.cohort_days} days."
    if design.power != 1:
        yield _Detail(f"The policy's probabilities are raised to the power {design.power:g}.")
    if design.control_share:
        yield f"The control keeps a share of {_percent(design.control_share)}."
    if design.min_probability:
        yield f"No open arm's chance falls below {_percent(design.min_probability)}."
    if design.closed_arms:
        yield f"Closed to newcomers: {_listed(design.closed_arms)}."
    if capped := [f"{cap:,} to {arm}" for arm in design.arms if (cap := design.cap(arm))]:
        yield f"It allocates at most {_listed(capped)}."
    for arm, start in design.startup.items():
        yield f"{arm} has {_percent(start.share)} until it has {start.participants:,} people."
    for site, arms in design.site_arms.items():
        yield f"The site {site} stocks only {_listed(arms)}."


def _enrolment(design: Design, sites: Iterable[RegisteredSite]) -> Iterator[str]:
    for site in sites:
        most = f", up to {site.cap:,} people" if site.cap else ""
        yield f"The site {site.name} enrols in {site.timezone or design.timezone} time{most}."
    if design.max_participants:
        yield f"Recruitment stops at {design.max_participants:,} people."
    if design.id_pattern:
        yield f"Each participant's ID must have the form {design.id_pattern}"
    for criterion in design.eligibility:
        yield f"Before randomising, a site gives the date of consent and confirms: {criterion}"
    for factor, levels in design.factors.items():
        yield _Detail(f"The subgroups by {factor} are {_listed(levels)}.")


def _doses(design: Design) -> Iterator[str]:
    days, window = _listed(design.dose_days), design.dose_window_days
    due = "A dose is due on day" if len(design.dose_days) == 1 else "Doses are due on days"
    if design.dose_gaps:
        yield f"{due} {days} after allocation, the first give or take {window} days."
        for number, (least, most) in enumerate(design.dose_gaps, 2):
            yield f"Dose {number} must come {least} to {most} days after the one before."
    else:
        yield f"{due} {days} after allocation, give or take {window} days."
    if design.stopped_dosing:
        yield _Detail(f"No further dose of {_listed(design.stopped_dosing)} may be given.")


def _blinding(design: Design) -> Iterator[str]:
    if design.blinded:
        who = "the site's investigator" if design.investigator_unblinds else "anyone at their site"
        yield "Sites and monitors see codes. Pharmacists see arms, but no infections."
        yield f"In an emergency, {who} can unblind a participant."
    else:
        yield "Everyone who works on the trial sees each participant's arm."
    if design.second_factor:
        yield "Each person signs in with a second factor."


def _cases(design: Design) -> Iterator[str]:
    kinds = f" with {_listed(design.target_variants)}" if design.target_variants else ""
    last = f"day {design.follow_up_days}" if design.follow_up_days else "the trial is locked"
    counts = f"counts from day {design.onset_days + 1} after allocation until {last}"
    if primary := design.primary:
        per_protocol = primary.population == "per_protocol"
        who = {"itt": "everyone randomised", "per_protocol": "those dosed per protocol"}
        whose = who.get(primary.population or "", "everyone who is not excluded")
        levels = "".join(f", whose {name} is {one}" for name, one in design.subgroup_levels.items())
        since = "the last dose" if per_protocol else "allocation"
        yield (
            f"The primary endpoint is a first confirmed infection{kinds} in {whose}{levels}, from "
            f"day {design.primary_onset + 1} after {since} "
            f"until {last}."
        )
        if design.target_variants:
            untyped = "counts until it is typed" if primary.untyped == "counted" else "is ignored"
            yield f"A case with no variant {untyped}."
        yield _Detail(f"For allocation, anyone's first infection{kinds} {counts}.")
    else:
        yield f"A first infection{kinds} {counts}."
    if design.target_variants and design.exact_variants:
        yield _Detail("A variant's name must match in capitals too.")
    where = " at the same site" if design.by_site else ""
    if design.cohort_days:
        yield f"Claims compare people allocated{where} in the same {design.cohort_days} days."
    else:
        yield _Detail(f"Claims compare everyone{where}, whenever they were randomised.")


def _model(design: Design) -> Iterator[str]:
    if design.stopping and design.stopping.planned_cases:
        yield (
            f"The chance of a false claim of efficacy is held to {_percent(design.alpha / 2)}, and "
            f"that of any other false claim to {_percent(design.alpha)}."
        )
    else:
        yield f"The chance of any false claim is held to {_percent(design.alpha)}."
    yield _Detail(f"That chance, alpha, is split for {design.planned_arms} arms.")
    whose = "Each site has its own" if design.by_site else "All sites share one"
    yield _Detail(f"{whose} baseline hazard.")
    yield _Detail(f"Each log hazard ratio has a prior standard deviation of {design.prior_sd:g}.")
    method = f"{design.ties.capitalize()}'s method"
    yield _Detail(f"Time is counted by the {design.resolution}, with {method} for ties.")


def _stopping(design: Design) -> Iterator[str]:
    if design.crossover == "never":
        yield _Detail("No one crosses over to another arm.")
    else:
        whose = "the control" if design.crossover == "control" else "an arm"
        yield f"If {whose} closes, its participants can cross over to a vaccine."
    if design.held_arms:
        yield f"On hold: {_listed(design.held_arms)}."
    if design.crossover_suspended:
        yield "Crossover is suspended until the statistician resumes it."
    if stopping := design.stopping:
        for rule in stopping.rules:
            yield _rule(stopping, rule)
        if stopping.harm_alpha:
            chance = _percent(stopping.harm_alpha)
            yield _Detail(
                f"Each test for harm stops a harmless vaccine at most {chance} of the time."
            )
        if stopping.planned_cases:
            yield from _plan(stopping)
        if stopping.protect and stopping.efficacy_margin is not None:
            yield from _protection(stopping)
        if days := stopping.settling_days:
            yield _Detail(f"The rules leave out the latest {days} days, to allow for late reports.")
    if not (stopping and stopping.close):
        yield _Detail("No rule closes an arm.")


def _plan(stopping: Stopping) -> Iterator[str]:
    last = f"{stopping.planned_cases:,}"
    when = f"every day, up to {last}"
    if stopping.looks is not None:
        when = f"at {_listed(dict.fromkeys([*(f'{one:,}' for one in stopping.looks), last]))}"
    yield f"Each vaccine's efficacy is tested {when} cases in it and the control."
    yield _Detail("Where the two arms differ in size, a case counts for its worth with equal arms.")
    named = {"pocock": "Pocock's function", "obrien_fleming": "O'Brien and Fleming's function"}
    spending = stopping.spending
    way = named[spending] if isinstance(spending, str) else f"the cases to the power {spending:g}"
    yield _Detail(f"Alpha is spent by {way}, in the manner of Lan and DeMets.")


def _protection(stopping: Stopping) -> Iterator[str]:
    yield "Once a vaccine is proven, those who cross over get only proven vaccines."
    if "efficacy" in stopping.close:
        yield "A vaccine that is then shown to be worse than a proven one closes."


def _rule(stopping: Stopping, rule: Rule) -> str:
    when = {
        "efficacy": f"a vaccine's efficacy proves to be above {_percent(stopping.efficacy_margin)}",
        "futility": f"a vaccine's efficacy proves to be below {_percent(stopping.futility_margin)}",
        "inferiority": "a vaccine is shown to be worse than another",
        "best_arm": "one arm is shown to be the best",
        "control_certainty": f"a vaccine is {_percent(stopping.control_certainty)} likely to work",
        "unlikely_best": f"a vaccine is under {_percent(stopping.unlikely_best)} likely to be best",
        "harm": "a vaccine is shown to raise the risk of infection or of severe disease",
    }[rule]
    told = f"When {when}, the statistician and the committee are told."
    if rule not in stopping.close:
        return told
    how = "if the statistician agrees" if stopping.confirm and rule != "harm" else "at once"
    return f"{told} {_CLOSINGS[rule]} {how}."
