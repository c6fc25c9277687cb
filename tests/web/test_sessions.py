"""Signing in, and each way in which a session ends."""

import re

import httpx
import pytest

from plts.cli.child import child_service
from plts.trials.access import hash_key
from tests.support.trials import ok
from tests.web.console import error_beside, form_token, words


def alter_session(trial, session, change):
    own = hash_key(session.http.cookies["plts_session"])
    assert trial.sql(f"UPDATE sessions SET {change} WHERE hash = '{own}'") == 1


def test_each_role_lands_on_its_main_page(new_trial, console):
    trial = new_trial(blinded=True)
    for caller, path in (
        (None, "sign-in"),
        (trial.north, "enrol"),
        (trial.pharmacist, "codes"),
        (trial.monitor, "progress"),
        (trial.statistician, "results"),
        (trial.service.admin, "trials"),
    ):
        landed = console(caller).http.get("/")
        assert (landed.status_code, landed.url.path) == (200, f"/console/{path}")


def test_the_cookie_is_guarded_and_opens_no_api_route(new_trial, console, service):
    trial, session = new_trial(), console()
    cookie = session.sign_in(trial.north.key).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=strict" in cookie
    token = session.http.cookies["plts_session"]
    for headers in ({"Cookie": f"plts_session={token}"}, {"Authorization": f"Bearer {token}"}):
        assert service.http.get("/trial", headers=headers).status_code == 401
    stored = str(trial.sql("SELECT * FROM sessions"))
    assert hash_key(token) in stored
    for secret in (token, trial.north.key):
        assert secret not in stored + service.log.read_text()


def test_behind_https_the_cookies_are_secure(new_trial, console):
    http, proxied = console().http, {"X-Forwarded-Proto": "https"}
    page = http.get("/console/sign-in", headers=proxied)
    answer = http.post(
        "/console/sign-in",
        data={"key": new_trial().north.key, "form_token": form_token(page)},
        headers=proxied | {"Cookie": page.headers["set-cookie"].partition(";")[0]},
        follow_redirects=False,
    )
    assert answer.headers["set-cookie"].startswith("__Host-plts_session=")
    assert "Secure" in answer.headers["set-cookie"]


def test_signing_in_needs_this_browsers_form(new_trial, console):
    key, session = new_trial().north.key, console()
    foreign, own = form_token(console().get("/sign-in")), form_token(session.get("/sign-in"))
    for token, origin in (("", "same-origin"), (foreign, "same-origin"), (own, "cross-site")):
        form, headers = {"key": key, "form_token": token}, {"Sec-Fetch-Site": origin}
        assert session.http.post("/console/sign-in", data=form, headers=headers).status_code == 403
    assert not session.is_signed_in()


def test_signing_out_ends_the_session_on_the_server(new_trial, console):
    session, copy = console(new_trial().north), console()
    copy.http.cookies = dict(session.http.cookies)
    assert copy.is_signed_in()
    assert "You have signed out" in words(session.post("/sign-out"))
    assert not copy.is_signed_in()


def test_an_idle_session_ends_and_says_that_nothing_was_saved(new_trial, console):
    trial = new_trial()
    session = console(trial.north)
    alter_session(trial, session, "expires_at = expires_at - interval '29 minutes'")
    assert session.is_signed_in()
    alter_session(trial, session, "expires_at = expires_at - interval '29 minutes'")
    assert session.is_signed_in()
    alter_session(trial, session, "expires_at = expires_at - interval '31 minutes'")
    answer = session.post("/enrol/confirm", {"confirmed": "yes"}, participant_id="007")
    assert "was not saved" in words(answer)
    assert ok(trial.north.get("/participants"))["participants"] == []


@pytest.mark.parametrize(("age", "alive"), [("11:59", True), ("12:01", False)])
def test_a_busy_session_ends_after_twelve_hours(age, alive, new_trial, console):
    trial = new_trial()
    session = console(trial.north)
    alter_session(trial, session, f"created_at = now() - interval '{age}'")
    session.get("/files")
    assert session.is_signed_in() == alive


def test_revoking_a_key_ends_its_sessions(new_trial, console, service):
    trial = new_trial()
    session = console(trial.north)
    (key,) = ok(service.admin.get(f"/trials/{trial.id}/keys"))
    console(service.admin).post(f"/trials/{trial.id}/keys/{key['id']}/revoke")
    assert "Your session has ended" in words(session.get("/enrol"))


