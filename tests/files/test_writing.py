import re

from hypothesis import example, given, settings
from hypothesis import strategies as st

from plts.files.writing import csv_chunks
from tests.files.samples import values

PIECES = [*"'\"=+-@;,| \t\r\n.7x\uff1d", "NA", "#REF!", "1E+11", '" ', '="7"']
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=7).map("".join).map(str.strip)


@settings(max_examples=600)
@given(TEXTS.filter(bool))
@example("=1+1")
@example("-7")
@example("'x")
@example("NA")
@example("''NA")
@example("'007")
@example("a;=1+1")
@example('a\n"b" ,c')
def test_no_cell_can_run_and_each_is_read_back_exactly(text):
    headings = ("participant_id", "withdrawal_reason", "withdrawn_at")
    data = b"".join(csv_chunks(headings, [("a", text, "2021-01-01")]))
    assert values(data)[0]["withdrawal_reason"] == text
    # Whichever of these a spreadsheet takes to end a cell.
    assert not re.search('(^a,|[;\t\r\n])[" ]*[-=+@\uff1d]', data.decode().split("\r\n", 1)[1])
