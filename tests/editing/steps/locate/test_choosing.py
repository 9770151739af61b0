import numpy as np
import pandas as pd
import pytest
from small_surveys import imputed, lines, table

import editcheck
from editcheck.base.errors import Undecided
from editcheck.editing.steps.locate import covering, step

SUM = "for v in {a, b, c}: field v: real 0..\nfield total: real 0.. weight 2\nrule sum: a + b + c = total"
CLASH = "field a: {y, n}\nfield b: {y, n}\nedit both: a = y and b = y"


def firms(count, seed=0):
    random = np.random.default_rng(seed)
    size = random.lognormal(8, 1, count)
    shares = {"a": 1, "b": 2, "c": 0.5}
    data = pd.DataFrame({name: size * k * random.lognormal(0, 0.2, count) for name, k in shares.items()})
    return data.astype(int).eval("total = a + b + c")


def swapped(number):
    digits = str(number)
    return int(digits[1] + digits[0] + digits[2:])


@pytest.mark.parametrize("spoil", [lambda x: x * 10, lambda x: x // 1000, swapped, lambda x: x * 3 + 7])
def test_the_data_point_to_the_wrong_part_of_a_sum(spoil):
    truth = firms(1500)
    data = truth.copy()
    for row in range(150):
        data.iloc[row, row % 3] = spoil(truth.iloc[row, row % 3])
    result = imputed(SUM, data)
    restored = (result.data == truth).all(axis=1)[result.errors["row"] - 1]
    assert restored.mean() > 0.8


@pytest.mark.parametrize(
    ("true", "typed", "slip"),
    [
        (4312, 4312000, "a factor"),
        (4312, 4132, "swapped digits"),
        (4312, 4372, "one digit"),
        (4312, -4312, "the sign"),
    ],
)
def test_the_log_names_the_slip(true, typed, slip):
    result = imputed("field x: real\nfield y: real fixed\nrule: x = y", f"x,y\n{typed},{true}")
    assert f"typing slip ({slip}" in result.changes["reason"][0]


def test_the_data_choose_between_categories():
    data = table("a,b\n" + "y,n\n" * 50 + "n,y\n" * 2 + "y,y")
    assert lines(imputed(CLASH, data).changes, "field", "reason") == [
        ("b", "most plausible of 2 least-cost sets; follows from that choice")
    ]


def test_an_even_tie_goes_by_the_seed_and_not_by_the_columns():
    data, flipped = table("a,b\ny,y"), "field b: {y, n}\nfield a: {y, n}\nedit both: b = y and a = y"
    chosen = [imputed(CLASH, data, seed=seed).changes["field"][0] for seed in range(12)]
    assert set(chosen) == {"a", "b"}
    assert chosen == [imputed(flipped, data[["b", "a"]], seed=seed).changes["field"][0] for seed in range(12)]


@pytest.mark.heavy
def test_neither_the_order_of_the_records_nor_the_threads_change_a_value():
    data = firms(3000).astype(object)
    data.iloc[::2, :2] = None
    data.iloc[1::8, 2] = 5
    shuffled = data.sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(
        imputed(SUM, shuffled, jobs=3).data.sort_index(), imputed(SUM, data, jobs=1).data
    )


def test_locate_names_the_fields_that_impute_changes():
    data = firms(300)
    data.loc[:40, "b"] += 1111
    pd.testing.assert_frame_equal(
        editcheck.locate(data, editcheck.parse_rules(SUM)).errors, imputed(SUM, data).errors
    )


@pytest.mark.parametrize(
    "weights", ["row,field,weight\n1,a,0.5\n2,b,0.25", "a,b\n0.5,\n,0.25", "row,b\n1,1.5\n2,0.25"]
)
def test_cell_weights_override_the_fields(weights):
    result = imputed(CLASH, "a,b\ny,y\ny,y", weights=table(weights))
    assert result.errors["fields"].tolist() == ["a", "b"]
    assert result.errors["cost"][1] == 0.25


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("a\n0", "not a weight"),
        ("a\n1\n1", "have 2 rows"),
        ("row,field,weight\n1,aa,1", "Did you mean 'a'"),
        ("row,field,weight\n7,a,1", "other data"),
        ("row,field,weight\n1,a,1\n1,a,2", "twice"),
        ("x\n1", "need the columns"),
    ],
)
def test_weights_that_do_not_fit_are_refused(weights, message):
    with pytest.raises(editcheck.DataError, match=message):
        imputed(CLASH, "a,b\ny,y", weights=table(weights))


def test_a_record_that_needs_too_many_changes_is_left():
    result = imputed(SUM, "a,b,c,total\n1,2,3,6\n,,,6\n,2,3,6", max_changes=2)
    assert lines(result.unresolved_rows, "row", "reason") == [(2, "too_many_changes")]
    assert result.changes["row"].tolist() == [3]


def test_of_equal_costs_a_set_within_the_limit_is_taken():
    rules = (
        "field x: {y, n} weight 2\nfor v in {p, q}: field v: {y, n}\nfor v in {p, q}: edit e: x = y and v = y"
    )
    data = table("x,p,q\n" + "y,n,n\n" * 200 + "y,y,y")
    assert imputed(rules, data).errors["fields"][0] == "p;q"
    assert imputed(rules, data, max_changes=1).errors["fields"][0] == "x"


