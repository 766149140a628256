"""The fast parser of large text files reads what the careful one does."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from lifeval import InputError
from lifeval.formats import delimited, sheets
from lifeval.formats.headers import Sought
from lifeval.formats.options import ReadOptions
from lifeval.formats.plain_lines import plain_columns
from lifeval.storage.places import locate

usual = st.sampled_from(["1", "007", "", "NA", "null", "a b", "é", '"x,y"', '""', "1 ", "\\"])
odd = st.text('a1 ,"\n\r\t\ufeff\xa0\x1a', max_size=3) | st.sampled_from(["id", "sum"])
lines = st.one_of(
    *[st.lists(usual, min_size=3, max_size=3) for _ in range(4)],
    st.lists(usual | odd, min_size=3, max_size=3),
    st.lists(odd, max_size=4),
).map(",".join)


def outcome(path):
    try:
        sheet = sheets.open_sheet(
            locate(str(path)), ReadOptions(delimiter=","), Sought("id".__eq__)
        )
        return pa.concat_tables(sheet.batches()).to_pylist(), sheet.warnings
    except InputError as error:
        return str(error)


@settings(max_examples=300)
@given(st.lists(lines, max_size=8), st.sampled_from(["\n", "\r\n", "\r"]))
def test_both_parsers_give_the_same_rows_lines_and_faults(lines, ending):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "book.csv"
        path.write_bytes(ending.join(["id,sum,note", "1,2,3", *lines]).encode())
        with patch.object(sheets, "HEAD_ROWS", 2):
            with patch.object(delimited, "plain_columns", return_value=None):
                careful = outcome(path)
            with patch.object(sheets, "_BATCH_CELLS", 6):
                fast = outcome(path)
    # Of two faults in one file, either may be met first.
    assert fast == careful or (isinstance(fast, str) and "quotes" in careful)


def test_plain_lines_take_the_fast_parser():
    columns = plain_columns(['007;"a;b";\r\n', "NA;é;1"], ";", 3, ["id"])
    assert [column.to_pylist() for column in columns] == [["007", "NA"], ["a;b", "é"], ["", "1"]]
