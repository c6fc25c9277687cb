"""A form that was sent after its session had ended, kept in a cookie while its sender signs in.

It only fills the boxes again: nothing is recorded until the sender sends it a second time.
"""

import base64
import json
import re
import zlib
from typing import NamedTuple

from fastapi import Request
from starlette.datastructures import FormData

from plts.trials.access import Caller, hash_key
from plts.web import cookies

_OWNER_LENGTH = 16
_MOST_BYTES = 3600  # a cookie holds about 4,000
_MOST_UNPACKED_BYTES = 2**17
# Secrets, and the tick that confirms an act, are always asked for afresh.
_NEVER_KEPT = re.compile("password|secret|token|^key$|^confirmed$")


class KeptForm(NamedTuple):
    owner: str
    address: str
    typed: FormData


def owner_mark(request: Request, caller: Caller) -> str:
    """Marks a form as one person's or key's, in one role and browser. Its token ends with this."""
    return hash_key(f"owner:{cookies.BROWSER.read(request)} {caller.holder}")[:_OWNER_LENGTH]


def pack(form: FormData, address: str) -> str:
    """The cookie's value. It is empty if there is nothing to keep, or too much."""
    owner = str(form.get("form_token", ""))[-_OWNER_LENGTH:]
    typed = [(name, text) for name, text in form.multi_items() if not _NEVER_KEPT.search(name)]
    # An account's forms hold nothing but secrets.
    if not (owner and any(text for _, text in typed)) or address.startswith("/account"):
        return ""
    packed = zlib.compress(json.dumps([owner, address, typed]).encode())
    value = base64.urlsafe_b64encode(packed).decode().rstrip("=")
    return value if len(value) <= _MOST_BYTES else ""


def unpack(cookie: str) -> KeptForm | None:
    try:
        packed = base64.urlsafe_b64decode(f"{cookie}==")
        text = zlib.decompressobj().decompress(packed, _MOST_UNPACKED_BYTES)
        owner, address, typed = json.loads(text)
        return KeptForm(owner, address, FormData([(str(x), str(y)) for x, y in typed]))
    except (ValueError, TypeError, RecursionError, zlib.error):
        return None
