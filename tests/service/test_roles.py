"""Every route against every role, in a blinded trial. The routes come from the app itself."""

import json
import re

import pytest
from fastapi.routing import iter_route_contexts

from plts.api.app import create_api
from tests.support.trials import Caller, enrol, infect, numbered, ok, refused

ARMS = ["Zplacebo", "Zalpha", "Zbeta"]
BY_ARM = re.compile(r'Zplacebo|Zalpha|Zbeta|"(arm|arms|theta|probabilities|draw|kept|sealed)"')
ROLES = [
    "investigator",
    "committee",
    "administrator",
    "site",
    "pharmacist",
    "monitor",
    "statistician",
]
KEYLESS = {"GET /healthz", "GET /readyz", "GET /docs", "GET /docs/{asset}", "GET /openapi.json"}
# These list the design's arms, but give no one's allocation and no result.
NAMING_ARMS_ONLY = {
    "GET /trial",
    "POST /trials/{trial_id}/status",
    "POST /amendments",
    "POST /secrets",
    "POST /holds/{hold_id}/lift",
    "POST /trials/{trial_id}/holds/{hold_id}/lift",
}

ADMIN, STAT = {"administrator"}, {"statistician"}
RECORDERS, OVERSEERS = (
    {"site", "investigator", "pharmacist", "statistician"},
    {"monitor", "statistician"},
)
MEMBERS = RECORDERS | OVERSEERS
READERS, EVERYONE = {"statistician", "committee"}, MEMBERS | {"committee"}
PERSON = {"email": "matrix@example.org", "name": "A person"}
WHO = {"participant_id": "WHO"}
# For each route: the roles that may use it, and a query or body with which they succeed.
ROUTES = {
    "POST /trials": (ADMIN, {"id": "matrix", "arms": ARMS, "blinded": True}),
    "GET /trials": (ADMIN, {}),
    "GET /trial": (EVERYONE, {}),
    "POST /trials/{trial_id}/keys": (ADMIN, {"name": "Spare", "role": "monitor"}),
    "GET /trials/{trial_id}/keys": (ADMIN, {}),
    "DELETE /trials/{trial_id}/keys/{key_id}": (ADMIN, {}),
    "POST /trials/{trial_id}/status": (ADMIN | STAT, {"action": "resume", "reason": "Test"}),
    "GET /trials/{trial_id}/sites": (ADMIN | EVERYONE, {}),
    "POST /trials/{trial_id}/site-changes": (
        ADMIN | STAT,
        {"name": "north", "cap": 900, "reason": "Test"},
    ),
    "POST /trials/{trial_id}/sites": (ADMIN | STAT, {"name": "south"}),
    "GET /enrollments/check": (RECORDERS, WHO),
    "GET /infections/uncounted": (STAT, {}),
    "GET /metrics": (ADMIN, {}),
    "GET /allocate": (RECORDERS, WHO),
    "POST /enrollments": (RECORDERS, WHO | {"allocate": True}),
    "POST /infections": (RECORDERS, WHO | {"infected_at": "2021-03-01", "variant": "other"}),
    "POST /withdrawals": (RECORDERS, {"participant_id": "WHO-left", "withdrawn_at": "2021-03-01"}),
    "POST /crossovers": (RECORDERS, WHO | {"crossed_at": "2021-02-01"}),
    "POST /corrections": (RECORDERS, WHO | {"retract": "exclusion", "reason": "Test"}),
    "POST /unblindings": (RECORDERS, WHO | {"reason": "Emergency"}),
    "GET /participants": (MEMBERS, {"limit": 1000}),
    "GET /participant": (MEMBERS, WHO),
    "GET /codes": ({"pharmacist", "statistician"}, {"code": "CODE"}),
    "GET /allocations": (STAT, {}),
    "GET /posterior": (READERS, {}),
    "GET /analysis": (READERS, {}),
    "GET /designs": (READERS, {}),
    "POST /looks": (STAT, {}),
    "POST /amendments": (STAT, {"power": 0.5, "reason": "Zbeta leads"}),
    "POST /secrets": (STAT, {"reason": "Test"}),
    "GET /exports/imports.jsonl": (OVERSEERS, {}),
    "POST /doses": (RECORDERS, WHO | {"number": 1, "given_at": "2021-01-01", "lot": "Zalpha-7"}),
    "GET /doses/due": (MEMBERS, {}),
    "GET /exports/doses.csv": (MEMBERS, {}),
    "GET /analysis/waning": (READERS, {}),
    "GET /analysis/breakdown": (READERS, {}),
    "POST /amendments/preview": (STAT, {"power": 0.7, "reason": "Test"}),
    "GET /verification": (STAT, {}),
    "GET /progress": (OVERSEERS | READERS, {}),
    "GET /audit": (OVERSEERS, {"limit": 1000}),
    "GET /audit/head": (OVERSEERS, {}),
    "GET /exports/audit.jsonl": (OVERSEERS, {}),
    "POST /imports": (RECORDERS, "participant_id,enrolled_at\nWHO,2021-01-01\n"),
    "GET /exports/participants.csv": (MEMBERS, {}),
    "GET /exports/allocations.csv": (STAT, {}),
    "GET /exports/spells.csv": (STAT, {}),
    "GET /exports/holds.csv": (STAT, {}),
    "GET /exports/adverse_events.csv": (MEMBERS - {"pharmacist"}, {}),
    "POST /adverse-events": (
        RECORDERS - {"pharmacist"},
        WHO | {"began_at": "2021-01-05", "term": "Fit"},
    ),
    "GET /analysis/safety": (READERS, {}),
    "GET /deviations": (OVERSEERS, {}),
    "POST /holds": (RECORDERS, {"participant_id": "WHO-left", "reason": "Test"}),
    "GET /holds": (EVERYONE, {}),
    "POST /holds/{hold_id}/lift": (STAT, {"reason": "Test"}),
    "POST /trials/{trial_id}/holds": (ADMIN | STAT, {"site": "east", "reason": "Test"}),
    "GET /trials/{trial_id}/holds": (ADMIN | EVERYONE, {}),
    "POST /trials/{trial_id}/holds/{hold_id}/lift": (STAT, {"reason": "Test"}),
    "GET /notices": (ADMIN | EVERYONE, {}),
    "POST /trials/{trial_id}/members": (ADMIN, PERSON | {"role": "monitor"}),
    "GET /trials/{trial_id}/members": (ADMIN, {}),
    "DELETE /trials/{trial_id}/members/{member_id}": (ADMIN, {}),
    "POST /administrators": (ADMIN, PERSON),
    "POST /people/{person}/changes": (ADMIN, {"name": "Renamed", "reason": "Test"}),
    "POST /people/{person}/links": (ADMIN, {}),
    "GET /access": (ADMIN, {}),
    "GET /access-log": (ADMIN, {}),
    "GET /exports/access-log.csv": (ADMIN, {}),
    "POST /drafts": (ADMIN, {"id": "matrix-draft", "arms": ARMS, "blinded": True}),
    "POST /trials/{trial_id}/practice": (ADMIN, {}),
    "PUT /trials/{trial_id}/draft": (ADMIN | STAT, {"arms": ARMS}),
    "GET /trials/{trial_id}/review": (ADMIN | STAT, {}),
    "POST /trials/{trial_id}/approval-requests": (ADMIN | STAT, {}),
    "POST /trials/{trial_id}/approval": (ADMIN | STAT, {"fingerprint": "any"}),
}
FOR_DRAFTS = list(ROUTES)[-4:]  # and this trial is open