def test_a_reviewed_list_of_errors_is_followed():
    data = "a,b,c,total\n1,2,3,6\n1,2,3,9\n1,2,3,1\n1,2,3,7\n2,2,2,6"
    result = imputed(SUM, data, errors=table("row,fields\n2,total\n3,a\n5,"))
    assert lines(result.changes, "row", "field", "new") == [(2, "total", "6")]
    assert lines(result.unresolved_rows, "row", "reason") == [(3, "not_mended_as_listed"), (4, "not_listed")]


def chain(length):
    """A record in which every pair of neighbours clashes."""
    fields = "".join(f"field f{i}: {{y, n}}\n" for i in range(length))
    rules = fields + "".join(f"edit: f{i} = y and f{(i + 1) % length} = y\n" for i in range(length))
    return rules, pd.DataFrame([{f"f{i}": "y" for i in range(length)}])


@pytest.mark.parametrize("engine", ["auto", "volume", "bnb"])
def test_a_record_with_hundreds_of_errors_is_proved(engine):
    assert lines(imputed(*chain(301), engine=engine).errors, "status", "cost") == [("optimal", 151)]


def test_past_the_time_limit_a_record_is_imputed_but_not_called_optimal(long_grace):
    result = imputed(*chain(301), time_limit=0)
    assert result.errors["status"][0] == "feasible" and result.to_dict()["unproved_rows"] == [1]


@pytest.mark.parametrize(("trouble", "status"), [(Undecided, "timeout"), (ZeroDivisionError, "error")])
def test_one_records_trouble_does_not_stop_the_rest(monkeypatch, trouble, status):
    def failing_once(oracle, costs, forced, *rest):
        if forced:
            raise trouble
        return covering.least_cost_set(oracle, costs, forced, *rest)

    monkeypatch.setattr(step, "least_cost_set", failing_once)
    result = imputed(CLASH, "a,b\n,y\ny,y", engine="volume")
    assert result.errors["status"].tolist() == [status, "optimal"]


@pytest.mark.heavy
def test_many_independent_errors_are_each_put_where_the_data_point():
    blocks = [firms(600, seed).add_suffix(str(seed)) for seed in range(8)]
    truth = pd.concat(blocks, axis=1)
    rules = "".join(f"field {name}: real 0.. weight {1 + name.startswith('t')}\n" for name in truth)
    rules += "".join(f"rule: a{i} + b{i} + c{i} = total{i}\n" for i in range(8))
    data = truth.copy()
    data.loc[:9, [f"{'abc'[i % 3]}{i}" for i in range(8)]] //= 10
    assert (imputed(rules, data).data != truth).sum().sum() <= 4


@pytest.mark.parametrize("asked", ["", "1"])
def test_the_exception_behind_the_status_error_is_shown_on_request(call, tmp_path, monkeypatch, asked):
    (tmp_path / "rules.txt").write_text(CLASH, encoding="utf-8")
    (tmp_path / "d.csv").write_text("a,b\ny,y\n", encoding="utf-8")
    monkeypatch.setenv("EDITCHECK_TRACEBACK", asked)
    monkeypatch.setattr(step, "least_cost_set", lambda *arguments: 1 / 0)
    said = call("impute", "d.csv", "--engine", "volume", status=1).err
    assert "ZeroDivisionError" in said
    assert ("in locate_by_covering" in said, "Set EDITCHECK_TRACEBACK=1" in said) == (bool(asked), not asked)


def test_a_reported_zero_or_a_round_amount_is_seldom_the_error():
    random = np.random.default_rng(0)
    parts = np.round(np.exp(random.normal(10, 1, (600, 3))), -3) * (random.random((600, 3)) < [1, 1, 0.3])
    data = pd.DataFrame(parts.astype(int), columns=["a", "b", "c"]).eval("total = a + b + c")
    wrong = random.choice(["a", "b", "total"], 60)
    for row, name in enumerate(wrong):
        data.loc[row, name] += random.integers(1, 999)
    rules = editcheck.parse_rules("for x in {a, b, c, total}: field x: integer 0..\nrule: total = a + b + c")
    assert (editcheck.locate(data, rules).errors["fields"] == wrong).mean() > 0.95


def test_the_kinds_of_slip_are_learnt_from_the_file():
    """Row 1 has either a digit too many in `a`, or a total that was left at zero. The other errors decide."""
    rules = editcheck.parse_rules("for x in {a, b, total}: field x: integer\nrule: total = a + b")
    random = np.random.default_rng(0)
    truth = pd.DataFrame(random.integers(-900, 900, (600, 2)), columns=["a", "b"]).eval("total = a + b")
    chosen = []
    for name, factor in (("a", 10), ("total", 0)):
        data = truth.copy()
        data.loc[1:100, name] *= factor
        data.loc[0] = 500, -50, 0
        chosen.append(editcheck.locate(data, rules).errors["fields"][0])
    assert chosen == ["a", "total"]
