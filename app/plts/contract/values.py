"""The small validated values that requests are made of, and the limits on their size."""

import re
from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema

MAX_BATCH = 10_000
MAX_BODY_BYTES = 10 * 2**20
MAX_PAGE = 1000

Role = Literal["site", "investigator", "pharmacist", "monitor", "statistician", "committee"]
AT_A_SITE = ("site", "investigator", "pharmacist")
Status = Literal["draft", "open", "paused", "closed", "locked"]
NoticeKind = Literal[
    "unblinding",
    "rule_met",
    "rule_no_longer_met",
    "arm_closed",
    "dosing_stopped",
    "dosing_resumed",
    "approval_asked",
    "trial_opened",
    "trial_paused",
    "trial_resumed",
    "trial_closed",
    "trial_unlocked",
    "trial_full",
    "site_paused",
    "site_resumed",
    "site_full",
    "no_arm_to_give",
    "fit_failed",
    "restored",
    "death",
    "death_retracted",
    "adverse_event",
    "wrong_product",
    "dose_despite_hold",
    "held_product_given",
    "accidental_unblinding",
    "harm",
    "trial_held",
    "trial_hold_lifted",
    "site_held",
    "site_hold_lifted",
    "participant_held",
    "participant_hold_lifted",
    "arm_held",
    "arm_hold_lifted",
    "lot_held",
    "lot_hold_lifted",
]
HoldScope = Literal["trial", "site", "participant", "arm", "lot"]
OF_A_PRODUCT = ("arm", "lot")  # the holds that can show an arm
Transition = Literal["pause", "resume", "close", "lock", "unlock"]
State = Literal[
    "not_randomised",
    "randomised",
    "followed",
    "infected",
    "suspected",
    "withdrawn",
    "excluded",
    "crossed_over",
    "crossover_due",
    "unblinded",
]
Population = Literal["itt", "per_protocol"]
WithdrawalKind = Literal["withdrew", "lost", "died", "completed", "outside_vaccine"]
InfectionStatus = Literal["confirmed", "suspected", "rejected"]
Exclusion = Literal["randomised_in_error", "duplicate"]

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?", re.ASCII)
_EMAIL = re.compile(r"[\w%+'-]+(\.[\w%+'-]+)*@([A-Za-z0-9-]+\.)+[A-Za-z0-9-]{2,}", re.ASCII)
_UNSTORABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")


def _parse_when(value: object) -> date:
    # Pydantic's own parser would read 20210301 as seconds since 1970.
    if isinstance(value, str) and (match := _ISO.fullmatch(value)):
        value = datetime.fromisoformat(value) if match[1] else date.fromisoformat(value)
    if not isinstance(value, date):
        raise ValueError("must be a date such as 2021-03-01 or a time such as 2021-03-01T14:30Z")
    if not 1900 <= value.year <= 2200:
        raise ValueError("must lie between the years 1900 and 2200")
    return value


def _parse_day(value: object) -> date:
    day = _parse_when(value)
    if isinstance(day, datetime):
        raise ValueError("must be a date such as 2021-03-01, without a time")
    return day


def _check_text(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be blank")
    if _UNSTORABLE.search(text):
        raise ValueError("must not hold NUL or control characters")
    return text.strip()


def _check_email(address: str) -> str:
    if not _EMAIL.fullmatch(address.strip()):
        raise ValueError("must be one mail address, such as name@example.org")
    return address.strip().lower()


_WHEN_SCHEMA = {
    "type": "string",
    "anyOf": [{"format": "date"}, {"format": "date-time"}],
    "description": "ISO 8601. A date, or a time without an offset, is in the site's time zone.",
}
# A `datetime` is a `date`, so one annotation covers both.
When = Annotated[date, PlainValidator(_parse_when), WithJsonSchema(_WHEN_SCHEMA)]
Day = Annotated[
    date, PlainValidator(_parse_day), WithJsonSchema({"type": "string", "format": "date"})
]
Text = Annotated[
    str, Field(min_length=1, max_length=2000, strict=True), AfterValidator(_check_text)
]
TrialId = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", strict=True)]
Email = Annotated[str, Field(max_length=254, strict=True), AfterValidator(_check_email)]
DoseNumber = Annotated[int, Field(ge=1, le=10, strict=True)]