@pytest.fixture(scope="module")
def trial(service):
    """A trial in which all that could leak has happened."""
    rules = {"efficacy_margin": 0.3, "settling_days": 0, "close": ["efficacy"]}
    trial = service.new_trial(arms=ARMS, blinded=True, stopping=rules, target_variants=["target"])
    for site in ("north", "south", "east"):
        ok(service.admin.post(f"/trials/{trial.id}/sites", name=site), 201)
    trial.codes = {}
    for site, caller in {"north": trial.north, "south": trial.south}.items():
        trial.codes[site] = enrol(caller, [f"{site}-person", f"{site}-person-left"])[0]["code"]
    for arm, group in zip(ARMS, "abc", strict=True):
        enrol(trial.statistician, numbered(f"south-{group}", 100), arm=arm, site="south")
    report = {"infected_at": "2021-01-09", "variant": "target"}
    cases = [{"participant_id": who, **report} for who in numbered("south-a", 60)]
    ok(trial.south.post("/infections", cases))
    ok(trial.south.post("/crossovers", participant_id="south-a-99", crossed_at="2021-01-20"), 201)
    ok(trial.statistician.post("/amendments", power=2, reason="Zalpha looks weak"))
    slip = {"exclude": "randomised_in_error", "reason": "Was given Zbeta"}
    ok(trial.statistician.post("/corrections", participant_id="south-b-0", **slip))
    ok(trial.south.post("/unblindings", participant_id="south-b-1", reason="Anaphylaxis"))
    ok(trial.south.post("/holds", participant_id="south-b-1", reason="Anaphylaxis"))
    ok(
        trial.south.post(
            "/adverse-events", participant_id="south-b-1", began_at="2021-01-02", term="Fit"
        )
    )
    for target in ({"arm": "Zbeta"}, {"lot": "Zbeta-7"}, {}):
        held = ok(trial.statistician.post("/holds", reason="Zbeta does harm", **target))["id"]
        ok(trial.statistician.post(f"/holds/{held}/lift", reason="Zbeta is safe"))
    trial.caller("monitor")
    trial.spare_key = ok(service.admin.get(f"/trials/{trial.id}/keys"))[-1]["id"]
    member = ok(service.admin.post(f"/trials/{trial.id}/members", PERSON | {"role": "committee"}))
    trial.named = {"member_id": member["id"], "person": member["person"], "hold_id": held}
    trial.callers = dict(
        zip(
            ROLES,
            (
                trial.caller("investigator", "north"),
                trial.caller("committee"),
                service.admin,
                trial.north,
                trial.pharmacist,
                trial.monitor,
                trial.statistician,
            ),
            strict=True,
        )
    )
    return trial


