"""The console over plain HTTP, as a browser without scripts would use it."""

import base64
import html
import re

import httpx


def form_token(response):
    return re.search(r'name="form_token" value="(\w+)"', response.text)[1]


def words(response):
    """What a reader sees."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", response.text)).split())


def with_charts(response):
    """The whole reply, with the words inside its pictures."""
    pictures = re.findall(r"base64,([\w+/=]+)", response.text)
    drawn = " ".join(base64.b64decode(picture).decode() for picture in pictures)
    labels = re.findall(r"<text[^>]*>([^<]*)", drawn)
    return " ".join([re.sub(r"base64,[\w+/=]+", "", response.text), *labels])


def cells_of(response, label):
    """The words in each cell of a table's body, by row."""
    body = re.search(rf'aria-label="{label}".*?<tbody>(.*?)</tbody>', response.text, re.DOTALL)[1]
    cells = (re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row) for row in body.split("<tr")[1:])
    return [[html.unescape(re.sub(r"<[^>]*>", "", cell)) for cell in row] for row in cells]


def error_beside(response, field):
    found = re.search(rf'id="field-{field}-error">([^<]*)', response.text)
    assert found, words(response)
    return html.unescape(found[1])


class Console:
    """Keyword arguments are the query. Redirects are followed."""

    def __init__(self, url):
        # There is no TLS here, and loading the certificates would take longer than most tests.
        self.http = httpx.Client(
            base_url=url, follow_redirects=True, trust_env=False, timeout=60, verify=False
        )
        self.token = ""

    def get(self, path, /, **query):
        return self.http.get(f"/console{path}", params=query)

    def post(self, path, form=None, /, files=None, **query):
        data = {"form_token": self.token, **(form or {})}
        return self.http.post(f"/console{path}", params=query, data=data, files=files)

    def sign_in(self, key):
        """Stops short of the main page, which may be slow to draw."""
        form = {"form_token": form_token(self.get("/sign-in")), "key": key}
        response = self.http.post("/console/sign-in", data=form, follow_redirects=False)
        if response.is_redirect:
            self.token = form_token(self.get("/files"))
        return response

    def is_signed_in(self):
        return self.get("/files").url.path != "/console/sign-in"