def test_a_replica_with_a_new_administrators_key(new_trial, console, service, tmp_path):
    settings = {
        "PLTS_DATABASE_URL": service.database_url,
        "PLTS_ADMIN_KEY": "the-next-administrator",
        "PLTS_METRICS_KEY": "the-key-for-prometheus",
        "PLTS_FAILED_SIGN_INS_PER_MINUTE": "3",
    }
    nurse, administrator = console(new_trial().north), console(service.admin)
    with child_service(settings, tmp_path / "log") as replica:
        replica.wait_until_ready()
        nurse.http.base_url = administrator.http.base_url = replica.url
        assert nurse.is_signed_in()
        assert not administrator.is_signed_in()
        guest = console(url=replica.url)
        assert "only reads metrics" in error_beside(guest.sign_in("the-key-for-prometheus"), "key")
        answers = [guest.sign_in("a-mistyped-key") for _ in range(3)]
        assert [answer.status_code for answer in answers] == [401, 401, 429]
        assert "a-mistyped-key" not in answers[0].text + replica.log.read_text()


def test_bodies_are_limited_and_read_only_for_a_session(new_trial, console):
    large = {"reason": "x" * 200_000}
    assert console(new_trial().north).post("/participant/unblind", large).status_code == 413
    assert console().post("/sign-in", large).status_code == 413
    unreadable = {"content": b"no parts", "headers": {"Content-Type": "multipart/form-data"}}
    assert console().http.post("/console/files/upload", **unreadable).url.path == "/console/sign-in"
    nurse = console(new_trial().north)
    assert "cannot be read" in nurse.http.post("/console/files/upload", **unreadable).text


def test_under_a_proxys_prefix_every_address_keeps_it(new_trial, service):
    def behind_the_proxy(request):
        assert request.url.path.startswith("/unit/plts/")
        url = service.url + request.url.raw_path.decode().removeprefix("/unit/plts")
        said = {"X-Forwarded-Prefix": "/unit/plts/", "X-Forwarded-Proto": "https"}
        headers = {**request.headers, **said}
        return service.http.send(
            httpx.Request(request.method, url, headers=headers, content=request.read())
        )

    transport, home = httpx.MockTransport(behind_the_proxy), "https://trials.example/unit/plts"
    with httpx.Client(transport=transport, follow_redirects=True) as browser:
        form = {"key": new_trial().north.key, "form_token": form_token(browser.get(f"{home}/"))}
        page = browser.post(f"{home}/console/sign-in", data=form)
        assert 'href="/unit/plts/console/enrol" aria-current="page"' in page.text
        assert {(one.name, one.path, one.secure) for one in browser.cookies.jar} == {
            (f"__Secure-plts_{name}", "/unit/plts/console", True)
            for name in ("session", "sign_in", "browser")
        }
        docs = browser.get(f"{home}/docs")
        found = re.findall(r"""(?:href="|src="|url: ')(/[^"']*)""", page.text + docs.text)
        assert len(set(found)) > 10
        for address in set(found):
            assert browser.get(page.url.join(address)).status_code == 200
        assert browser.get(f"{home}/openapi.json").json()["servers"] == [{"url": "/unit/plts"}]
        left = browser.post(f"{home}/console/sign-out", data={"form_token": form_token(page)})
        assert "You have signed out" in words(left)
    service.http.cookies.clear()
    assert "servers" not in service.http.get("/openapi.json").json()


@pytest.mark.parametrize("prefix", ["//other.example", "/a;b", "/../a", "a", '/"'])
def test_a_prefix_that_is_no_plain_path_is_ignored(prefix, service):
    reply = service.http.get("/", headers={"X-Forwarded-Prefix": prefix})
    assert reply.headers["location"] == "/console"


def test_an_untrusted_proxy_keeps_cookies_secure_and_is_named_in_the_log(service):
    transport = httpx.HTTPTransport(local_address="127.0.0.2", verify=False)
    with httpx.Client(transport=transport, base_url=service.url) as http:
        for said in ({"X-Forwarded-Proto": "https"}, {"Forwarded": "for=a;proto=https"}):
            page = http.get("/console/sign-in", headers=said | {"X-Forwarded-Prefix": "/unit"})
            assert "Secure" in page.headers["set-cookie"].split("; ")
            assert "/unit" not in page.text
    assert service.log.read_text().count("127.0.0.2 acts as a proxy") == 1
