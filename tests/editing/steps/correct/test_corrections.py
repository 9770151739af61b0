import numpy as np
import pandas as pd
import pytest
from small_firms import AMOUNTS, MONEY, RULES, TEXT, firms, summed, swapped, times

import editcheck

TRUTH = firms(400)
ROWS = list(range(3, 400, 40))


def corrected(data, rules=RULES, correct="all", **options):
    return editcheck.impute(data, rules, correct=correct, **options)


def reasons(result):
    return set(result.changes["reason"][result.changes["method"] == "corrected"])


@pytest.mark.parametrize("factor", [1000, 100, 12])
@pytest.mark.parametrize("block", [MONEY, ["wages", "purchases"], ["wages", "purchases", "costs"], AMOUNTS])
def test_amounts_that_are_too_large_are_divided(block, factor):
    result = corrected(times(TRUTH, ROWS, block, factor), correct="units,swaps,signs,rounding")
    pd.testing.assert_frame_equal(result.data, TRUTH)
    assert reasons(result) == {f"unit error: {factor:,} times too large"}
    assert (result.cost, result.corrected) == (0, len(ROWS))


def test_amounts_given_in_thousands_are_multiplied_and_still_add_up():
    truth = firms(400, scale=100_000)
    result = corrected(times(truth, ROWS, MONEY, 1 / 1000))
    assert (result.data - truth).abs().max().max() <= 2000 and result.data.drop(ROWS).equals(truth.drop(ROWS))
    assert editcheck.check(result.data, RULES).failed == 0


@pytest.mark.parametrize("rows", [[7], list(range(0, 400, 3))], ids=["one record", "a third of them"])
def test_a_unit_error_is_found_however_common_it_is(rows):
    assert corrected(times(TRUTH, rows, MONEY, 1000)).data.equals(TRUTH)


@pytest.mark.parametrize(
    "data",
    [
        times(TRUTH, [7], ["staff", *MONEY], 1000),
        summed(times(firms(400, spread=0.7), ROWS, ["staff", *MONEY], 101.3)),
        times(TRUTH, ROWS, ["staff"], 10),
        firms(400, spread=3, scale=1000).assign(staff=1),
    ],
    ids=["a giant", "a stratum of large firms", "slips in the staff", "sizes with nothing to go by"],
)
def test_a_large_firm_is_no_unit_error(data):
    assert corrected(data).cells_changed == 0


def test_ordinary_errors_are_not_taken_for_systematic_ones():
    random, data = np.random.default_rng(1), TRUTH.copy()
    for row in range(0, 400, 4):
        name = random.choice(AMOUNTS)
        data.loc[row, name] = TRUTH[name][random.integers(400)]
    result = corrected(data)
    assert result.corrected == 0 and result.errors["fields"].equals(
        editcheck.locate(data, RULES).errors["fields"]
    )


def spoilt(*errors):
    data = TRUTH.copy()
    for error in errors:
        if error == "swap":
            data = swapped(data, ROWS, "wages", "costs")
        elif error == "sign":
            data = times(data, ROWS, ["profit"], -1)
        elif error == "units":
            data = times(data, ROWS, MONEY, 1000)
        else:
            data.loc[ROWS, "profit"] += 2
    return data


@pytest.mark.parametrize(
    "errors", ["swap", "sign", "rounding", "swap sign", "sign rounding", "swap rounding", "swap sign units"]
)
def test_errors_are_undone_alone_and_together(errors):
    result = corrected(spoilt(*errors.split()))
    assert result.data.equals(TRUTH) and set(result.changes["method"]) == {"corrected"}


def test_the_log_names_the_error_and_the_rules_that_it_broke():
    log = corrected(spoilt("swap")).changes.set_index(["row", "field"]).loc[ROWS[0] + 1]
    assert log["reason"].to_dict() == {"wages": "swapped with costs", "costs": "swapped with wages"}
    assert set(log["rules"]) == {"spending;result"} and log["donor_row"].isna().all()


def test_a_correction_meets_an_ordinary_error():
    data = spoilt("swap")
    data.loc[ROWS, "sales"] *= 10
    result = corrected(data)
    assert result.data.equals(TRUTH) and result.cost == len(ROWS)
    assert set(result.errors["fields"]) == {"sales"} and set(result.errors["corrected"]) == {"wages;costs"}


def test_without_corrections_none_is_made_but_the_records_are_counted():
    data = times(spoilt("swap"), [0, 1], MONEY, 1000)
    result = editcheck.impute(data, RULES)
    assert "corrected" not in {*result.changes["method"], *result.errors.columns}
    assert result.to_dict()["correctable"] == len(ROWS) + 2 and 'correct="all"' in repr(result)
    assert editcheck.impute(TRUTH, RULES).correctable == 0


