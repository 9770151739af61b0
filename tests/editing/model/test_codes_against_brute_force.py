"""`also` codes in checking, repairing, validating and comparing, against listing every record."""

import random

import pandas as pd
import pytest
from rich_rules import CODED_FIELDS, CODES, UNKNOWN, cell, coded_survey

import editcheck
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.rules import field_text, rule_text

WEIGHTS = {"a": 1, "b": 2, "c": 1, "kind": 3}


def frame(records):
    return pd.DataFrame([{name: cell(value) for name, value in record.items()} for record in records])


def least_cost(record, passing):
    """The cheapest way to a passing record that writes no code."""
    changes = ({name for name in record if record[name] != other[name]} for other in passing)
    allowed = (
        changed
        for changed, other in zip(changes, passing, strict=True)
        if not any(other[name] in CODES[name] for name in changed)
    )
    return min((sum(WEIGHTS[name] for name in changed) for changed in allowed), default=None)


@pytest.mark.parametrize("seed", range(40))
def test_check_and_the_printed_rules_agree_with_the_manual(seed):
    text, tests, records, _ = coded_survey(random.Random(seed))
    rules = editcheck.parse_rules(text)
    printed = [*map(field_text, rules.fields.values()), *(rule_text(rule, rules) for rule in rules.rules)]
    for rule_set in (rules, editcheck.parse_rules("\n".join(printed))):
        result = editcheck.check(frame(records), rule_set)
        for i, test in enumerate(tests):
            failing = [row for row, record in enumerate(records, 1) if not test(record)]
            assert result.failures.query(f"rule == 'r{i}'")["row"].tolist() == failing
            assert result.rules[f"r{i}"].undecided == sum(test(record) == UNKNOWN for record in records)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("way", ["floats", "exact", "hot deck"])
def test_records_pass_at_the_least_cost_and_get_no_code(seed, way, monkeypatch):
    chance = random.Random(seed)
    text, _, records, passing = coded_survey(chance)
    records = chance.choices(passing, k=20) + chance.choices(records, k=10 if way == "exact" else 30)
    for row in range(20, len(records), 3):
        records[row] = records[row] | {chance.choice("abc"): "??"}
    if way == "exact":
        monkeypatch.setattr(CompiledRules, "beyond_floats", lambda _, batch: ~batch.beyond_floats())
    options = {"match": "c"} if way == "hot deck" else {}
    result = editcheck.impute(
        frame(records), editcheck.parse_rules(text), allow_unusable=True, jobs=1, **options
    )
    errors = result.errors.set_index("row")
    allowed = {tuple(map(cell, record.values())) for record in passing}
    for row, record in enumerate(records):
        least = least_cost(record, passing)
        status, cost = errors.loc[row + 1, ["status", "cost"]] if least != 0 else ("optimal", 0)
        assert status == ("infeasible" if least is None else "optimal"), (row, record)
        if least is not None:
            assert cost == least, (row, record)
            assert tuple(result.data.fillna("").loc[row]) in allowed
    for line in result.changes.itertuples():
        assert line.new not in map(cell, CODES[line.field])


@pytest.mark.parametrize("seed", range(25))
def test_validate_finds_the_bounds_of_the_amounts_and_the_redundant_rules(seed):
    text, tests, records, passing = coded_survey(random.Random(seed))
    result = editcheck.validate(editcheck.parse_rules(text), solver="cdcl", level=2)
    assert not result.undecided and not result.conflict
    for name, bounds in result.bounds.items():
        amounts = [record[name] for record in passing if record[name] not in (None, *CODES[name])]
        assert (bounds.min, bounds.max) == (min(amounts, default=None), max(amounts, default=None))
    implied = {
        f"r{i}"
        for i, test in enumerate(tests)
        if all(
            test(record) for record in records if all(other(record) for other in tests if other is not test)
        )
    }
    assert {finding.rule for finding in result.redundant} == implied
    for finding in result.impossible:
        assert cell(finding.example) not in {cell(record[finding.field]) for record in passing}


@pytest.mark.parametrize("seed", range(20))
def test_diff_lets_each_rule_set_read_a_value_its_own_way(seed):
    chance = random.Random(seed)
    old, _, records, _ = coded_survey(chance)
    others = ["integer 0..3 also {9}", "integer 0..9 also {2}", "integer 0..3 also {2, 3, 9}", "integer 0..9"]
    new = old.replace(CODED_FIELDS["a"][0], chance.choice(others))
    data = frame([record | {"a": a} for record in records if record["a"] == 0 for a in range(10)])
    rule_sets = [editcheck.parse_rules(text) for text in (old, new)]
    failing = [set(editcheck.check(data, rules).failures["row"]) for rules in rule_sets]
    difference = editcheck.diff(*rule_sets, solver="cdcl")
    assert bool(difference.only_old) == bool(failing[1] - failing[0])
    assert bool(difference.only_new) == bool(failing[0] - failing[1])
    for direction, rules in ((difference.only_old, rule_sets), (difference.only_new, rule_sets[::-1])):
        if direction:
            assert [editcheck.check(frame([direction.example]), one).failed for one in rules] == [0, 1]
