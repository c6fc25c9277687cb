"""Every route of the console against every role, in a blinded trial."""

import re

import pytest
from fastapi import FastAPI
from fastapi.routing import iter_route_contexts

from plts.web.app import install_console
from tests.support.trials import Trial, enrol, infect, numbered, ok
from tests.web.accessibility import violations
from tests.web.console import with_charts
from tests.web.people import PASSWORD, Person

ARMS = ["saline_arm", "quokka_arm", "wombat_arm"]
RECORDERS = {"site", "investigator", "pharmacist", "statistician"}
MEMBERS = RECORDERS | {"monitor"}
READERS = {"statistician", "committee"}
SIGNED_IN = MEMBERS | {"administrator", "committee"}
ANYONE = SIGNED_IN | {"nobody"}
OVERSEERS = {"monitor", "statistician"}
STATISTICIAN, ADMINISTRATOR = {"statistician"}, {"administrator"}
ACTS = (
    *("crossover", "unblind", "correct-enrolment", "infection", "correct-variant"),
    *("reject-infection", "confirm-infection", "correct-status", "correct-severity"),
    *("correct-infection", "retract-infection", "withdrawal"),
    *(
        "in-error",
        "duplicate",
        "retract-exclusion",
        "correct-site",
        "correct-allocation",
        *("dose", "correct-dose", "retract-dose", "correct-factors"),
        *("correct-consent", "ineligible", "eligible", "correct-arm", "correct-crossover-arm"),
    ),
)
# A blinded pharmacist is refused these, whatever the record holds.
OF_OUTCOMES = (
    *("adverse-event", "correct-adverse-event", "retract-adverse-event"),
    *("death", "correct-death", "retract-death", "correct-withdrawal", "correct-ending"),
    "retract-withdrawal",
)
AMENDMENTS = (
    "open-arm",
    "close-arms",
    "guard-rails",
    "caps",
    "stock",
    "limits",
    "variants",
    "dosing",
    "safeguards",
    "resume-crossover",
)
# In the order in which they are opened, so that each form meets a record on which it can succeed.
WHO_MAY = {
    **dict.fromkeys(("", "/"), SIGNED_IN),
    **dict.fromkeys(("/static/{name}", "/{unknown:path}"), ANYONE),
    **dict.fromkeys(("/participants", "/participant", "/files", "/exports/{name}.csv"), MEMBERS),
    **dict.fromkeys(("/enrol", "/enrol/confirm", "/slip", "/files/upload"), RECORDERS),
    **{f"/participant/{act}": RECORDERS for act in ACTS},
    **{f"/participant/{act}": RECORDERS - {"pharmacist"} for act in OF_OUTCOMES},
    "/participant/accidental-unblinding": MEMBERS,
    "/holds": MEMBERS | READERS,
    "/trials/{trial_id}/holds": SIGNED_IN,
    "/trials/{trial_id}/hold/{scope}": STATISTICIAN | ADMINISTRATOR,
    "/trials/{trial_id}/holds/{hold_id}/lift": RECORDERS | ADMINISTRATOR,
    "/deviations": OVERSEERS,
    "/safety": READERS,
    **dict.fromkeys(("/crossovers", "/suspected"), MEMBERS - {"pharmacist"}),
    **dict.fromkeys(("/enrol/elsewhere", "/results/uncounted", "/sites"), STATISTICIAN),
    **dict.fromkeys(
        ("/trials/{trial_id}/sites", "/trials/{trial_id}/site"), STATISTICIAN | ADMINISTRATOR
    ),
    "/doses": MEMBERS,
    "/codes": {"pharmacist", "statistician"},
    **dict.fromkeys(("/audit", "/exports/audit.jsonl", "/exports/imports.jsonl"), OVERSEERS),
    **dict.fromkeys(
        ("/verification", "/results/judge", "/design/secret", "/recovery", "/recovery/end"),
        STATISTICIAN,
    ),
    **{f"/design/{change}": STATISTICIAN for change in AMENDMENTS},
    **dict.fromkeys(("/results", "/results/vaccine", "/reports/closed.html", "/design"), READERS),
    **dict.fromkeys(("/progress", "/reports/open.html"), READERS | OVERSEERS),
    **dict.fromkeys(("/notices", "/choose", "/account", "/account/password"), SIGNED_IN),
    **dict.fromkeys(("/account/second-factor", "/account/second-factor/remove"), SIGNED_IN),
    **dict.fromkeys(("/people", "/people/{person}", "/new-trial/upload"), ADMINISTRATOR),
    **dict.fromkeys(("/access-log", "/access-log.csv"), ADMINISTRATOR),
    **{
        f"/trials/{{trial_id}}/{page}": ADMINISTRATOR
        for page in ("invite", "members/{member_id}/end", "practice")
    },
    **{
        f"/trials/{{trial_id}}/{page}": STATISTICIAN | ADMINISTRATOR
        for page in ("draft", "draft/upload", "review")
    },
    "/review": STATISTICIAN,
    **dict.fromkeys(("/forgotten", "/password"), ANYONE),
    **dict.fromkeys(("/trials", "/new-trial", "/trials/{trial_id}"), ADMINISTRATOR),
    "/trials/{trial_id}/keys/{key_id}/revoke": ADMINISTRATOR,
    "/trials/{trial_id}/status/{action}": STATISTICIAN | ADMINISTRATOR,
    "/sign-out": SIGNED_IN,
    "/sign-in": ANYONE,
}
FORM = {
    "confirmed": "yes",
    "reason": "A reason",
    "enrolled_at": "2020-12-31",
    "crossed_at": "2021-01-05",
    "infection": "2021-01-09",
    "infected_at": "2021-01-09",
    "status": "confirmed",
    "withdrawn_at": "2021-01-20",
    "withdrawal_kind": "lost",
    "number": "1",
    "dose": "1",
    "given_at": "2021-01-02",
    "duplicate_of": "north-1",
    "site": "north",
}
# A refusal may end with the word, as in "may not export allocation probabilities."
RESULTS = re.compile(r"probabilit(?!ies\.)|0\.3333|\d\.\d%", re.IGNORECASE)

