"""When two names are one name typed in two ways.

Each participant's `likeness` is stored, so nothing here may change without a migration.
"""

import hashlib
import re
import unicodedata
from functools import lru_cache

# Unicode's default-ignorable characters that count as printable, and the blank braille cell.
_INVISIBLE = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164"
    "\ufe00-\ufe0f\uffa0\U000e0100-\U000e01ef]"
)
_ACCENTS = re.compile("[\u0300-\u036f]")
# Letters with a stroke, which do not decompose; then Cyrillic and Greek twins of Latin capitals.
_LETTERS = str.maketrans(
    "\u00f8\u0142\u0111\u0127\u0131"
    "\u0430\u0432\u0435\u043a\u043c\u043d\u043e\u0440\u0441\u0442\u0443\u0445\u0456\u0458\u0455"
    "\u03b1\u03b2\u03b5\u03b6\u03b7\u03b9\u03ba\u03bc\u03bd\u03bf\u03c1\u03c4\u03c5\u03c7",
    "oldhi" + "abekmhopctyxijs" + "abezhikmnoptyx",
)
_PUNCTUATION = re.compile(r"[ -/:-@\[-`{-~]+")
_LETTER_O_FOR_ZERO = re.compile(r"(?<![^ ])(?=o*[0-9])[0-9o]+(?![^ ])")
_LEADING_ZEROS = re.compile(r"(?<![0-9])0+(?=[0-9])")
# A gap between two numbers stays: site 1's number 23 is not site 12's number 3.
_IDLE_GAP = re.compile(r"(?<![0-9]) | (?![0-9])")


def has_invisible(text: str) -> bool:
    return not text.isascii() and _INVISIBLE.search(text) is not None


@lru_cache(maxsize=4096)  # an enrolment asks twice
def likeness(participant_id: str) -> int:
    """The same for names that differ only by case, accents, punctuation or leading zeros."""
    text = _PUNCTUATION.sub(" ", _unadorned(participant_id))
    if "o" in text:
        text = _LETTER_O_FOR_ZERO.sub(lambda number: number[0].replace("o", "0"), text)
    text = _LEADING_ZEROS.sub("", text)
    if " " in text:
        text = _IDLE_GAP.sub("", text)
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)


def _unadorned(text: str) -> str:
    if text.isascii():
        return text.lower()
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    text = _ACCENTS.sub("", _INVISIBLE.sub("", text)).translate(_LETTERS)
    return "".join(map(_plain_character, text))


def _plain_character(character: str) -> str:
    if character.isascii():
        return character
    if character.isdecimal():
        return str(int(character))
    return " " if unicodedata.category(character)[0] in "PZ" or character == "\u2212" else character
