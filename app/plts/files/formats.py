"""Telling a file's format from its first bytes."""

import re
import zlib
from contextlib import suppress
from typing import Literal

from plts.files import limits
from plts.refusals.files import FileRefusal

Dataset = Literal["SAS transport", "sas7bdat", "Stata", "SPSS", "Dataset-JSON"]

_DATASETS: dict[Dataset, bytes] = {
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "Dataset-JSON": rb'(\xef\xbb\xbf)?\s*\{.*"(datasetJSONVersion|itemGroupData)"',
}
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_UNREAD = {
    "a PDF document": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "compressed with gzip, as R's .rds and .RData are": rb"\x1f\x8b",
    "compressed with zlib": rb"x[\x01\x9c\xda]",
    "a compressed archive": rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "R's own .rds or .RData": rb"RD[AX][23]\n|X\n\0\0\0",
    "a Parquet file": rb"PAR1[\0-\x1f]",
    "an Arrow or Feather file": rb"ARROW1\0",
    "an SQLite database": rb"SQLite format 3\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE)",
    "a SAS CPORT file, not a transport (XPORT) one": rb"\*\*COMPRESSED\*\*",
    "a SAS catalogue of formats": rb"\0{12}\xc2\xea\x81\x63",
    "an SPSS portable file": rb".{40}ASCII SPSS PORT FILE",
    "an OpenDocument file": rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis",
    "a web page": rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|table))",
    "XML, such as CDISC ODM or Dataset-XML": rb"(\xef\xbb\xbf)?\s*<\?xml",
    "JSON, but not CDISC Dataset-JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:',
}


def unpacked(data: bytes) -> bytes:
    """Compressed Dataset-JSON as plain JSON. Any other file is returned as it is."""
    if not re.match(rb"\x1f\x8b|x[\x01\x5e\x9c\xda]", data):
        return data
    stream = zlib.decompressobj(_ZLIB_OR_GZIP)
    try:
        start = stream.decompress(data, 2**16)
        if not re.match(_DATASETS["Dataset-JSON"], start, re.DOTALL):
            return data
    except zlib.error:
        return data
    with suppress(zlib.error):
        whole = start + stream.decompress(stream.unconsumed_tail, limits.MAX_FILE_BYTES)
        limits.check_size(len(whole))
        if stream.eof:
            return whole
    raise FileRefusal.damaged_dataset(format="compressed Dataset-JSON")


def dataset_kind(data: bytes) -> Dataset | None:
    """Which statistics program's dataset this is.

    None for a workbook or text. A format that is known and not read is refused by name.
    """
    start = data[: 2**16]
    for kind, signature in _DATASETS.items():
        if re.match(signature, start, re.DOTALL):
            if kind == "SAS transport" and data.count(b"HEADER RECORD*******MEMB") > 1:
                raise FileRefusal.format_not_read(format="a SAS transport file of several datasets")
            return kind
    for name, signature in _UNREAD.items():
        if re.match(signature, start, re.DOTALL):
            raise FileRefusal.format_not_read(format=name)
    return None