# These hold the names of other tests' trials, sites and people.
OF_EVERY_TRIAL = {("administrator", page) for page in ("/people", "/access-log", "/access-log.csv")}


def routes():
    app = FastAPI(openapi_url=None)
    install_console(app)
    found = [route for route in iter_route_contexts(app.routes) if route.path != "/"]
    return {route.path.removeprefix("/console"): sorted(route.methods) for route in found}


@pytest.fixture
def trial(new_trial):
    trial = new_trial(arms=ARMS, blinded=True, stopping={"efficacy_margin": 0.3})
    trial.codes = {
        made["participant_id"]: made["code"]
        for site in ("north", "south")
        for made in enrol(getattr(trial, site), numbered(site, 6))
    }
    infect(trial.statistician, ["north-5", "south-5"], "2021-01-03")
    for who in ("north-4", "south-4"):
        case = {"participant_id": who, "infected_at": "2021-01-03", "status": "suspected"}
        ok(trial.statistician.post("/infections", case))
    ok(trial.statistician.post("/amendments", close_arms=ARMS[:1], reason=f"{ARMS[1]} works"))
    correction = {
        "participant_id": "north-5",
        "exclude": "randomised_in_error",
        "reason": f"Was on {ARMS[2]}",
    }
    ok(trial.pharmacist.post("/corrections", correction))
    ok(trial.statistician.post("/holds", arm=ARMS[2], reason=f"{ARMS[2]} may do harm"))
    return trial


def session_of(role, trial, console):
    callers = {"site": trial.north, "administrator": trial.service.admin, "nobody": None}
    if role in ("investigator", "committee"):
        return console(trial.caller(role, "north" if role == "investigator" else None))
    return console(callers[role] if role in callers else getattr(trial, role))


def requests_of(trial):
    """(route, method, path) for everything that the console answers."""
    spare = {"name": "Spare", "role": "monitor"}
    key_id = ok(trial.service.admin.post(f"/trials/{trial.id}/keys", spare))["id"]
    member = Person(trial.service).invite(trial.id, "monitor")
    methods, named = routes(), {"member_id": member["id"], "person": member["person"]}
    for route in WHO_MAY:
        names = (
            ("participants", "allocations", "spells") if "{name}.csv" in route else ("base.css",)
        )
        for name in names:
            path = route.replace(":path", "").format(
                **named,
                trial_id=trial.id,
                key_id=key_id,
                action="pause",
                scope="site",
                hold_id="unknown",
                name=name,
                unknown="nowhere",
            )
            for method in methods[route]:
                yield route, method, path


def send(session, method, path, **query):
    return session.get(path, **query) if method == "GET" else session.post(path, FORM, **query)


def test_the_matrix_has_every_route():
    assert set(routes()) == set(WHO_MAY)


@pytest.mark.slow
@pytest.mark.parametrize("role", sorted(ANYONE))
def test_a_role_reaches_its_own_pages_and_learns_no_more(role, trial, console):
    session, seen = session_of(role, trial, console), ""
    for route, method, path in requests_of(trial):
        response = send(
            session, method, path, participant_id="north-0", code=trial.codes["north-0"]
        )
        where, text = f"{method} {path}", with_charts(response)
        assert response.status_code < 500, where
        assert "frame-ancestors 'none'" in response.headers["content-security-policy"], where
        assert response.headers["referrer-policy"] == "no-referrer", where
        assert response.headers["cache-control"] == "no-store", where
        allowed = STATISTICIAN if re.search("allocations|spells", path) else WHO_MAY[route]
        if method == "POST" and re.search("-(infection|variant|status|severity)", route):
            # A pharmacist's form lists no infection to choose, and one made up is refused.
            allowed = allowed - {"pharmacist"}
        if role in allowed:
            assert response.status_code != 403 or (method == "POST" and allowed == ANYONE), where
            assert route.startswith("/sign") or "sign-in" not in response.url.path, where
        elif role == "nobody":
            assert response.url.path == "/console/sign-in", where
        else:
            assert response.status_code == 403, where
        if where == "POST /participant/unblind" and role in allowed:
            assert any(arm in text for arm in ARMS)
        elif route not in ("/new-trial", "/static/{name}") and (role, route) not in OF_EVERY_TRIAL:
            seen += text
    assert any(arm in seen for arm in ARMS) == (role in {"pharmacist", *READERS})
    assert bool(RESULTS.search(seen)) == (role in READERS)
    assert ("south-" in seen) == (role in OVERSEERS)
    assert (trial.codes["south-0"] in seen) == (role in OVERSEERS)
    assert (trial.codes["north-1"] in seen) == (role in MEMBERS)
    trial.assert_verifies()


