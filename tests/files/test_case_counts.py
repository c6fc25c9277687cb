from datetime import date

import pytest

from plts.errors import InvalidInput
from plts.files.case_counts import read_case_counts
from tests.files.samples import xlsx
from tests.support.paths import shared_file


def counts(*cells, **options):
    rows = "".join(f"2021-01-{day:02};{cell}\n" for day, cell in enumerate(cells, 1))
    return list(read_case_counts(f"Date;n\n{rows}".encode(), **options).values())


def test_the_cdc_download_as_it_is():
    data = shared_file("data/cdc_case_daily_trends_us.csv").read_bytes()
    daily = read_case_counts(data)
    assert (len(daily), next(iter(daily))) == (438, date(2020, 1, 22))
    assert daily[date(2021, 4, 3)] == 67989
    assert read_case_counts(data, count_column="7-Day Moving Avg")[date(2021, 4, 3)] == 64001


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1,234", "1,234,567"), [1234, 1234567]),
        (("1.234", "1.234,5"), [1234, 1234.5]),
        (("1,234", "0,5"), [1.234, 0.5]),
        (("1,234", "2,500", "980"), [1234, 2500, 980]),
        (("1 234", "1'234.5", "1,23,456", "1e3", "0.125"), [1234, 1234.5, 123456, 1000, 0.125]),
        (("3", "NA", "", "4"), [3, 4]),
    ],
)
def test_the_column_settles_its_separators(cells, expected):
    assert counts(*cells) == expected


@pytest.mark.parametrize("cells", [("1,234", "7"), ("1.230", "2.500"), ("1,234", "0,5", "0.5")])
def test_an_ambiguous_number_needs_the_option(cells):
    with pytest.raises(InvalidInput, match="Set decimal"):
        counts(*cells)


def test_the_option_and_a_workbook_leave_no_doubt():
    assert counts("1,234", decimal=".") == [1234]
    assert counts("1,234", decimal=",") == [1.234]
    data = xlsx([["Date", "Cases"], [date(2021, 1, 1), 1.234]])
    assert read_case_counts(data) == {date(2021, 1, 1): 1.234}


def test_every_bad_row_is_listed():
    data = b"date,cases\n2021-01-01,1\n2021-01-01,2\n2021-01-02,-1\n2021-01-03,inf\n,4\nx,1,234\n"
    with pytest.raises(InvalidInput, match=r"^wave.csv: Row 3: .* twice") as refusal:
        read_case_counts(data, filename="wave.csv")
    assert [fault.row for fault in refusal.value.faults] == [3, 4, 5, 6, 7]


def test_a_choice_of_columns_is_named():
    with pytest.raises(InvalidInput, match=r"count_column.*'north', 'south'"):
        read_case_counts(b"date,north,south\n2021-01-01,1,2\n")