def send(trial, caller, route, site="north"):
    method, path = route.split()
    path = path.format(trial_id=trial.id, key_id=trial.spare_key, **trial.named)
    text = json.dumps(ROUTES[route][1])
    given = json.loads(text.replace("WHO", f"{site}-person").replace("CODE", trial.codes[site]))
    how = "content" if isinstance(given, str) else "json" if method in ("POST", "PUT") else "params"
    return caller.request(method, path, **{how: given})


def test_the_matrix_covers_every_route():
    routes = iter_route_contexts(create_api(None).routes)
    served = {f"{method} {route.path}" for route in routes for method in route.methods - {"HEAD"}}
    assert served == set(ROUTES) | KEYLESS


@pytest.mark.parametrize("route", ROUTES)
def test_no_route_answers_without_a_key(service, trial, route):
    method, path = route.split()
    bare = service.http.request(method, re.sub("[{}]", "", path), content=b"{")
    refused(bare, 401, "Authorization: Bearer")
    assert bare.headers["www-authenticate"] == "Bearer"
    refused(send(trial, Caller(service.http, "wrong"), route), 401)


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("route", ROUTES)
def test_a_role_sees_only_what_it_may(trial, route, role):
    def logged_reads():
        return trial.sql("SELECT count(*) FROM audit WHERE action LIKE '%unblind%' AND {own}")

    before = logged_reads()

    response = send(trial, trial.callers[role], route)

    if route in FOR_DRAFTS and role in ROUTES[route][0]:
        assert refused(response, 409)["code"] == "not_a_draft"
    else:
        assert response.is_success if role in ROUTES[route][0] else response.status_code == 403
    seen = response.text + str(response.headers)
    emergency = route == "POST /unblindings" and response.is_success
    if role in ("administrator", "site", "investigator", "monitor") and not emergency:
        assert not BY_ARM.search(seen)
    elif BY_ARM.search(seen) and route not in NAMING_ARMS_ONLY:
        assert logged_reads() > before
    if role == "pharmacist":
        assert not re.search(r'theta|probabilities"|probability_|\bdraw\b', seen)
    if role in ("administrator", "site", "investigator", "pharmacist"):
        assert "south-" not in seen


@pytest.mark.parametrize("role", ["site", "investigator", "pharmacist"])
@pytest.mark.parametrize("route", [r for r in ROUTES if re.search("WHO|CODE", str(ROUTES[r][1]))])
def test_another_sites_participant_is_as_good_as_unknown(trial, route, role):
    trial.codes["nowhere"] = "0000-0000-0000"

    response = send(trial, trial.callers[role], route, "south")

    if route in ("POST /enrollments", "GET /enrollments/check", "POST /imports"):
        # IDs are unique across the trial, so that one is taken cannot be hidden.
        assert response.is_client_error
        assert "already in use" in response.text
        assert not re.search(r'south"|2021|\w{4}-\w{4}-\w{4}', response.text)
    else:
        assert response.status_code in (403, 404)
        assert response.content == send(trial, trial.callers[role], route, "nowhere").content


def test_a_code_is_personal_and_the_pharmacist_reads_it(new_trial):
    trial = new_trial(arms=ARMS, blinded=True)
    made = enrol(trial.north, numbered("p", 200))
    assert len({one["code"] for one in made}) == 200

    found = ok(trial.pharmacist.get("/codes", code=made[0]["code"].lower().replace("-", " ")))
    broken = ok(trial.north.post("/unblindings", participant_id="p-0", reason="Anaphylaxis"), 201)

    assert broken["allocation"] == found == made[0] | {"arm": found["arm"]}
    assert ok(trial.north.get("/allocate", participant_id="p-0")) == made[0]
    entries = ok(trial.monitor.get("/audit", participant_id="p-0"))["entries"]
    assert [(one["action"], one["role"], one["reason"]) for one in entries] == [
        ("allocate", "site", None),
        ("read_unblinded", "pharmacist", None),
        ("unblind", "site", "Anaphylaxis"),
    ]
    trial.assert_verifies()


def test_an_open_trial_shows_arms_but_probabilities_stay_with_the_statistician(new_trial):
    trial = new_trial()
    enrol(trial.north, ["p"])
    infect(trial.north, ["p"], "2021-01-05")
    assert ok(trial.monitor.get("/participant", participant_id="p"))["allocation"]["arm"]
    for path in ("/audit", "/exports/audit.jsonl", "/exports/participants.csv"):
        assert "probabilit" not in trial.monitor.get(path).text


def test_logs_hold_no_key_arm_or_participant(service, trial):
    for route in ROUTES:
        send(trial, trial.statistician, route)
    reply = trial.north.get("/north-person", participant_id="north-person")
    ok(trial.north.get("/trial"))

    log = service.log.read_text()

    for secret in (
        *ARMS,
        "-person",
        trial.codes["north"],
        *(c.key for c in trial.callers.values()),
    ):
        assert secret not in log
    [line] = [line for line in log.splitlines() if reply.headers["x-request-id"] in line]
    assert json.loads(line)["status"] == 404
