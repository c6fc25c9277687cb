"""What a draft will do, in sentences for the person who must approve it."""

from collections.abc import Iterable, Iterator

from plts.design import Design, Rule, Stopping
from plts.trials.ledger.snapshot import TrialSnapshot

_POLICIES = {
    "rct": "Each newcomer has an equal chance of every arm",
    "plts": "Newcomers go more often to the arms that are likeliest to be the best",
    "ttplts": "Newcomers go more often to the likeliest best arm and its closest rival",
    "dew": "Newcomers go more often to the arms that have had the fewest infections",
}


def in_plain_words(snapshot: TrialSnapshot) -> Iterator[str]:
    design = snapshot.design
    if design.practice:
        yield "The trial is for practice, and every page will say so."
    yield f"It compares {_listed(design.arms[1:])} with the control, {design.arms[0]}."
    yield from _allocation(design)
    yield from _enrolment(snapshot)
    yield from _blind(design)
    yield from _counting(design)
    if design.stopping:
        yield from (_rule(design.stopping, rule) for rule in design.stopping.rules)


def _listed(names: Iterable[object]) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last


def _percent(share: float | None) -> str:
    return f"{100 * (share or 0):g}%"


def _allocation(design: Design) -> Iterator[str]:
    adapts = design.policy != "rct" and design.burn_in
    first = f", after the first {design.burn_in:,} have been shared equally" if adapts else ""
    yield f"{_POLICIES[design.policy]}{first}."
    if design.control_share:
        yield f"The control keeps a share of {_percent(design.control_share)}."
    if design.min_probability:
        yield f"No open arm's chance falls below {_percent(design.min_probability)}."
    if design.closed_arms:
        yield f"No one is given {_listed(design.closed_arms)}."
    if capped := [f"{cap:,} to {arm}" for arm in design.arms if (cap := design.cap(arm))]:
        yield f"It allocates at most {_listed(capped)}."
    for arm, start in design.startup.items():
        yield f"{arm} has {_percent(start.share)} until it has {start.participants:,} people."
    for site, arms in design.site_arms.items():
        yield f"The site {site} stocks only {_listed(arms)}."


def _enrolment(snapshot: TrialSnapshot) -> Iterator[str]:
    design, register = snapshot.design, snapshot.register
    for site in map(register.site, register.names):
        most = f", up to {site.cap:,} people" if site.cap else ""
        yield f"The site {site.name} enrols in {site.timezone or design.timezone} time{most}."
    if design.max_participants:
        yield f"Recruitment stops at {design.max_participants:,} people."
    if design.id_pattern:
        yield f"Each participant's ID must have the form {design.id_pattern}"
    for criterion in design.eligibility:
        yield f"Before randomising, a site gives the date of consent and confirms: {criterion}"
    days, window = _listed(design.dose_days), design.dose_window_days
    yield f"A dose is due on day {days} after allocation, give or take {window} days."


def _blind(design: Design) -> Iterator[str]:
    if design.blinded:
        who = "the site's investigator" if design.investigator_unblinds else "anyone at their site"
        yield "Sites and monitors see codes. Pharmacists see arms, but no infections."
        yield f"In an emergency, {who} can unblind a participant."
    else:
        yield "Everyone who works on the trial sees each participant's arm."
    if design.second_factor:
        yield "Each person signs in with a second factor."


def _counting(design: Design) -> Iterator[str]:
    kinds = f" with {_listed(design.target_variants)}" if design.target_variants else ""
    last = f"day {design.follow_up_days}" if design.follow_up_days else "the trial is locked"
    yield (
        f"A first infection{kinds} counts from day {design.onset_days + 1} after allocation "
        f"until {last}."
    )
    if design.cohort_days:
        where = " at the same site" if design.by_site else ""
        yield f"Claims compare people allocated{where} in the same {design.cohort_days} days."
    yield f"The chance of any false claim is held to {_percent(design.alpha)}."
    if design.crossover != "never":
        whose = "the control" if design.crossover == "control" else "an arm"
        yield f"If {whose} closes, its participants can cross over to a vaccine."


def _rule(stopping: Stopping, rule: Rule) -> str:
    when = {
        "efficacy": f"a vaccine's efficacy proves to be above {_percent(stopping.efficacy_margin)}",
        "futility": f"a vaccine's efficacy proves to be below {_percent(stopping.futility_margin)}",
        "inferiority": "a vaccine is shown to be worse than another",
        "best_arm": "one arm is shown to be the best",
        "control_certainty": f"a vaccine is {_percent(stopping.control_certainty)} likely to work",
        "unlikely_best": f"a vaccine is under {_percent(stopping.unlikely_best)} likely to be best",
    }[rule]
    told = f"When {when}, the statistician and the committee are told."
    if rule not in stopping.close:
        return told
    return (
        f"{told} Arms then close {'if the statistician agrees' if stopping.confirm else 'at once'}."
    )
