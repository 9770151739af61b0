import numpy as np
import pandas as pd
import pytest
from small_surveys import imputed, lines, table

import editcheck
from editcheck.editing.model import first_pass

MARRIED = """
field age: integer 0..120 weight 3
field marital: {single, married} weight 8
field work: {school, job, retired} weight 8
edit child_married: marital = married and age < 14
"""
PAY = "field pay: integer 1.."


def people(count):
    age = np.random.default_rng(0).integers(0, 95, count)
    work = np.where(age < 18, "school", np.where(age < 65, "job", "retired"))
    return pd.DataFrame({"age": age, "marital": np.where(age > 25, "married", "single"), "work": work})


def test_the_thesis_pensioner_of_seven_becomes_a_pensioner_in_his_seventies():
    data = pd.concat([people(500), pd.DataFrame([{"age": 7, "marital": "married", "work": "retired"}])])
    ((age, method),) = lines(imputed(MARRIED, data).changes, "new", "method")
    assert method in ("donor", "scaled") and int(age) >= 65 and "7" in age


@pytest.mark.heavy
def test_ages_do_not_pile_up_at_the_rules_bound():
    data = people(3000)
    spoilt = data.query("marital == 'married'").index[:600]
    truth = data["age"][spoilt].copy()
    data.loc[spoilt, "age"] //= 10
    ages = imputed(MARRIED, data).data["age"][spoilt]
    assert ages.min() > 25 and ages.value_counts().max() < 30 and abs(ages.mean() - truth.mean()) < 1.5


@pytest.mark.heavy
def test_blanks_are_filled_in_the_donors_proportions():
    data = pd.DataFrame({"sex": ["f"] * 700 + ["m"] * 300 + [""] * 1000})
    assert imputed("field sex: {f, m}", data).changes["new"].eq("f").mean() == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize("count", [40, 6000])
def test_the_index_finds_the_donor_that_comparing_all_pairs_finds(count):
    random = np.random.default_rng(count)
    data = pd.DataFrame({"x": random.random(count + 30), "pay": [*range(1, count + 1), *[None] * 30]})
    donors = imputed(PAY, data, match={"x": 1}).changes["donor_row"] - 1
    assert donors.tolist() == [(data["x"][:count] - x).abs().idxmin() for x in data["x"][count:]]


def test_the_weights_of_the_matching_columns_count():
    data = "u,v,pay\np,q,1\nq,p,2\np,p,"
    assert imputed(PAY, data, match={"u": 2, "v": 1}).changes["new"][0] == "1"
    assert imputed(PAY, data, match={"u": 1, "v": 2}).changes["new"][0] == "2"


def test_a_donor_shares_its_recipients_class_while_that_has_enough(caplog):
    donors = "".join(f"{region},{size},{pay}\n" for region, size, pay in ["ns1", "nl2", "ss3"] * 3)
    result = imputed(PAY, f"region,size,pay\n{donors}s,m,9\nn,l,\nn,s,\ns,l,", by=["region", "size"])
    assert result.changes["new"][:2].tolist() == ["2", "1"] and result.changes["new"][2] in "39"
    assert "widened for 1 row: region = s, size = l" in caplog.text


def test_a_small_class_keeps_its_donors_in_a_bounded_pool(monkeypatch):
    monkeypatch.setattr(first_pass, "POOL_ROWS", 50)
    data = table("region,pay\n" + "n,1\n" * 5000 + "s,2\n" * 3 + "s,")
    assert imputed(PAY, data, by="region").changes["new"][0] == "2"


@pytest.mark.parametrize("method", ["minimal", "donor"])
def test_no_donor_serves_more_often_than_allowed(method):
    changes = imputed(
        PAY, "pay\n5\n6\n7\n" + "0\n" * 8, max_donor_uses=2, method=method, allow_unusable=True
    ).changes
    assert changes["donor_row"].value_counts().to_dict() == {1: 2, 2: 2, 3: 2}
    assert changes["method"].eq("nearest").sum() == 2


@pytest.mark.parametrize("exclusion", ["odd", "pay > 50"])
def test_excluded_records_do_not_donate(exclusion):
    data = "pay,odd\n" + "99,E\n" * 20 + "5,\n" + ",0\n" * 4
    assert set(imputed(PAY, data, exclude_donors=exclusion).changes["new"]) == {"5"}


@pytest.mark.parametrize("zero", ["0.00", "00", "-0", ".0", "0,00", "0E+00", "No"])
def test_zero_in_any_spelling_excludes_no_donor(zero):
    data = pd.DataFrame({"pay": ["99", "98", "5", ""], "odd": ["0.01", "10", zero, zero]})
    assert lines(imputed(PAY, data, exclude_donors="odd").changes, "new", "donor_row") == [("5", 3)]


def test_a_file_of_donors_takes_the_place_of_the_passing_records():
    result = imputed(PAY, "pay,x\n5,a\n,a", donors=table("pay\n-1\n8"))
    assert lines(result.changes, "new", "donor_row") == [("8", 2)]
    with pytest.raises(editcheck.DataError, match="none of the donors passes"):
        imputed(PAY, "pay\n5", donors=table("pay\n-1"))


def test_when_no_donor_fits_the_value_is_nearest_to_the_best_donors():
    result = imputed("field x: integer\nfield floor: integer fixed\nrule: x >= floor", "x,floor\n7,5\n1,20")
    assert lines(result.changes, "new", "method", "donor_row") == [("20", "nearest", 1)]


@pytest.mark.heavy
def test_a_code_among_thousands_comes_from_a_donor_of_the_same_district():
    codes = [f"m{i}" for i in range(3000)]
    rules = f"field town: {{{', '.join(codes)}}}\nfield district: integer 0..299 fixed\n"
    rules += "".join(f"rule: district = {d} <=> town in {{{', '.join(codes[d::300])}}}\n" for d in range(300))
    data = pd.DataFrame({"town": [*codes[:1500], *[""] * 20], "district": np.arange(1520) % 300})
    assert imputed(rules, data).changes["method"].eq("donor").all()


@pytest.mark.parametrize("typed", ["nrth", "Norht", "northh", "nurth"])
def test_a_misspelt_category_comes_from_a_donor_that_has_the_one_meant(typed):
    data = "region\n" + "south\ncentre\n" * 50 + f"north\n{typed}"
    ((new, donor, reason),) = lines(
        imputed("field region: {north, centre, south}", data).changes, "new", "donor_row", "reason"
    )
    assert (new, donor) == ("north", 101) and "misspelling" in reason


@pytest.mark.heavy
def test_the_donor_method_copies_whole_balances():
    parts = [f"p{i}" for i in range(14)]
    data = pd.DataFrame(np.random.default_rng(0).integers(1, 10**9, (6, 14)), columns=parts)
    data["total"] = data.sum(axis=1) + np.array([1, 0, 0, 0, 0, 0])
    rules = "".join(f"field {name}: real\n" for name in data) + f"rule: {' + '.join(parts)} = total"
    result = imputed(rules, data, method="donor")
    assert (
        lines(result.errors, "status", "cost") == [("optimal", 15)]
        and result.changes["donor_row"].nunique() == 1
    )
