"""Dates, text, lists of answers, missing codes and products, as a user meets them."""

import random
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import editcheck
from editcheck.base import dates as days
from editcheck.solvers.logic import linearisation, oracle


def frame(**columns):
    return pd.DataFrame(columns, dtype="string")


def failing(rules, **columns):
    return editcheck.check(frame(**columns), editcheck.parse_rules(rules)).failures["row"].unique().tolist()


def test_the_calendar_agrees_with_python():
    numbers = np.r_[days.FIRST_DAY : days.LAST_DAY : 97, -40_000:40_000:3]
    dates = [date(1970, 1, 1) + timedelta(number) for number in numbers.tolist()]
    parts = days.year_month_day(numbers)
    assert np.column_stack(parts).tolist() == [[day.year, day.month, day.day] for day in dates]
    assert (days.day_number(*parts) == numbers).all()
    straight = days.slot_of(0) + numbers * float(linearisation.SLOTS_A_DAY)
    assert np.abs(days.slot_of(numbers) - straight).max() < linearisation.SLOT_SPREAD


@pytest.mark.parametrize(
    ("declared", "cells", "new"),
    [
        ("", ["2020-03-04", "2020-12-25"], "2020-03-05"),
        ("", ["2020-03-04 00:00:00", "2020-12-25 00:00:00"], "2020-03-05 00:00:00"),
        ("", ["2020-03-04T14:30:05.120+02:00", "2020-12-25T08:00Z"], "2020-03-05"),
        ("", ["04/03/2020", "25/12/2020"], "05/03/2020"),
        ("", ["3/4/2020", "12/25/2020"], "3/5/2020"),
        ("", ["04.03.20", "25.12.20"], "05.03.20"),
        ("", ["04MAR2020", "25DEC2020"], "05MAR2020"),
        ("", ["March 4, 2020", "December 25, 2020"], "March 5, 2020"),
        ("", ["20200304", "20201225"], "20200305"),
        ('format "dd/mm/yyyy"', ["04/03/2020", "01/02/2020"], "05/03/2020"),
        ('format "dd/mm/yyyy"', ["2020-03-04", "2020-02-01"], "2020-03-05"),
        ('format "ddmmyyyy"', ["4032020", "25122020"], "05032020"),
    ],
)
def test_a_new_date_is_spelt_like_the_old(declared, cells, new):
    rules = editcheck.parse_rules(
        f"field n: integer fixed\nfield d: date {declared}\n"
        'rule: if n = 1 then d = "2020-03-04"\nrule: if n = 3 then d = "2020-03-05"'
    )
    result = editcheck.impute(frame(n=["1", "2", "3"], d=[*cells, ""]), rules)
    assert result.data["d"].tolist() == [*cells, new]


@pytest.mark.parametrize(
    ("cells", "said"),
    [(["01/02/2020", "03/04/2020"], "no day above 12"), (["13/02/2020", "02/13/2020"], "has both")],
)
def test_an_open_order_of_day_and_month_is_refused_by_name(cells, said):
    with pytest.raises(editcheck.DataError, match=f"'seen'.*{said}.*dd/mm/yyyy"):
        failing("field seen: date", seen=cells)


def test_another_file_cannot_have_another_order():
    rules = editcheck.parse_rules("field seen: date")
    data, donors = frame(seen=["13/02/2020"] * 20 + [""]), frame(seen=["02/13/2020"])
    with pytest.raises(editcheck.DataError, match="has both"):
        editcheck.impute(data, rules, donors=donors)


def test_a_bound_settles_the_century_of_a_short_year():
    rules = 'field born: date .."2024-12-31" format "dd/mm/yy"\nrule: year(born) in {1926, 2023}'
    assert failing(rules, born=["01/02/26", "01/02/23", "01/02/22"]) == [3]


def visits(count):
    chance = random.Random(0)
    seen = [date(2023, 1, 1) + timedelta(chance.randrange(700)) for _ in range(count)]
    born = [day - timedelta(chance.randrange(7000, 30_000)) for day in seen]
    back = [day + timedelta(chance.choice([14, 28])) for day in seen]
    texts = ([f"{day:%d/%m/%Y}" for day in column] for column in (born, seen, back))
    return frame(**dict(zip(("born", "seen", "back"), texts, strict=True)))


VISITS = """
for d in {born, seen, back}: field d: date
rule: born < seen and back - seen in 1..60
"""


