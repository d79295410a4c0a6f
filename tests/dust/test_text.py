"""Tables of numbers in all the ways they are saved and typed."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skirtpol.errors import FileFormatError
from skirtpol.formats.text import read_table

SEEDED = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@SEEDED
@given(
    rows=st.lists(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3), min_size=1, max_size=5),
    separator=st.sampled_from([" ", "\t", ",", ", ", ";", " ; ", "\N{NO-BREAK SPACE}"]),
    exponent=st.sampled_from("eEdD"),
    quote=st.sampled_from(["", '"']),
    mark=st.sampled_from("#;!"),
    comment=st.text("abc 12.,;#!µ°", max_size=12),
    blank=st.sampled_from(["", "  ", ",,"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_every_spelling_gives_the_same_numbers(
    tmp_path, rows, separator, exponent, quote, mark, comment, blank, end, encoding
):
    lines = [f"{mark} x{comment}", separator.join("abc")]
    for row in rows:
        lines += [separator.join(f"{quote}{value:.17e}{quote}".replace("e", exponent) for value in row), blank]
    (tmp_path / "table").write_bytes(end.join(lines).encode(encoding))
    table = read_table(tmp_path / "table")
    assert table.values.tolist() == rows
    assert table.line_numbers.tolist() == list(range(3, 3 + 2 * len(rows), 2))


@pytest.mark.parametrize(
    "text",
    [
        b"1 2 # note\n3 4 ! note\n",
        b"1 2 ; note\n3,4 ; 5 apples\n",
        b"# caf\xe9\n1 2\n3 4",
        b"1;2;\n3;4;\n;;\n",
        b"0.1+001 2.\n+3 .4e1\n\x1a",
    ],
)
def test_comments_and_fortran(tmp_path, text):
    (tmp_path / "table").write_bytes(text)
    assert read_table(tmp_path / "table").values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 nan\n", "line 2: column 2 must be a finite number, not 'nan'"),
        ("1 2\n3 1e999\n", "line 2: column 2 must be a finite number"),
        ("1 2\n3 1_0\n", "line 2: column 2 must be a finite number"),
        ("nan nan\n3 4\n", "line 1: column 1 must be a finite number"),
        ("a b\nn/a 2\n3 4\n", "line 2: column 1 must be a finite number, not 'n/a'"),
        ("1,2\n#DIV/0!,4\n", "line 2: column 1 must be a finite number"),
        ("1,2,3\n4,,6\n", "line 2: column 2 is empty"),
        ("1;2;3\n;5;6\n", "line 2: column 1 is empty"),
        ("1 2 3\n4 5\n", "line 2: 2 columns, where line 1 has 3"),
        ("0,5;1,5\n", "line 1: .* write decimal points"),
        ("0,5\t1,5\n", "line 1: .* write decimal points"),
        ('"1,234.5",2\n', "line 1: .* no separators between thousands"),
        ("# nothing\n", "no rows of numbers"),
        ("1\0 \0002\0", "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    with pytest.raises(FileFormatError, match=message):
        read_table(tmp_path / "table")


def test_line_numbers_hold_across_blocks(tmp_path):
    lines = [f"{row} 1" for row in range(45_000)]
    lines.insert(30_000, "")
    (tmp_path / "table").write_text("\n".join(lines))
    table = read_table(tmp_path / "table")
    assert np.array_equal(table.values[:, 0], np.arange(45_000))
    with pytest.raises(FileFormatError, match="line 44002: too large"):
        table.require(table.values[:, 0] < 44_000, "too large")


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "missing", tmp_path):
        with pytest.raises(FileFormatError, match="cannot read the file"):
            read_table(path)
