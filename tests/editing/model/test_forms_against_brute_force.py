"""Dates, text, lists of answers, tables, counts, rounding and products, against listing every record."""

import random

import pandas as pd
import pytest
import rich_rules
from rich_rules import FIELDS, cell

import editcheck
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.rules import rule_text

SEEDS = range(30)


def survey(seed, folder, without=()):
    """Rules that some record passes, all records, and the passing ones."""
    chance = random.Random(seed)
    while True:
        try:
            path, names, tests = rich_rules.random_rules(chance, folder, without)
            rules = editcheck.read_rules(path)
        except editcheck.RuleError as error:
            assert "divides by zero" in str(error)
            continue
        records = rich_rules.records(names)
        passing = [record for record in records if all(test(record) for test in tests)]
        if 0 < len(passing) < len(records):
            return rules, tests, records, passing


def frame(records):
    return pd.DataFrame([{name: cell(value) for name, value in record.items()} for record in records])


def least_cost(record, unusable, passing):
    """The cheapest way to a passing record, which changes no fixed field and invents no text."""
    costs = []
    for other in passing:
        changed = {name for name in record if record[name] != other[name]} | unusable
        if "rate" not in changed and ("note" not in changed or other["note"] is None):
            costs.append(len(changed) + ("n" in changed))
    return min(costs, default=None)


@pytest.mark.parametrize("seed", range(100))
def test_check_and_the_printed_rules_agree_with_the_manual(seed, tmp_path):
    rules, tests, records, _ = survey(seed, tmp_path)
    failures = editcheck.check(frame(records), rules).failures
    expected = {
        (row, f"r{i}")
        for row, record in enumerate(records, 1)
        for i, test in enumerate(tests)
        if not test(record)
    }
    assert set(failures.itertuples(index=False)) == expected
    declarations = [f"field {name}: {FIELDS[name][0]}" for name in rules.fields]
    text = "\n".join(declarations + [rule_text(rule, rules) for rule in rules.rules])
    again = editcheck.parse_rules(text, name=str(tmp_path / "again.txt"))
    assert editcheck.check(frame(records), again).failures.equals(failures)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("way", ["floats", "exact", "hot deck", "donor"])
def test_records_pass_at_the_least_cost(seed, way, tmp_path, monkeypatch):
    rules, _, records, passing = survey(seed, tmp_path)
    chance = random.Random(seed)
    records = chance.choices(passing, k=20) + chance.choices(
        records, k=8 if way in ("exact", "donor") else 40
    )
    data, unusable = frame(records), [set() for _ in records]
    for row in range(20, len(records), 3):
        name = chance.choice(list(rules.fields))
        data.loc[row, name], unusable[row] = "1" if name == "k" else "??", {name}
    if way == "exact":
        monkeypatch.setattr(CompiledRules, "beyond_floats", lambda _, batch: ~batch.beyond_floats())
    options = {"hot deck": {"match": "n"}, "donor": {"method": "donor"}}.get(way, {})
    result = editcheck.impute(data, rules, allow_unusable=True, jobs=1, **options)
    errors = result.errors.set_index("row")
    allowed = {tuple(map(cell, record.values())) for record in passing}
    for row, record in enumerate(records):
        least = least_cost(record, unusable[row], passing)
        status, cost = errors.loc[row + 1, ["status", "cost"]] if least != 0 else ("optimal", 0)
        assert status == ("infeasible" if least is None else "optimal"), (row, record)
        if least is not None:
            assert cost >= least if way == "donor" else cost == least, (row, record)
            assert tuple(result.data.fillna("").loc[row]) in allowed
    for line in result.changes[result.changes["method"] == "deduced"].itertuples():
        located = errors.loc[line.row, "fields"].split(";")
        kept = {name: value for name, value in records[line.row - 1].items() if name not in located}
        options = [
            record
            for record in passing
            if kept.items() <= record.items() and not ("note" in located and record["note"])
        ]
        assert {cell(record[line.field]) for record in options} == {line.new}


@pytest.mark.parametrize("seed", range(60))
def test_validate_finds_the_bounds_and_the_redundant_rules(seed, tmp_path):
    rules, tests, records, passing = survey(seed, tmp_path, without=["note"])
    result = editcheck.validate(rules, solver="cdcl")
    assert not result.undecided and not result.conflict
    for name, bounds in result.bounds.items():
        values = [record[name] for record in passing if record[name] is not None]
        ends = [cell(end(values, default=None)) for end in (min, max)]
        assert [cell(bounds.min), cell(bounds.max)] == ends
    implied = {
        f"r{i}"
        for i, test in enumerate(tests)
        if all(
            test(record) for record in records if all(other(record) for other in tests if other is not test)
        )
    }
    assert {finding.rule for finding in result.redundant} == implied
    for finding in result.impossible:
        having = [cell(record[finding.field]).split(" ") for record in passing]
        assert not any(cell(finding.example) in answers for answers in having)
