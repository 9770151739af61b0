import io

import pytest

from editcheck import EditcheckError, sat


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (sat.solve, {"clauses": None}, "list of lists"),
        (sat.solve, {"clauses": [], "solver": None}, "no solver"),
        (sat.solve, {"clauses": [], "mus": "no"}, "mus must be"),
        (sat.solve, {"clauses": [], "solver": "walksat", "seed": -1}, "seed must be"),
        (sat.solve, {"clauses": [], "time_limit": "5"}, "time_limit must be"),
        (sat.count, {"clauses": [[1]], "variables": 2.5}, "variables must be"),
        (sat.count, {"clauses": [[1]], "time_limit": "5"}, "time_limit must be"),
        (sat.orthogonalize, {"monomials": "1 2"}, "list of lists"),
        (sat.read_dimacs, {"path": None}, "path must be"),
        (sat.write_dimacs, {"file": "f.cnf", "clauses": [[1]]}, "open for writing"),
        (sat.write_dimacs, {"file": io.BytesIO(), "clauses": [[1]]}, "open for writing"),
    ],
)
def test_a_wrong_argument_is_refused(function, arguments, message):
    with pytest.raises(EditcheckError, match=message):
        function(**arguments)


@pytest.mark.parametrize(
    "wrong", [{"clauses": [[1, 0]]}, {"variables": "3"}, {"comments": "text"}, {"comments": ["a", 1]}]
)
def test_nothing_is_written_after_a_wrong_argument(wrong):
    file = io.StringIO()
    with pytest.raises(EditcheckError):
        sat.write_dimacs(file, **{"clauses": [[1]], **wrong})
    assert not file.getvalue()


def test_large_results_have_short_summaries(tmp_path):
    assert repr(sat.Answer("sat", model=tuple(range(1, 2001)))).endswith("12, ... 1,988 more), steps=0)")
    assert repr(sat.Answer("unknown", steps=5)) == "Answer(status='unknown', steps=5)"
    (tmp_path / "f.cnf").write_text("p cnf 1 2000\n" + "1 0\n" * 2000)
    assert repr(sat.read_dimacs(tmp_path / "f.cnf")) == "Cnf(2,000 clauses, 1 variable)"
