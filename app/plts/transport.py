"""Sending the client's requests: the key, repeats after a lost reply, refusals and pages."""

import random
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self, TypeVar

import httpx
from pydantic import ValidationError
from pydantic_core import to_json

from plts.contract import replies
from plts.contract.values import MAX_PAGE
from plts.errors import Fault, PltsError, Unavailable

Reply = TypeVar("Reply", bound=replies.Reply)
Items = Iterable[Mapping[str, Any]]

_PLAIN_LOOPBACK = r"http://(127\.0\.0\.1|localhost|\[::1\])(:|/|$)"
_PASSING = (502, 503, 504)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class ApiError(PltsError):
    """The service refused a request. It has the HTTP `status`, a stable `code`, and `faults`."""

    def __init__(self, response: httpx.Response) -> None:
        self.status = response.status_code
        try:
            problem = replies.Problem.model_validate_json(response.content)
        except ValidationError:
            super().__init__(f"The server answered {self.status}, not as plts does: check the URL.")
        else:
            faults = [Fault(**dict(fault)) for fault in problem.errors]
            own = Fault(problem.detail, faults[0].field if faults else None, code=problem.code)
            super().__init__(own, faults=faults)


class Transport:
    """The HTTP connection under `Client`, which repeats what is safe to repeat."""

    def __init__(
        self, url: str, key: str, *, timeout: float = 120, retry_seconds: float = 30
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise PltsError("The service's URL must begin with http:// or https://.")
        if not (key and key.isascii() and key.strip().isprintable()):
            raise PltsError("The key is empty, or holds characters that no key has.")
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {key.strip()}"},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            # A proxy from the environment cannot reach this machine, and must not see the key.
            trust_env=not re.match(_PLAIN_LOOPBACK, url),
        )
        self._retry_seconds = retry_seconds

    def close(self) -> None:
        """Close the connections to the service. Leaving a `with` block does so too."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        query: Mapping[str, Any] | None = None,
        repeatable: bool = True,
        stream: bool = False,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        """Call any route, and return its response or raise `ApiError`.

        `body` is sent as it is if it is bytes, and otherwise as JSON. Set `repeatable` to False if
        the request must not be sent again after a lost reply.
        """
        raw = body is None or isinstance(body, bytes)
        request = self._http.build_request(
            method,
            path,
            content=body if isinstance(body, bytes | None) else to_json(body),
            params=given(**(query or {})),
            headers={**({} if raw else {"Content-Type": "application/json"}), **(headers or {})},
        )
        deadline, pause = None, 0.05
        while True:
            failure: PltsError
            try:
                response = self._http.send(request, stream=stream)
                if not response.is_success:
                    response.read()
            except httpx.TransportError as error:
                failure = Unavailable(f"No reply from {self._http.base_url} ({error}).")
                again = repeatable or isinstance(error, _NEVER_SENT)
            else:
                if response.is_success:
                    return response
                failure, again = ApiError(response), repeatable and response.status_code in _PASSING
                if (asked := response.headers.get("retry-after", "")).isdecimal():
                    pause = max(pause, int(asked))
            deadline = deadline or time.monotonic() + self._retry_seconds
            if not again or time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause * random.uniform(1, 1.5))
            pause = min(2 * pause, 2)

    def _get(self, model: type[Reply], path: str, **query: object) -> Reply:
        return model.model_validate_json(self.request("GET", path, query=query).content)

    def _post(self, model: type[Reply], path: str, body: object) -> Reply:
        return model.model_validate_json(self.request("POST", path, body).content)

    def _batch(self, model: type[Reply], path: str, items: Items) -> list[Reply]:
        body = [dict(item) for item in items]
        found = self.request("POST", path, body).json() if body else []
        return [model.model_validate(one) for one in found]

    def _pages(self, path: str, cursor: str = "after", /, **query: object) -> Iterator[Any]:
        while True:
            page = self.request("GET", path, query={**query, "limit": MAX_PAGE}).json()
            yield page
            if page["next"] is None:
                return
            query[cursor] = page["next"]


def given(**fields: Any) -> dict[str, Any]:
    """The fields to send: those that are not None."""
    return {name: value for name, value in fields.items() if value is not None}
