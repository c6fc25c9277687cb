"""From bytes to text, without guessing at a code page.

A file that is not Unicode and names no encoding is read as ASCII, with its other bytes kept as
surrogates. They matter only in a cell that is used, which `decode_cell` then reads or refuses.
"""

import codecs
import re
import unicodedata
from functools import lru_cache

from plts.refusals.files import FileRefusal

UNKNOWN = "ascii"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)
_CODE_PAGES = ("utf-8", *(f"cp{number}" for number in _WINDOWS))
_PUNCTUATION = frozenset("\xa0\u2019\u2013\u2014\u201c\xb0\u20ac")
_JAPANESE = {"HIRAGANA": "CJK", "KATAKANA": "CJK", "KATAKANA-HIRAGANA": "CJK"}
_UNDECODED = re.compile("[\udc80-\udcff]")
_WORD = re.compile(r"[^\W\d_]+")
_BLOCK = 2**20


def find_encoding(data: bytes, named: str | None) -> str:
    """Decide a file's encoding.

    A byte-order mark comes before the user's word, and that before what the bytes suggest.
    """
    named = _text_codec(named) if named else None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), named)
    if encoding is None and data.count(0, 0, 1000) > min(len(data), 1000) / 4:
        encoding = "utf-16-le" if data[1:1000:2].count(0) > data[:1000:2].count(0) else "utf-16-be"
    if encoding is None:
        return "utf-8" if _undecodable_line(data, "utf-8") is None else UNKNOWN
    if line := _undecodable_line(data, encoding):
        raise FileRefusal.wrong_encoding(line=line, encoding=encoding)
    return encoding


def code_pages(data: bytes) -> tuple[str, ...]:
    """The encodings that a file of unknown encoding may have. Old Macs never end lines in CRLF."""
    return _CODE_PAGES if b"\r\n" in data else (*_CODE_PAGES, "mac-roman")


def decode_cell(cell: str, pages: tuple[str, ...]) -> str:
    """The cell's text, if it spells words in cp1252 and no other words in another code page.

    A lone reading in another page proves nothing: cp1252's "Nº 1" is a word in cp1250.
    """
    if not _UNDECODED.search(cell):
        return cell
    readings = _readings(cell, pages)
    if list(readings.values()) in (["cp1252"], ["utf-8"]):
        return next(iter(readings))
    choices = [f"{text[:40]!r} in {page}" for text, page in readings.items()]
    could_be = f"could be {' or '.join(choices[:3])}" if choices else "is not plain text"
    raise ValueError(
        f"{could_be}, and the file does not say which encoding it has. "
        "Set encoding (cp1252 for Western European Windows), or save the file as CSV UTF-8"
    )


def decode_heading(cell: str, pages: tuple[str, ...]) -> str:
    """The likeliest text. A heading is never stored, and one misread only fails to match."""
    if not _UNDECODED.search(cell):
        return cell
    return next(iter(_readings(cell, pages)), _UNDECODED.sub("?", cell))


@lru_cache(maxsize=256)
def _readings(cell: str, pages: tuple[str, ...]) -> dict[str, str]:
    raw = cell.encode(UNKNOWN, "surrogateescape")
    readings: dict[str, str] = {}
    for page in pages:
        try:
            text = raw.decode(page)
        except UnicodeDecodeError:
            continue
        symbols = {char for char in text if not (char.isascii() or char.isalpha())}
        if symbols <= _PUNCTUATION and all(map(_could_be_word, _WORD.findall(text))):
            readings.setdefault(text, page)
    return readings


def _could_be_word(word: str) -> bool:
    """Whether decoded text is plausible.

    A wrong code page mixes alphabets, or puts capitals inside a word.
    """
    if word.isascii():
        return True
    scripts = {unicodedata.name(letter, "?").split()[0] for letter in word}
    if len({_JAPANESE.get(script, script) for script in scripts}) > 1:
        return False
    return word.isupper() or not any(c.isupper() and not c.isascii() for c in word[1:])


def _text_codec(name: str) -> str:
    try:
        codec = codecs.lookup(name).name
        b"text".decode(codec, "ignore")
    except (LookupError, ValueError):
        codec = None
    if codec is None or "escape" in codec or codec in ("punycode", "utf-7"):
        raise FileRefusal.unknown_encoding(encoding=name)
    return codec


def _undecodable_line(data: bytes, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(data), _BLOCK):
        try:
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
        except UnicodeError as error:
            return data.count(b"\n", 0, start + getattr(error, "start", 0)) + 1
    return None
