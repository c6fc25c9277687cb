from datetime import date, datetime

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from plts.errors import InvalidInput, TooLarge
from plts.files import limits
from tests.files.samples import faults, rewritten, statements, values, xlsx

HEADER = ["Participant ID", "Enrolled at"]
DAY = date(2021, 3, 9)
ONE = [HEADER, ["a", DAY]]
READ = [{"participant_id": "a", "enrolled_at": DAY}]


def test_cells_read_as_the_sheet_shows_them():
    def pad(book):
        book.active["A6"].number_format = "0000"

    time = datetime.fromisoformat("2021-03-09T14:30:05")
    rows = [["Title"], [], HEADER, ["007", DAY], [12, time], [7, 44264], ["R&D <1>", "9 Mar 2021"]]
    assert [(one.row, *one.values.values()) for one in statements(xlsx(rows, pad))] == [
        (4, "007", DAY),
        (5, "12", time),
        (6, "0007", DAY),
        (7, "R&D <1>", DAY),
    ]


def test_the_1904_calendar():
    data = xlsx([*ONE, ["b", 42802]], lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert [row["enrolled_at"] for row in values(data)] == [DAY, DAY]


def test_rich_text_without_its_phonetics_in_cells_without_places():
    row = (
        b'<row><x:c t="inlineStr"><is><r><t>P</t></r><r><t>1</t></r><rPh><t>pi</t></rPh></is></x:c>'
        b"<c><f>A1</f><v>44264</v></c></row></sheetData>"
    )
    data = rewritten(xlsx([HEADER]), "sheet1.xml", lambda xml: xml.replace(b"</sheetData>", row))
    assert values(data) == [{"participant_id": "P1", "enrolled_at": DAY}]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["a", "#REF!"], "#REF!"),
        (["a", "=TODAY()"], "never calculated"),
        ([DAY, DAY], "turned into the date"),
        ([12345678901234567, DAY], "rounded number"),
    ],
)
def test_a_cell_that_has_lost_its_value_is_a_fault(row, words):
    (fault,) = faults(xlsx([HEADER, row]))
    assert words in fault.message


def test_the_sheet_with_the_table_is_found_and_a_choice_is_asked_for():
    def add(book, title, rows):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)

    assert values(xlsx([["Read me"]], lambda book: add(book, "Data", ONE))) == READ
    two = xlsx([HEADER, ["b", DAY]], lambda book: add(book, "March", ONE))
    with pytest.raises(InvalidInput, match="Set sheet to one of 'Sheet', 'March'"):
        values(two)
    assert values(two, sheet="March") == READ


def test_a_huge_range_is_refused_unless_it_is_only_formatting():
    def colour(book):
        book.active["XFD1048576"].number_format = "0.0"

    def fill(book):
        book.active["XFD1048576"] = "x"

    assert values(xlsx(ONE, colour)) == READ
    with pytest.raises(TooLarge, match="row 1048576"):
        values(xlsx(ONE, fill))


def test_a_title_may_be_merged_and_a_column_may_not():
    rows = [["Title"], [], *ONE, ["b", DAY, None, "a note in the margin"]]
    assert len(values(xlsx(rows, lambda book: book.active.merge_cells("A1:B2")))) == 2
    with pytest.raises(InvalidInput, match="B4:B5 are merged"):
        values(xlsx(rows, lambda book: book.active.merge_cells("B4:B5")))


def test_the_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    data = rewritten(xlsx(ONE), "sheet1.xml", lambda xml: xml + b" " * 2**20)
    assert len(data) < 10_000
    with pytest.raises(TooLarge, match="unpacked"):
        values(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-100],
        lambda data: rewritten(data, "sheet1.xml", lambda xml: xml[:-40]),
        lambda data: rewritten(data, "sheet1.xml", lambda xml: b"<!DOCTYPE a []>" + xml),
        lambda data: rewritten(data, ".rels", lambda xml: b"<a/>"),
    ],
)
def test_a_damaged_workbook_is_refused(damage):
    with pytest.raises(InvalidInput, match="damaged"):
        values(damage(xlsx(ONE)))
