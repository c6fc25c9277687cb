"""Small files, and ways to read and send them."""

import csv
import io
import zipfile

from openpyxl import Workbook

from plts.contract.files import ImportOptions
from plts.files.participants import ParticipantFile


def statements(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return list(ParticipantFile(data, ImportOptions(**options)))


def values(data, **options):
    found = statements(data, **options)
    assert [fault for one in found for fault in one.faults] == []
    return [one.values for one in found]


def faults(data, **options):
    return [fault for one in statements(data, **options) for fault in one.faults]


def xlsx(rows, adjust=lambda book: None):
    book, saved = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    adjust(book)
    book.save(saved)
    return saved.getvalue()


def rewritten(workbook, part, change):
    """A workbook with one part of its archive changed."""
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as old,
        zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith(part) else old.read(name))
    return saved.getvalue()


def send(caller, data, **options):
    return caller.request("POST", "/imports", content=data, params=options)


def download(caller, name):
    response = caller.get(f"/exports/{name}.csv")
    assert response.status_code == 200, response.text
    return response.content


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode(), newline="")))
