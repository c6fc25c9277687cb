from datetime import date, datetime

import pytest

from plts.errors import InvalidInput
from plts.files.dates import DateColumn


def read(*cells, order=None):
    column = DateColumn("when", lambda: cells, order)
    return [column.read(cell) for cell in cells]


@pytest.mark.parametrize(
    "text",
    [
        *("2021-03-09", "2021/3/9", "2021.03.09", "20210309", "2021年3月9日", "44264", "44264.0"),
        *("9 March 2021", "09-Mar-21", "09MAR2021", "9th of March 2021", "2021-Mar-09"),
        *("Mar 9 2021", "March 9th, 2021", "Tuesday, March 9, 2021", "Mar. 9, 2021"),
    ],
)
def test_spellings_of_a_day(text):
    (found,) = read(text)
    assert (type(found), found) == (date, date(2021, 3, 9))


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("2021-03-09 14:30", "2021-03-09T14:30:00"),
        ("2021-03-09T14:30:05.25Z", "2021-03-09T14:30:05.250000+00:00"),
        ("2021-03-09T14:30:00-03:30", "2021-03-09T14:30:00-03:30"),
        ("2021-03-09 14:30:00+01", "2021-03-09T14:30:00+01:00"),
        ("3/19/2021 12:05 AM", "2021-03-19T00:05:00"),
        ("19.03.2021, 2:30 p.m.", "2021-03-19T14:30:00"),
        ("09MAR2021:14:30:00", "2021-03-09T14:30:00"),
        ("44264.75", "2021-03-09T18:00:00"),
    ],
)
def test_spellings_of_a_time(text, iso):
    (found,) = read(text)
    assert isinstance(found, datetime)
    assert found.isoformat() == iso


@pytest.mark.parametrize(
    "text",
    [
        *("2021-02-30", "2021-03", "March 2021", "2021", "22348", "31/31/2021", "0021-03-09"),
        *("2021-03-09 25:00", "2021-03-09 14:30 EST", "2021-03-09 14:30+99", "yes"),
    ],
)
def test_what_is_not_a_whole_date_is_refused(text):
    with pytest.raises(ValueError, match="is not a date"):
        read(text)


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (("01/02/2021", "13/02/2021"), date(2021, 2, 1)),
        (("01/02/2021", "02/13/2021"), date(2021, 1, 2)),
        (("1/2/21", "2/13/21"), date(2021, 1, 2)),
        (("01/02/21", "28/02/21"), date(2021, 2, 1)),
        (("21/02/01", "21/02/28"), date(2021, 2, 1)),
        (("05/05/2021",), date(2021, 5, 5)),
    ],
)
def test_the_column_settles_the_order(cells, first):
    assert read(*cells)[0] == first


@pytest.mark.parametrize(
    "cells",
    [
        ("01/02/2021", "2021-02-13"),
        ("01.02.2021",),
        ("13/02/21",),
        ("13/02/2021", "02/13/2021"),
    ],
)
def test_the_order_is_never_guessed(cells):
    with pytest.raises(InvalidInput, match="date_order"):
        read(*cells)


def test_a_given_order_is_followed_and_enforced():
    assert read("01/02/2021", order="mdy") == [date(2021, 1, 2)]
    with pytest.raises(ValueError, match="month first"):
        read("13/02/2021", order="mdy")