@pytest.mark.parametrize("role", ["site", "pharmacist"])
@pytest.mark.slow
def test_another_sites_participant_looks_like_no_one(role, trial, console):
    session = session_of(role, trial, console)
    asked = {"south-5": trial.codes["south-5"], "south-X": "0000-0000-0000"}
    for route, method, path in requests_of(trial):
        # IDs are unique in a trial, so enrolling one must say that it is taken.
        if (
            re.match("/participant|/slip|/codes|/enrol|/crossovers|/suspected", route)
            and route != "/enrol/confirm"
        ):
            real, unknown = (
                send(session, method, path, participant_id=who, code=code)
                .text.replace(who, "ID")
                .replace(code, "CODE")
                for who, code in asked.items()
            )
            assert real == unknown, f"{method} {path}"
    assert "south-" not in session.get("/participants", site="south").text


@pytest.mark.parametrize("role", ["statistician", "administrator"])
@pytest.mark.slow
def test_nothing_changes_by_a_get_or_by_a_post_without_its_token(role, trial, console):
    session, requests = session_of(role, trial, console), list(requests_of(trial))
    session.token = console(trial.monitor).token
    of_reading = "('read_unblinded', 'note_access_log')"
    changes = f"SELECT count(*) FROM audit WHERE {{own}} AND action NOT IN {of_reading}"
    before = trial.sql(changes)
    for route, method, path in requests:
        if route in ("", "/"):
            continue  # They only lead to the main page, which is slow to draw.
        if method == "POST":
            refusal = session.post(path, FORM, participant_id="north-0")
            assert refusal.status_code == 403, path
            assert ("out of date" in refusal.text) == (role in WHO_MAY[route]), path
        else:
            session.get(path, participant_id="new" if "enrol" in path else "north-0", **FORM)
    assert trial.sql(changes) == before
    assert session.is_signed_in()


def test_the_open_report_is_blind_even_for_the_statistician(trial, console):
    session = console(trial.statistician)
    opened, closed = (session.get(f"/reports/{kind}.html") for kind in ("open", "closed"))
    assert "Participant flow" in opened.text
    assert not re.search("_arm|north-|south-", with_charts(opened))
    assert not RESULTS.search(with_charts(opened))
    assert all(arm in closed.text for arm in ARMS)
    reads = trial.sql("SELECT new FROM audit WHERE {own} AND new LIKE '%report\"%'")
    assert reads == [('{"what":"closed report"}',)]


@pytest.mark.slow
def test_axe_finds_nothing_on_any_page_or_in_the_reports(service, trial, browse, tmp_path):
    draft = ok(service.admin.post("/drafts", id=f"{trial.id}-draft", arms=ARMS))["id"]
    practice = Trial(service, ok(service.admin.post(f"/trials/{trial.id}/practice"))["id"])
    enrol(practice.north, ["p"])
    office, admin, person = browse(trial.statistician, 360), browse(service.admin), browse(None)
    found, query = [], f"?participant_id=north-0&code={trial.codes['north-0']}"

    def check(page, path):
        page.goto(f"/console{path}")
        found.extend(violations(page))

    link = Person(service).invite(trial.id, "committee")["link"]
    check(person, link.partition("/console")[2])
    for box in ("New password", "The same again"):
        person.get_by_label(box).fill(PASSWORD)
    person.get_by_role("button").click()
    person.wait_for_url("**/results")
    # The pages of one template with the same kinds of box are tried once.
    alike = re.compile(r"/participant/(?!infection|unblind)|/design/(?!close)|\.(csv|jsonl)$")
    for route, method, path in requests_of(trial):
        if method == "POST" or route in ("", "/", "/static/{name}") or alike.search(route):
            continue
        if route.startswith("/reports"):
            with office.expect_download() as download:
                office.evaluate("path => location.assign(path)", f"/console{path}")
            download.value.save_as(tmp_path / "report.html")
            (reader := browse(None)).goto((tmp_path / "report.html").as_uri())
            found.extend(violations(reader))
        elif re.match("/account|/choose", route):
            check(person, path)
        elif re.search("}/(draft|review)", route):
            check(admin, path.replace(trial.id, draft))
        elif "statistician" in WHO_MAY[route]:
            check(office, path + ("?name=north" if route.endswith("/site") else query))
        else:
            check(admin, path)
    check(trainee := browse(practice.north, 360), "/slip?participant_id=p")
    assert trainee.locator(".slip .practice, header .practice").count() == 2
    assert not found
