"""The form for a design: what it starts from, what it keeps, and what it clears away."""

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from starlette.datastructures import FormData

from plts.contract.validation import parse
from plts.design import RECOMMENDED, Design, Primary
from plts.errors import InvalidInput
from plts.web.forms import Form
from plts.web.pages.design_fields import NEW_DESIGN, design_from, fields_for
from tests.support.trials import ARMS, ok
from tests.web.console import error_beside, words

PLANNED = Design(
    arms=ARMS,
    stopping={"efficacy_margin": 0.3, "planned_cases": 200, "looks": [60], "spending": "pocock"},
)


def as_sent(design, changes=()):
    """What a browser sends of the form, once some boxes have been changed."""
    form = Form(fields_for(design), None)
    sent = {name: form.texts(name) for name in form.fields}
    for name, one in form.fields.items():
        if one.kind == "select" and form.text(name) not in one.choices:
            sent[name] = [next(iter(one.choices))]
    return sent | {name: [text] for name, text in dict(changes).items()}


def saved(design, changes=(), *, new=False):
    typed = [(name, text) for name, texts in as_sent(design, changes).items() for text in texts]
    values = Form(fields_for(design), FormData(typed)).values()
    return parse(Design, design_from(values, None if new else design))


def some_of(**fields):
    return st.fixed_dictionaries({}, optional=fields)


PLANS = st.fixed_dictionaries(
    {"planned_cases": st.integers(20_000, 50_000)},
    optional={
        "looks": st.sets(st.integers(1, 20_000), max_size=3).map(sorted),
        "spending": st.sampled_from(["pocock", "obrien_fleming", 1, 2, 10]) | st.floats(1e-9, 20),
    },
)
RULES = st.builds(
    lambda margin, plan, rest: {"efficacy_margin": margin, "best_arm": True, **plan, **rest},
    st.floats(-10, 0.99),
    st.just({}) | PLANS,
    some_of(
        protect=st.booleans(),
        confirm=st.booleans(),
        settling_days=st.integers(0, 9),
        futility_margin=st.floats(0, 0.9),
        close=st.permutations(["efficacy", "best_arm"]),
    ),
)
DESIGNS = some_of(
    stopping=RULES,
    update=st.sampled_from(["allocation", "cohort"]),
    cohort_days=st.sampled_from([0, 7]),
    policy=st.sampled_from(["rct", "plts"]),
    power=st.floats(0, 100),
    blinded=st.booleans(),
    exact_variants=st.booleans(),
    arm_cap=st.sampled_from([500, {ARMS[1]: 500}]),
    factors=st.just({"age": ["young, fit", "old: 65+"]}),
    site_arms=st.just({"north": ARMS[:2]}),
    primary=some_of(
        population=st.sampled_from(["itt", "per_protocol"]),
        onset_days=st.integers(0, 28),
        subgroup=st.sampled_from(["age:young, fit", "age:Old: 65+"]),
        untyped=st.just("ignored"),
    ),
)
SCHEDULES = st.sampled_from([{}, {"dose_days": [0, 21, 49], "dose_gaps": [[19, 42], [28, 28]]}])


@given(DESIGNS, SCHEDULES)
def test_any_design_survives_the_form_unchanged(fields, schedule):
    assume((fields.get("update"), fields.get("cohort_days")) != ("cohort", 0))
    assume("factors" in fields or "subgroup" not in fields.get("primary", {}))
    design = Design(arms=ARMS, **fields, **schedule)
    assert saved(design) == design


def test_a_new_trial_has_the_recommended_statistics_and_the_safeguards():
    made = saved(NEW_DESIGN, {"arms": "\n".join(ARMS)}, new=True)
    safeguards = {"blinded": True, "second_factor": True, "id_pattern": "[A-Z0-9-]+"}
    fields = RECOMMENDED | {"stopping": RECOMMENDED["stopping"] | {"confirm": True}} | safeguards
    assert made == Design(arms=ARMS, onset_days=14, follow_up_days=365, primary={}, **fields)


def test_a_protocols_endpoint_can_be_typed_and_is_never_dropped_in_silence():
    bare = Design(arms=ARMS, dose_days=[0, 21], factors={"sero": ["negative", "positive"]})
    typed = {"dose_gaps": "19-42", "primary.onset_days": "7", "primary.subgroup": "sero: negative"}
    made = saved(bare, typed | {"primary.population": "per_protocol"})
    assert made.dose_gaps == ((19, 42),)
    assert made.primary == Primary(
        population="per_protocol", onset_days=7, subgroup="sero:negative"
    )
    with pytest.raises(InvalidInput, match="Choose who is analysed"):
        saved(bare, typed)
    with pytest.raises(InvalidInput, match="the least and the most"):
        saved(bare, {"dose_gaps": "19, 42"})


def test_each_part_of_a_plan_can_be_typed():
    typed = {
        "stopping.efficacy_margin": "\N{MINUS SIGN}0.5",
        "stopping.planned_cases": "12000",
        "stopping.looks": "None",
        "stopping.spending": "3",
        "stopping.protect": "",
        "update": "allocation",
    }
    rules = {"efficacy_margin": -0.5, "planned_cases": 12000, "looks": [], "spending": 3}
    expected = Design(arms=ARMS, update="allocation", stopping=rules | {"protect": False})
    assert saved(PLANNED, typed) == expected


def test_the_rest_of_a_plan_comes_and_goes_with_its_cases():
    unplanned = saved(PLANNED, {"stopping.planned_cases": ""})
    assert unplanned == Design(arms=ARMS, stopping={"efficacy_margin": 0.3})
    assert saved(unplanned, {"stopping.planned_cases": "90"}).update == "cohort"
    no_rule = {"stopping.planned_cases": "", "stopping.efficacy_margin": ""}
    assert saved(PLANNED, no_rule) == Design(arms=ARMS)
    with pytest.raises(InvalidInput, match="planned_cases is needed"):
        saved(unplanned, {"stopping.looks": "30"})


def test_faults_and_risks_are_told_in_the_forms_words(service, console):
    ok(service.admin.post("/drafts", id="in-words", arms=ARMS))
    admin, bare = console(service.admin), Design(arms=ARMS)
    plan = {"stopping.efficacy_margin": "0.3", "stopping.planned_cases": "50"}
    page = admin.post("/trials/in-words/draft", as_sent(bare, plan | {"stopping.looks": "60"}))
    assert "above the planned cases" in error_beside(page, "stopping.looks")

    page = admin.post("/trials/in-words/draft", as_sent(bare, plan | {"update": "allocation"}))
    review = words(page)
    for advice in (
        "give the control a share",
        "set the alpha for harm",
        "update the probabilities",
    ):
        assert advice in review
    assert "about 50% of newcomers" in review