@pytest.mark.parametrize("count", [15, 300])
def test_dates_follow_the_record_and_undo_slips(count):
    data = visits(count)
    data.loc[1, ["born", "seen", "back"]] = "05/06/2061", "01/02/2023", "15/02/2023"
    data.loc[2, ["seen", "back"]] = "20/05/2023", "06/03/2023"
    data.loc[3, ["seen", "back"]] = "10/05/2023", "05/24/2023"
    data.loc[4:7, "back"] = ""
    result = editcheck.impute(data, editcheck.parse_rules(VISITS))
    undone = result.changes.head(3)
    assert undone["new"].tolist() == ["05/06/1961", "03/06/2023", "24/05/2023"]
    assert undone["reason"].str.extract(r"slip \((.*)\)")[0].tolist() == [
        "the wrong century",
        *["day and month swapped"] * 2,
    ]
    seen, back = (pd.to_datetime(result.data[name][4:8], dayfirst=True) for name in ("seen", "back"))
    assert (back - seen).dt.days.between(13, 29).all()


def test_text_is_removed_but_never_written():
    rules = editcheck.parse_rules(
        'field zip: text matches "[0-9]{5}" optional\nfield name: text\nfield other: {yes, no} fixed\n'
        "field why: text optional\nrule: other = yes <=> why is not blank"
    )
    data = frame(
        zip=["01234", "1234", "01234", "01234", "01234"],
        name=["Ann", "Bo", "", "Cy", "Di"],
        other=["yes", "no", "no", "no", "yes"],
        why=["far", "", "", "near", ""],
    )
    result = editcheck.impute(data, rules)
    assert result.changes[["row", "field", "new"]].to_numpy().tolist() == [[2, "zip", ""], [4, "why", ""]]
    assert result.unresolved_rows["row"].tolist() == [3, 5]


def test_a_pattern_takes_linear_time():
    assert failing('field t: text matches "(a+)+b"', t=["a" * 100_000, "aab"]) == [1]


def test_answers_are_read_in_any_order_and_written_as_the_column_has_them():
    rules = editcheck.parse_rules(
        'field crops: {maize, rice, "sweet potato"} multiple\nfield rice: integer 0..1 fixed\n'
        "rule: crops has rice <=> rice = 1\nrule: count(crops) <= 2"
    )
    cells = ["rice; maize", "Rice;sweet potato", "maize; rice", "maize", "maize; rice; sweet potato", "corn"]
    result = editcheck.impute(frame(crops=cells, rice=list("111010")), rules)
    assert result.changes[["row", "new"]].to_numpy().tolist() in (
        [[5, "maize; rice"], [6, "maize"]],
        [[5, "rice; sweet potato"], [6, "maize"]],
    )


def test_a_misspelt_answer_is_imputed_as_it_was_meant():
    rules = editcheck.parse_rules("field crops: {maize, rice, beans} multiple")
    sound = ["rice", "rice", "maize", "maize beans", "beans"] * 10
    result = editcheck.impute(frame(crops=[*sound, "maiz", "maise beans"]), rules)
    assert result.changes["new"].tolist() == ["maize", "maize beans"]


def test_a_missing_code_is_unusable_and_never_imputed():
    rules = editcheck.parse_rules(
        "field a: integer 0..120 optional missing {99, refused}\nfield b: integer fixed\n"
        "field c: {1, 2, 9} optional missing {9, NA}\nrule: a is blank or a - b in 0..1"
    )
    data = frame(a=["99.0", "Refused", "", "98"], b=["99", "5", "1", "98"], c=["1", "9", "NA", ""])
    assert editcheck.check(data, rules).unusable == {"a": 2, "c": 2}
    result = editcheck.impute(data, rules)
    assert result.data["a"][0] in ("100", pd.NA) and not result.unresolved
    assert rules.fields["c"].categories == ("1", "2")


def test_a_column_of_mostly_missing_codes_is_not_taken_for_misread():
    data = frame(a=["-9"] * 12 + ["5"] * 8)
    assert editcheck.impute(data, editcheck.parse_rules("field a: real 0.. missing {-9}")).imputed == 12


def test_rounding_is_exact_at_halves():
    rules = "field x: real\nfield y: real\nrule: round(x, 2) = y"
    xs = ["1.005", "-1.005", "2.675", "0.004", "12345678901234.565", "1.005"]
    assert failing(rules, x=xs, y=["1.01", "-1.01", "2.68", "0", "12345678901234.57", "1"]) == [6]


def purchases(count):
    chance = np.random.default_rng(0)
    price, quantity = np.round(chance.lognormal(2, 0.5, count), 2), chance.integers(1, 40, count)
    return pd.DataFrame({"price": price, "quantity": quantity, "value": np.round(price * quantity, 2)})


