"""Passwords, second factors, recovery codes and links. Nothing here is stored yet."""

import hmac
import re
import secrets
import unicodedata
from datetime import datetime, timedelta
from functools import cache

import pyotp
from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError

from plts.records.trial import Person
from plts.refusals.people import PeopleRefusal
from plts.trials.access import hash_key

INVITATION_LASTS, RESET_LASTS = timedelta(days=3), timedelta(hours=1)
_RECEIPT_LASTS = timedelta(minutes=5)
_MOST_LINKS = 10
_LONGEST_JUDGED, _LEAST_SCORE = 64, 3  # the score is out of 4, and 3 takes 100 million guesses
_STEP_SECONDS = 30
_RECOVERY_CODES = 8
_RUNS = ("01234567890", "abcdefghijklmnopqrstuvwxyz", "qwertyuiopasdfghjklzxcvbnm", "password")
# Argon2id at OWASP's least cost, so that many sign-ins at once fit in a worker's memory.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


def _plain(password: str) -> bytes:
    """A phone and a desk may send one accented letter in two ways."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def hash_password(password: str, again: str, person: Person) -> str:
    if password != again:
        raise PeopleRefusal.passwords_differ()
    # Either form can be the shorter: one joins a syllable's letters, and one spells out a symbol.
    length = min(len(unicodedata.normalize(form, password)) for form in ("NFC", "NFKC"))
    password = unicodedata.normalize("NFKC", password)
    rest = password.casefold()
    for known in (person.email, *re.findall(r"\w{3,}", f"{person.name} {person.email}")):
        rest = rest.replace(known.casefold(), "")
    for run in _RUNS:
        rest = re.sub("|".join(f"{run[at : at + 4]}" for at in range(len(run) - 3)), "", rest)
    if length < 12 or len(set(rest)) < 6 or _is_common(password):
        raise PeopleRefusal.weak_password()
    return _HASHER.hash(_plain(password))


def _is_common(password: str) -> bool:
    """By zxcvbn's lists of common passwords, words and runs of keys."""
    from zxcvbn import zxcvbn  # its lists are slow to load, and seldom needed

    return zxcvbn(password[:_LONGEST_JUDGED])["score"] < _LEAST_SCORE


@cache
def _no_ones() -> str:
    return _HASHER.hash(secrets.token_bytes())


def password_matches(person: Person | None, password: str) -> bool:
    """It takes as long where there is no account."""
    try:
        return _HASHER.verify((person and person.password) or _no_ones(), _plain(password))
    except VerifyMismatchError:
        return False


def password_receipt(person: Person, browser: str, now: datetime) -> str:
    """Proof that this browser gave the right password, so that no page has to hold it."""
    return _receipt(person, browser, str(int((now + _RECEIPT_LASTS).timestamp())))


def receipt_holds(person: Person | None, receipt: str, browser: str, now: datetime) -> bool:
    ends = receipt.partition(".")[0]
    if not (person and person.password and person.factor_secret):
        return False
    right = hmac.compare_digest(hash_key(receipt), hash_key(_receipt(person, browser, ends)))
    return right and now.timestamp() < int(ends)


def _receipt(person: Person, browser: str, ends: str) -> str:
    # Signed with the account's own secrets, so a new password or any code that is used ends it.
    key = f"{person.password} {person.factor_secret} {person.factor_step} {person.recovery_codes}"
    signed = f"{ends} {browser}".encode(errors="replace")
    return f"{ends}.{hmac.new(key.encode(), signed, 'sha256').hexdigest()}"


def new_factor_secret() -> str:
    return pyotp.random_base32()


def factor_address(secret: str, email: str) -> str:
    """What an authenticator app reads from the QR code."""
    return pyotp.TOTP(secret).provisioning_uri(email, issuer_name="plts")


def use_code(person: Person, typed: str, now: datetime) -> Person | None:
    """The account with this code spent, or None if it is not a good one."""
    assert person.factor_secret
    code = re.sub(r"[\s-]", "", typed).lower()
    if (spent := hash_key(code)) in person.recovery_codes:
        return person._replace(
            recovery_codes=[one for one in person.recovery_codes if one != spent]
        )
    present, codes = int(now.timestamp()) // _STEP_SECONDS, pyotp.TOTP(person.factor_secret)
    for step in (present, present - 1, present + 1):
        fresh = step > (person.factor_step or 0)
        if fresh and hmac.compare_digest(hash_key(codes.generate_otp(step)), spent):
            return person._replace(factor_step=step)
    return None


def with_recovery_codes(person: Person) -> tuple[Person, list[str]]:
    codes = [secrets.token_hex(8) for _ in range(_RECOVERY_CODES)]
    shown = ["-".join(re.findall("....", code)) for code in codes]
    return person._replace(recovery_codes=[*map(hash_key, codes)]), shown


def with_link(person: Person, now: datetime) -> tuple[Person, str]:
    """Earlier links stay good, for one may be on its way. Setting a password ends them all."""
    token, lasts = secrets.token_urlsafe(32), RESET_LASTS if person.password else INVITATION_LASTS
    live = [one for one in person.links if person.links[one] > now.timestamp()]
    earlier = sorted(live, key=person.links.__getitem__)
    # The first is kept too, for a mailbox may have dropped all the later copies.
    earlier = earlier[:1] + earlier[1:][2 - _MOST_LINKS :]
    links = {one: person.links[one] for one in earlier}
    return person._replace(links=links | {hash_key(token): int((now + lasts).timestamp())}), token


def link_to(site_url: str, token: str) -> str:
    return f"{site_url}/console/password?token={token}"
