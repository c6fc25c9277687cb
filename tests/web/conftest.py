import os
import shutil

import pytest

from tests.web.console import Console


@pytest.fixture
def console(service):
    """`console(caller)`: a session with that caller's key; without one, no session."""
    opened = []

    def open_console(caller=None, url=service.url):
        opened.append(session := Console(url))
        if caller:
            assert session.sign_in(caller.key).status_code == 303
        return session

    yield open_console
    for session in opened:
        session.http.close()


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def browse(chromium, service):
    """`browse(caller)`: a signed-in page. No script may fail, break the policy or call out."""
    contexts, complaints = [], []

    def on_request(request):
        if not request.url.startswith((f"{service.url}/", "data:", "file:")):
            complaints.append(request.url)

    def on_message(message):
        if message.type == "error" and "responded with a status of 4" not in message.text:
            complaints.append(message.text)

    def open_page(caller, width=1280, **options):
        size = {"width": width, "height": 700}
        contexts.append(chromium.new_context(base_url=service.url, viewport=size, **options))
        page = contexts[-1].new_page()
        page.on("request", on_request)
        page.on("console", on_message)
        page.on("pageerror", lambda error: complaints.append(error))
        if caller is None:
            return page
        page.goto("/")
        page.get_by_role("link", name="Sign in with a key").click()
        page.get_by_label("Your key").fill(caller.key)
        page.get_by_role("button", name="Sign in").click()
        page.get_by_role("navigation").wait_for()
        page.wait_for_load_state()
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not complaints
