"""What a page says, once, of the write that led to it: a notice, and that write's warnings."""

import base64
import hmac
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from plts.errors import Fault
from plts.web import wording

# A cookie holds about 4,000 bytes.
_MOST_BYTES = 2400


class Flash(NamedTuple):
    notice: str | None = None
    warnings: Sequence[str] = ()


def pack(notice: str | None, warnings: Sequence[Fault], address: str, session: str) -> str:
    """Encode a notice and warnings for a cookie.

    Signed, so that it shows on that page alone and no one else can put words there.
    """
    said = [wording.plain(one) for one in warnings]
    while len(text := json.dumps([notice, said]).encode()) > _MOST_BYTES:
        said = [one[: len(one) // 2] + "…" for one in said[:10]]
    body = base64.urlsafe_b64encode(text).decode().rstrip("=")
    return f"{body}.{_signature(body, address, session if said else '')}"


def unpack(cookie: str, address: str, session: str) -> Flash:
    """Decode what `pack` made, if its signature holds.

    A notice alone needs no session, for it may say that the session has ended.
    """
    body, _, signature = cookie.encode(errors="replace").partition(b".")
    for signer in (session, ""):
        if hmac.compare_digest(signature, _signature(body.decode(), address, signer).encode()):
            with suppress(ValueError, TypeError):
                notice, said = json.loads(base64.urlsafe_b64decode(body + b"=="))
                return Flash(notice if notice in wording.NOTICES else None, said if signer else ())
    return Flash()


def _signature(body: str, address: str, session: str) -> str:
    return hmac.new(
        session.encode(errors="replace"), f"{address} {body}".encode(), "sha256"
    ).hexdigest()[:32]