@pytest.mark.parametrize(
    ("statement", "error", "made"),
    [
        ("signs, rounding", "swap", False),
        ("swaps in {sales, other}", "swap", False),
        ("swaps in {wages, costs}", "swap", True),
        ("signs in {sales}", "sign", False),
        ("rounding within 1", "rounding", False),
        ("rounding within 3", "rounding", True),
        ("units by 12", "units", False),
        (f"units by 1000 in {{{', '.join(MONEY)}}}", "units", True),
    ],
)
def test_a_statement_limits_what_is_corrected(statement, error, made):
    result = corrected(spoilt(error), editcheck.parse_rules(f"{TEXT}correct {statement}"), None)
    assert result.corrected == made * len(ROWS)


def test_a_fixed_field_and_a_kept_cell_are_never_corrected():
    fixed = editcheck.parse_rules(TEXT.replace("profit: integer", "profit: integer fixed"))
    assert "profit" not in set(corrected(spoilt("sign"), fixed).changes["field"])
    data = spoilt("units")
    kept = pd.DataFrame(
        {"row": [ROWS[0] + 1], "field": "sales", "value": data["sales"][ROWS[0]], "decision": "keep"}
    )
    assert corrected(data, decisions=kept).data.equals(times(TRUTH, ROWS[:1], MONEY, 1000))


def test_a_negative_code_for_no_answer_is_no_wrong_sign():
    data = TRUTH.copy()
    data.loc[ROWS, "staff"] = -9
    assert corrected(data).corrected == 0


def test_a_table_of_rounded_cells_is_balanced_by_small_changes():
    cells = [f"c{i}{j}" for i in range(3) for j in range(3)]
    sums = {f"r{i}": cells[3 * i : 3 * i + 3] for i in range(3)} | {f"k{j}": cells[j::3] for j in range(3)}
    sums["total"] = ["r0", "r1", "r2"]
    text = "".join(f"field {name}: integer 0..\n" for name in (*cells, *sums))
    text += "".join(f"rule: {name} = {' + '.join(parts)}\n" for name, parts in sums.items())
    rules = editcheck.parse_rules(text + "rule: total = k0 + k1 + k2\ncorrect rounding")
    exact = pd.DataFrame(np.random.default_rng(0).uniform(100, 900, (60, 9)), columns=cells)
    for name, parts in sums.items():
        exact[name] = exact[parts].sum(axis=1)
    result = editcheck.impute(data := exact.round().astype(int), rules)
    assert editcheck.check(data, rules).failed > 40 and editcheck.check(result.data, rules).failed == 0
    assert result.cost == 0 and (result.data - data).abs().max().max() <= 3


def test_a_household_is_corrected_member_by_member_and_as_a_whole():
    rules = editcheck.parse_rules("""
group home by hh
field income: integer 0.. per home
field hours: integer 0..80
for x in {gross, tax, net}: field x: integer 0..
rule pay: net = gross - tax
rule together: income = sum(p in home: p.net)
correct all
""")
    random = np.random.default_rng(0)
    truth = pd.DataFrame({"hh": np.repeat(np.arange(150), 2), "hours": random.integers(10, 50, 300)})
    truth["gross"] = (truth["hours"] * random.uniform(600, 1200, 300)).astype(int)
    truth["tax"] = (truth["gross"] * random.uniform(0.15, 0.3, 300)).astype(int)
    truth["net"] = truth["gross"] - truth["tax"]
    truth["income"] = truth.groupby("hh")["net"].transform("sum")
    data = times(
        times(truth, [0, 1], ["gross", "tax", "net", "income"], 1000), [10], ["gross", "tax", "net"], 1000
    )
    result = editcheck.impute(swapped(data, [21], "gross", "net"), rules)
    assert result.data.equals(truth) and result.corrected == 4


def test_the_order_of_the_rows_and_the_threads_change_nothing():
    data = times(spoilt("swap", "rounding"), [0, 1], MONEY, 1000)
    data.loc[::7, "purchases"] += 500
    backwards = corrected(data[::-1].reset_index(drop=True), jobs=2).data[::-1].reset_index(drop=True)
    assert backwards.equals(corrected(data, jobs=1).data)


def test_the_commands_name_each_correction(call, tmp_path):
    times(spoilt("swap"), [0], MONEY, 1000).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "rules.txt").write_text(TEXT)
    assert "About 11 records look like" in call("impute", "d.csv").out
    assert "10  swapped values" in call("impute", "d.csv", "--correct", "all").out
    said = call("explain", "d.csv", "--row", "1", "--correct", "all").out
    assert "breaks no rule, but is changed" in said and "unit error: 1,000 times too large" in said
    said = call("explain", "d.csv", "--row", "4", "--correct", "swaps").out
    assert "Row 4 fails" in said and "two values were swapped" in said and "swapped with costs" in said
