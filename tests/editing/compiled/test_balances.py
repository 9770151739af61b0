import numpy as np
import pytest

import editcheck
from editcheck.editing.compiled.balances import NO_TOTAL
from editcheck.editing.compiled.compiler import RuleCompiler
from editcheck.editing.records.features import BLANK_VALUE

FIELDS = "".join(f"field {name}: real\n" for name in ("a", "b", "c", "sub", "total"))
FIELDS += "field kind: {x, y}\nfield start: date\nfield end: date\n"


class Rules:
    """Compiled rules, read by the names of their fields."""

    def __init__(self, text):
        self.compiled = RuleCompiler(editcheck.parse_rules(FIELDS + text), seed=0).smallest
        self.balances = self.compiled.balances
        self.names = [field.name for field in self.compiled.fields]

    def named(self, fields):
        return {self.names[field] for field in fields}

    def numbers(self, *records):
        return np.array([[record.get(name, 0) for name in self.names] for record in records], float)


@pytest.mark.parametrize(
    ("rule", "total", "parts"),
    [
        ("total = a + b", "total", {"a", "b"}),
        ("a + b - total = 0", "total", {"a", "b"}),
        ("c = a - b", "c", {"a", "b"}),
        ("total = 1.25 * a", "total", {"a"}),
    ],
)
def test_a_balance_knows_its_rule_its_total_and_its_parts(rule, total, parts):
    rules = Rules(f"rule sums: {rule}")
    (balance,) = rules.balances
    assert (balance.rule, rules.names[balance.total], rules.named(balance.parts)) == ("sums", total, parts)
    assert max(map(abs, balance.terms.values())) == 1
    assert balance.slack == 0 and not balance.is_conditional


def test_two_sums_that_are_equal_have_no_total():
    rules = Rules("rule: a + b = c + sub")
    assert rules.balances[0].total == NO_TOTAL and rules.balances.upwards == []
    assert np.isnan(rules.balances.excesses(rules.numbers({"a": 1}))).all()


@pytest.mark.parametrize("rule", ["a <= b", "a + b <= total", "a != b", "end - start = 7"])
def test_other_comparisons_are_sums_but_no_balances(rule):
    rules = Rules(f"rule: {rule}")
    assert len(rules.compiled.sums) == 1 and len(rules.balances) == 0
    assert rules.balances.holding(rules.numbers({})).shape == (1, 0)


def test_a_conditional_balance_has_its_condition_as_a_guard():
    rules = Rules("rule: if kind = x then total = a + b")
    (balance,) = rules.balances
    ((guard,),) = balance.guards
    assert balance.is_conditional and rules.names[guard.variable] == "kind"


def test_a_slack_gives_a_balance_for_each_bound():
    rules = Rules("rule: abs(total - a - b) <= 2\nrule: sub = b + c")
    assert [balance.slack for balance in rules.balances] == [2, 2, 0]
    assert list(rules.balances.equalities) == [rules.balances[2]]
    numbers = rules.numbers(*({"a": 10, "total": total} for total in (7, 8, 12, 13)))
    assert rules.balances.holding(numbers).all(axis=1).tolist() == [False, True, True, False]
    assert rules.balances.excesses(numbers)[:, :2].tolist() == [[-3, -3], [-2, -2], [2, 2], [3, 3]]


def test_an_excess_is_in_the_units_of_the_total():
    rules = Rules("rule: total = 4 * a + b")
    numbers = rules.numbers(
        {"a": 1, "b": 2, "total": 9},
        {"a": 1, "b": BLANK_VALUE, "total": 3},
        {"a": 0.025, "b": 0.2, "total": 0.3},
        {"a": np.nan},
    )
    np.testing.assert_array_equal(rules.balances.excesses(numbers)[:, 0], [3, -1, 0, np.nan])


def test_subtotals_come_before_their_totals():
    rules = Rules("rule: total = sub + c\nrule: sub = a + b")
    assert [rules.names[total] for _, total in rules.balances.upwards] == ["sub", "total"]


def test_the_kernels_get_the_equalities_of_each_field():
    rules = Rules("rule: total = sub + c\nrule: sub = a + b\nrule: a <= c")
    by_field = rules.compiled.arrays.balances_of
    counts = {name: len(by_field.row(field)) for field, name in enumerate(rules.names)}
    assert counts == {"a": 1, "b": 1, "c": 1, "sub": 2, "total": 1, "kind": 0, "start": 0, "end": 0}


def test_rebalancing_keeps_the_balances_that_hold():
    rules = Rules("rule: total = sub + c\nrule: sub = a + b")
    right = {"a": 40, "b": 60, "sub": 100, "c": 50, "total": 150}
    numbers = rules.numbers(right | {"total": 151}, right | {"total": 160})
    ones = np.ones(numbers.shape)
    repaired = rules.balances.rebalanced(numbers, np.full((2, 2), 2), ones, ones[0])
    assert repaired.tolist() == rules.numbers(right, right | {"total": 160}).tolist()
