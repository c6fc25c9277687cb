"""The words of the results: what each population counts, who is left out of it, and why."""

from collections import Counter
from collections.abc import Iterable, Mapping

from plts.charts.formats import count
from plts.contract.results import Comparison
from plts.contract.vaccine_results import ArmFlow
from plts.design import Design
from plts.trials.participant.endpoints import Endpoint, model_endpoint, primary_endpoint

NOT_COUNTED = {
    "not_counted_suspected": "Suspected, and still open",
    "not_counted_rejected": "Rejected",
    "not_counted_duplicate": "On a duplicate record",
    "not_counted_excluded": "Randomised in error",
    "not_counted_other_variant": "Not typed as a target variant",
    "not_counted_not_randomised": "Not randomised",
    "not_counted_before_allocation": "Not after the allocation",
    "not_counted_after_withdrawal": "After a withdrawal or an outside vaccine",
    "not_counted_after_follow_up": "After the end of follow-up",
    "not_counted_after_lock": "After the trial was locked",
    "not_counted_reinfection": "Not the person's first",
    "not_counted_other_subgroup": "Not known to be of the primary endpoint's subgroup",
    "not_counted_not_per_protocol": "Not dosed per protocol",
    "not_counted_before_full_course": "Too soon after the last dose",
    "not_counted_onset_wait": "In the wait for onset",
}
POPULATIONS = {
    "primary": "Primary endpoint",
    "model": "As the model counts",
    "itt": "Intention to treat",
    "per_protocol": "Per protocol",
}
DEVIATIONS = {
    "duplicate": "Duplicate",
    "randomised_in_error": "Randomised in error",
    "wrong_product": "Wrong product",
    "extra_dose": "Extra dose",
    "dose_outside_window": "Dose outside its window",
    "doses_too_close": "Doses too close",
    "dose_missing": "Dose missing",
    "dose_despite_hold": "Dosed despite a hold",
    "held_product_given": "Given an arm or a lot that was on hold",
    "dose_after_leaving": "Dosed after leaving the trial",
    "dosed_though_ineligible": "Dosed though not eligible",
    "allocated_though_ineligible": "Randomised though not eligible",
    "allocated_without_consent": "Randomised without prior consent",
    "unblinded": "Unblinded",
}
LEFT_OUT = {
    "other_subgroup": "Of another subgroup",
    "unknown_level": "Subgroup not known",
    **DEVIATIONS,
    "infected_before_risk": "Infected before time at risk",
    "left_before_risk": "Left before time at risk",
    "not_yet_at_risk": "Not yet at risk",
}
STANDING = {
    "infected": "Case in first arm",
    "withdrew": "Withdrew",
    "lost": "Lost",
    "died": "Ended by death",
    "completed": "Completed",
    "outside_vaccine": "Outside vaccine",
    "crossed_over": "Left for another arm",
    "still_followed": "At risk in first arm",
}
WANING = {
    "wanes": "Protection wanes",
    "rises": "Protection rises",
    "cannot_tell": "The data cannot tell whether it changes",
    "too_few_cases": "Too few cases to tell",
}
_PEOPLE = {
    None: "everyone randomised and not excluded",
    "itt": "everyone randomised, in error too, under the arm allocated to them at the time",
    "per_protocol": "those who had every dose once, on time and of the right product",
}


def labels(words: Mapping[str, str], codes: Iterable[str]) -> list[str]:
    return [words[code] for code in codes]


def dose_headings(numbers: Iterable[int]) -> list[str]:
    return [f"Had dose {number}" for number in numbers]


def in_first_arm(flows: Iterable[ArmFlow]) -> list[Counter[str]]:
    """How follow-up stands in each first arm, without what befell its people in a later one."""
    pairs = ((Counter(one.ended), Counter(one.ended_in_another_arm)) for one in flows)
    return [ended - moved + Counter(crossed_over=moved.total()) for ended, moved in pairs]


def what_counts(design: Design, population: str = "primary") -> str:
    """The endpoint of one of the breakdown's populations, or of the analysis, in sentences."""
    endpoint = _endpoint(design, population)
    variants = f" with {', '.join(design.target_variants)}" if design.target_variants else ""
    levels = "".join(f", whose {factor} is {level}" for factor, level in endpoint.levels)
    sentence = (
        f"A first confirmed infection{variants} in {_PEOPLE[endpoint.population]}{levels}, "
        f"{at_risk_from(design, population)}."
    )
    if not design.target_variants:
        return sentence
    counted = endpoint.infections == "targets_and_untyped"
    untyped = "counts until it is typed as another" if counted else "is not counted"
    return f"{sentence} A case with no variant {untyped}."


def at_risk_from(design: Design, population: str = "primary") -> str:
    endpoint = _endpoint(design, population)
    start = "the last dose" if endpoint.population == "per_protocol" else "allocation"
    if endpoint.onset_days:
        return f"more than {count(endpoint.onset_days, 'day')} after {start}"
    return f"after {'the day of ' * (design.resolution == 'day')}{start}"


def steers_by_another_count(design: Design) -> bool:
    """Whether allocation counts other cases or people than the primary endpoint does."""
    return what_counts(design, "model") != what_counts(design)


def _endpoint(design: Design, population: str) -> Endpoint:
    primary = primary_endpoint(design)
    if population == "itt":
        return Endpoint("itt", 0, infections=primary.infections)
    if population == "per_protocol":
        days = primary.onset_days if primary.population == population else design.onset_days
        return Endpoint("per_protocol", days, infections=primary.infections)
    return model_endpoint(design) if population == "model" else primary


def why_no_figure(one: Comparison) -> str:
    """What stands in place of an estimate that would say nothing. Empty if it can be given."""
    if not one.estimable:
        return "The data hold no comparison yet"
    return "Too few cases to estimate" if one.too_few_cases else ""


def indirect_arms(efficacy: Iterable[Comparison]) -> list[str]:
    return [one.arm for one in efficacy if one.estimable and not one.direct]
