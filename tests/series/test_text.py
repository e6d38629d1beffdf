"""Decoding users' files, and text that goes into a table."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.text import as_text_cell, decode, from_text_cell, read_text


@pytest.mark.parametrize("text", ["=1+1", "+1", "-G1", "@SUM(A1)", " =1", "\t=1", "\r=1", "\uff1d1", "'=1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text):
    assert as_text_cell(text) == f"'{text}"


@given(st.text(alphabet="'=+-@ \t\nG1ø"))
def test_any_text_is_safe_and_comes_back(text):
    cell = as_text_cell(text)
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert from_text_cell(cell) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    assert decode("Blåsjø, Ærø\r\nm³/s\r\n".encode(encoding), "a.csv")[0] == "Blåsjø, Ærø\nm³/s\n"


def test_a_code_page_that_is_a_guess_is_said():
    with pytest.warns(CaseWarning, match="read as cp850"):
        assert decode("Blåsjø og Røssvatn".encode("cp850"), "a.csv")[0] == "Blåsjø og Røssvatn"


def test_mixed_encodings_are_refused():
    with pytest.raises(InputError, match="line 2: the text is not valid UTF-8"):
        decode("Blåsjø\n".encode() + "Blåsjø\n".encode("cp1252"), "a.csv")


def test_files_that_cannot_be_read(write, tmp_path):
    path = write("12345", "prices.csv")
    for faulty, cause in ((path, "limit"), (tmp_path, "folder"), (tmp_path / "price.csv", '"prices.csv"')):
        with pytest.raises(InputError, match=cause):
            read_text(faulty, max_bytes=4)
