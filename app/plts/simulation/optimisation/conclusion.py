"""A search's result in plain sentences, for the terminal, the report and the design file."""

import math
from collections.abc import Iterator

from scipy.optimize import brentq

from plts.simulation.chances import Chance
from plts.simulation.optimisation.enrolment import Enrolment
from plts.simulation.optimisation.outcome import Optimisation
from plts.simulation.optimisation.scores import Floors, Score
from plts.stats.planned_looks import chance_of_crossing, equal_arm_looks
from plts.stats.planned_test import Plan

TITLES = {
    "adaptive": "the tuned adaptive design",
    "ordinary": "the tuned ordinary trial",
    "drop_losers": "the tuned trial that drops losers",
    "recommended": "the recommended design",
}


def conclusion(found: Optimisation) -> list[str]:
    """Paragraphs: the verdict, any enrolment that is needed, how the design did, and its limit."""
    paragraphs = [_verdict(found), _performance(found), _rivals(found), _least_efficacy(found)]
    if found.enrolment:
        paragraphs.insert(1, _enrolment(found.enrolment, found.floors))
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def floors_in_words(floors: Floors) -> str:
    """What was asked for."""
    asked = [f"a power of {100 * floors.power:g}%"]
    if floors.bip is not None:
        asked.append(f"the best arm picked in {100 * floors.bip:g}% of trials")
    if floors.by_day is not None:
        asked.append(f"a median proof by day {floors.by_day}")
    return ", ".join(asked)


def _verdict(found: Optimisation) -> Iterator[str]:
    title, asked = TITLES[found.winner], floors_in_words(found.floors)
    if not found.meets_floors:
        missed = _missed(found.finalists[found.winner].score, found.floors)
        yield f"The search found no design that meets the floors ({asked}) at this enrolment."
        yield f"The nearest is {title}. In the confirmation it has {missed}."
        return
    yield f"The best design found is {title}."
    if unsure := list(_floors_not_shown(found)):
        yield f"It reached the floors ({asked}), but {found.replicates:,} trials do not rule out"
        yield f"that it misses one: by the exact 95% interval, {' and '.join(unsure)}."
    else:
        yield f"It meets the floors ({asked})."
    if found.winner in ("ordinary", "drop_losers"):
        yield "A comparator wins: adaptive allocation was not shown to gain anything here."
    if found.chosen != found.winner:
        missed = _missed(found.finalists[found.chosen].score, found.floors)
        why = f"missed a floor in the confirmation, with {missed}" if missed else "then did worse"
        yield f"The search had chosen {TITLES[found.chosen]}, which {why}."


def _floors_not_shown(found: Optimisation) -> Iterator[str]:
    """Each of the winner's chances whose interval reaches below its floor."""
    floors = {
        "power": ("its power", found.floors.power),
        "bip": ("its chance of picking the best arm", found.floors.bip),
    }
    for name, sample in found.finalists[found.winner].score.samples.items():
        figures = sample.summary()
        for key, (what, floor) in floors.items():
            if floor is not None and figures[key] is not None:
                lower, _ = Chance.from_percent(figures[key], found.replicates).interval()
                if lower < 100 * floor:
                    yield f"{what} in {name} may be as low as {lower:.1f}%"


def _performance(found: Optimisation) -> Iterator[str]:
    for name, sample in found.finalists[found.winner].score.samples.items():
        figures = sample.summary()
        picks = f"picks the best arm in {figures['bip']:.1f}%"
        yield f"In {name}, {figures['infections']:,.1f} people fall ill on average."
        if figures["proof_day"] is None:
            yield f"It {picks} of trials."
        else:
            yield (
                f"It proves a vaccine in {figures['power']:.1f}% of trials, typically on day "
                f"{figures['proof_day']:g}, and {picks}."
            )
        usual = found.finalists["recommended"].score.samples[name].summary()
        error = math.hypot(figures["bip_se"], usual["bip_se"])
        if found.floors.bip is None and figures["bip"] < usual["bip"] - 2 * error:
            yield f"The recommended design picks it in {usual['bip']:.1f}%: set --bip to keep that."


def _rivals(found: Optimisation) -> Iterator[str]:
    winner = found.finalists[found.winner]
    several = len(found.protocol.scenarios) > 1
    subject = (
        f"Averaged over the scenarios, {TITLES[found.winner]}"
        if several
        else TITLES[found.winner].capitalize()
    )
    for name in ("ordinary", "drop_losers", "adaptive", "recommended"):
        rival = found.finalists[name]
        if rival.fields == winner.fields:
            continue
        saving, error = winner.score.saving(rival.score)
        gap = f"{abs(saving):,.1f} ± {error:,.1f} {'fewer' if saving >= 0 else 'more'} infections"
        fails = ", which misses a floor" if rival.score.misses(found.floors) else ""
        chance = " That gap may be chance." if abs(saving) <= 2 * error else ""
        yield f"{subject} has {gap} than {TITLES[name]}{fails}.{chance}"
        subject = "It"


def _enrolment(larger: Enrolment, floors: Floors) -> Iterator[str]:
    sizes = " and ".join(f"{count:,} in {name}" for name, count in larger.participants.items())
    if larger.score is None:
        yield (
            f"Even {larger.factor:g} times the enrolment ({sizes}) is not enough: ask for less, or "
            "lengthen the trial."
        )
        return
    cases = larger.design["stopping"]["planned_cases"]
    limited = larger.design.keys() & {"max_participants", "arm_cap"}
    yield (
        f"It needs about {larger.factor:.2g} times the participants over the same days: {sizes}, "
        f"with a plan of {cases:,} cases{' and its caps raised in proportion' if limited else ''}."
    )
    if missed := _missed(larger.score, floors):
        yield f"A fresh run of that size still had {missed}, so allow some more."
    else:
        yield "A fresh run of that size met the floors."
    yield "Search again at that size to tune the design for it."


def _missed(score: Score, floors: Floors) -> str:
    """The figures that fall short, or nothing."""
    phrases = []
    for scenario, floor in score.misses(floors):
        figures = score.samples[scenario].summary()
        if floor == "by_day":
            day = figures["proof_day"]
            phrase = "no day of proof" if day is None else f"a median proof on day {day:g}"
        else:
            chance = f"{figures[floor]:.2f}% ± {figures[f'{floor}_se']:.2f}"
            phrase = f"a power of {chance}" if floor == "power" else f"the best arm in {chance}"
        phrases.append(f"{phrase} in {scenario}")
    return " and ".join(phrases)


def _least_efficacy(found: Optimisation) -> Iterator[str]:
    """A plan that is tuned to a strong vaccine is too small for a weaker one: say which."""
    plan, wanted = Plan.of(found.design(found.winner)), found.floors.power
    assert plan is not None
    looks, margin = equal_arm_looks(plan), found.protocol.margin

    def excess(efficacy: float) -> float:
        return float(chance_of_crossing(looks, efficacy)[-1]) - wanted

    if excess(margin) < 0 < excess(1):
        yield (
            "The design is tuned to the scenarios given. Even with equal arms and all its "
            f"{plan.planned_cases:,} planned cases, a vaccine needs an efficacy of "
            f"{brentq(excess, margin, 1, xtol=1e-3):.0%} for a power of {100 * wanted:g}%. If the "
            "best could be weaker, add a scenario in which it is."
        )
