import gzip
import io
from contextlib import suppress

import pytest
from formulas import formulas_with_empty_clauses
from hypothesis import given
from hypothesis import strategies as st

from editcheck import DataError
from editcheck.solvers.sat import dimacs

CLEAN = "p cnf 3 2\n1 -3 0\n2 3 0\n"
READ = ([(1, -3), (2, 3)], 3)


@pytest.mark.parametrize(
    "content",
    [
        b"c caf\xe9\nc\n\np  cnf\t3 2\n1 -3 0\nc between\n 2 3 0",
        b"p cnf 3 2\n1\n-3\n0 2\nc inside a clause\n+3 0\n",
        b"p cnf 3 2\n1 -3 0\n2 3 0\n%\n0\n\n",
        b"p cnf 3 2\n1 -3 0\n2 3 0 %\n0\n",
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.encode("utf-16"),
    ],
)
def test_files_as_they_are_found(content, caplog):
    assert dimacs.parse(content, "f") == READ
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN.replace("3 2", "3 9"), "says 9 clauses, but the file has 2"),
        (CLEAN.replace("3 2", "3 1"), "says 1 clause, but the file has 2"),
        (CLEAN.replace("3 2", "2 2"), "variable 3 is used"),
        (CLEAN.partition("\n")[2], "no 'p cnf' line"),
        (CLEAN[:-2], "may be cut short"),
        (CLEAN + "0\n", "a lone 0"),
    ],
)
def test_what_is_odd_but_clear_gives_a_warning(text, warning, caplog):
    assert dimacs.parse(text.encode(), "f") == READ
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no formula"),
        (b"p wcnf 1 1\n", "f:1: expected 'p cnf"),
        (b"p cnf 1 1\np cnf 1 1\n", "f:2: .* must come once"),
        (b"p cnf 2 1\n1 x2 0\n", "f:2: 'x2' is not a literal"),
        (b"1 0\n% a comment?\n-1 0\n", "f:2: '%' ends a formula, but more follows"),
        (b"1_0 0", "not a literal"),
        (b"1 - 2 0", "not a literal"),
        (b"9" * 5000, "not a literal"),
        (b"p cnf 99999999999 1\n", "10,000,000 at most"),
        (b"-10000001 0", "10,000,000 at most"),
        (gzip.compress(CLEAN.encode(), mtime=0), "compressed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_unclear_is_refused(content, message):
    with pytest.raises(DataError, match=message):
        dimacs.parse(content, "f")


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    (tmp_path / "f.cnf").write_text(CLEAN, encoding="ascii")
    monkeypatch.setattr(dimacs, "MAX_BYTES", 10)
    with pytest.raises(DataError, match="the limit"):
        dimacs.read_dimacs(tmp_path / "f.cnf")


@given(formulas_with_empty_clauses, st.text())
def test_what_is_written_is_read_back(clauses, comment):
    file = io.StringIO()
    dimacs.write_dimacs(file, clauses, 9, [comment])
    assert dimacs.parse(file.getvalue().encode(), "f") == (list(map(tuple, clauses)), 9)


@given(st.lists(st.sampled_from([b"p cnf", b"c", b"%", b"0", b"-", b"12", b" ", b"\n", b"\xff\xfe", b"\0"])))
def test_any_bytes_give_a_formula_or_a_refusal(pieces):
    with suppress(DataError):
        clauses, variables = dimacs.parse(b"".join(pieces), "f")
        assert all(0 < abs(literal) <= variables for clause in clauses for literal in clause)