@pytest.mark.parametrize("rule", ["value = price * quantity", "abs(value - price * quantity) <= 0.005"])
def test_the_wrong_term_of_a_product_is_found(rule):
    declared = "field price: real 0..\nfield quantity: integer 0..\nfield value: real 0..\n"
    truth = purchases(400)
    data = truth.copy()
    data.loc[:9, "price"] = (data["price"] * 10).round(2)
    data.loc[10:19, "quantity"] += 300
    data.loc[20:29, "value"] += 1000.01
    data.loc[30:39, ["price", "value"]] = np.nan
    result = editcheck.impute(data, editcheck.parse_rules(f"{declared}rule: {rule}"))
    assert set(result.errors["status"]) == {"optimal"} and result.cost == 50
    assert (result.data[:30] == truth[:30]).all(axis=1).sum() >= 27
    assert np.allclose(result.data["value"], result.data["price"] * result.data["quantity"], atol=0.006)


def test_a_rounded_ratio_with_a_square_is_repaired():
    rules = editcheck.parse_rules(
        "field kg: real 30..200\nfield m: real 1..2.3\nfield bmi: real\nrule: bmi = round(kg / (m * m), 1)"
    )
    data = frame(
        kg=["70", "", "80", "90", ""], m=["1.75", "1.8", "", "1.9", ""], bmi=["22.9", "25", "24", "", "21"]
    )
    result = editcheck.impute(data, rules)
    assert result.cost == 5 and not editcheck.check(result.data, rules).failed


def test_an_unproved_cost_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(oracle, "MAX_REFINEMENTS", 2)
    rules = editcheck.parse_rules(
        "field a: integer 2..\nfield b: integer 2..\nfield c: integer weight 5\nrule prime: a * b = c"
    )
    result = editcheck.locate(frame(a=["", "2"], b=["", "2"], c=["1000000000039", "4"]), rules)
    assert result.errors[["status", "cost"]].to_numpy().tolist() == [["feasible", 7]]


@pytest.mark.parametrize("seed", range(8))
def test_filters_and_extremes_over_a_household_against_brute_force(seed):
    chance = random.Random(seed)
    low, gap, most = (chance.randint(0, 2) for _ in range(3))
    rules = editcheck.parse_rules(
        "group hh by id\nfield age: integer 0..2\nfield pay: integer 0..2 optional\n"
        f"rule: sum(p in hh where p.age > {low}: p.pay) <= {most}\n"
        "rule: count(p in hh where p.age = 0) > 1"
        f" or max(p in hh: p.pay) - min(p in hh where p.age > 0: p.pay) = {gap}"
    )

    def passes(members):
        paid = [pay for _, pay in members if pay is not None]
        grown = [pay for age, pay in members if pay is not None and age > 0]
        spread = bool(grown) and max(paid) - min(grown) == gap
        total = sum(pay or 0 for age, pay in members if age > low)
        return total <= most and (sum(age == 0 for age, _ in members) > 1 or spread)

    people = [(age, pay) for age in range(3) for pay in (0, 1, 2, None)]
    everyone = [(a, b, c) for a in people for b in people for c in people]
    good, households = (
        np.array([household for household in everyone if passes(household)], object),
        chance.sample(everyone, 40),
    )
    rows = [(i, age, pay) for i, members in enumerate(households) for age, pay in members]
    errors = editcheck.locate(pd.DataFrame(rows, columns=["id", "age", "pay"]), rules).errors
    least = [(good != np.array(household, object)).sum(axis=(1, 2)).min() for household in households]
    assert dict(zip(errors["row"] // 3, errors["cost"], strict=True)) == {
        i: n for i, n in enumerate(least) if n
    }


def test_wholly_blank_rows_do_not_all_become_children():
    chance = np.random.default_rng(0)
    age = chance.integers(0, 80, 2000)
    data = pd.DataFrame({"age": age, "a": age % 2, "b": age % 3, "job": np.where(age < 15, None, "x")})
    data.loc[:299, "age"] = np.nan
    data.loc[:199] = np.nan
    rules = "for f in {age, a, b}: field f: integer\nfield job: {x} optional\nrule: age < 15 <=> job is blank"
    result = editcheck.impute(data, editcheck.parse_rules(rules)).data
    assert 0.1 < (result["age"][:200] < 15).mean() < 0.3
    assert ((result["age"] < 15) == (age < 15))[200:300].all()
