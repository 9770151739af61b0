"""Tables and accounts in which many amounts are wrong at once."""

from itertools import product
from random import Random

import numpy as np
import pandas as pd
import pytest
from small_surveys import as_frame, imputed, lines

import editcheck
from editcheck.editing.steps.locate import covering, float_record, networks, search

TOP = 3
"""The greatest value of a cell in the tables that are small enough for brute force."""


def table_sums(rows, columns):
    """The cells of a two-way table, and each total with its parts."""
    cells = [[f"c{i}_{j}" for j in range(columns)] for i in range(rows)]
    by_row = [(f"row{i}", line) for i, line in enumerate(cells)]
    by_column = [(f"column{j}", [line[j] for line in cells]) for j in range(columns)]
    grand = [("total", [total for total, _ in side]) for side in (by_row, by_column)]
    return [cell for line in cells for cell in line], by_row + by_column + grand


def small_case(seed):
    """Random rules, a random record, and its least cost, found by listing every record that passes."""
    random = Random(seed)
    cells, sums = table_sums(2, 3)
    if random.random() < 0.3:
        sums = [*((f"group{g}", cells[2 * g : 2 * g + 2]) for g in range(3))]
        sums.append(("total", [total for total, _ in sums]))
    optional = {cell for cell in cells if random.random() < 0.15}
    passing = pd.DataFrame(
        product(*([*range(TOP + 1), *[np.nan] * (c in optional)] for c in cells)), columns=cells
    )
    passing = passing.merge(pd.DataFrame({"asked": [0, 1]}), how="cross")
    rules, tops = [], dict.fromkeys(cells, TOP) | {"asked": 1}
    for total, parts in sums:
        added = " + ".join(f"zero_if_blank({part})" if part in optional else part for part in parts)
        exact, style = passing[parts].sum(axis=1), random.random()
        if total in passing:
            rules.append(
                f"rule: if asked = 1 then {total} = {added}" if style < 0.3 else f"rule: {total} = {added}"
            )
            passing = passing[(passing[total] == exact) | ((passing["asked"] == 0) & (style < 0.3))]
        elif style < 0.1:
            rules.append(f"rule: 0 <= {total} - ({added}) <= 1")
            passing = pd.concat(
                [passing.assign(**{total: exact + extra}) for extra in (0, 1)], ignore_index=True
            )
        else:
            rules.append(f"rule: {total} = {added}")
            passing = passing.assign(**{total: exact})
    if random.random() < 0.3:  # a third balance for the total, with another coefficient
        rules.append("rule: twice = 2 * total")
        passing = passing.assign(twice=2 * passing["total"])
    if random.random() < 0.3:
        rules.append(f"rule: total <= 4 * {sums[0][0]}")
        passing = passing[passing["total"] <= 4 * passing[sums[0][0]]]
    record, costs, spoil = passing.iloc[random.randrange(len(passing))].to_dict(), 0, random.random()
    for name in passing:
        if name in cells and spoil < 0.4:
            record[name] = 0
        elif random.random() < 0.35:
            record[name] = random.randint(0, tops.get(name, 9))
        if random.random() < 0.05:
            record[name] = np.nan
        weight, fixed = random.choice((1, 1, 1, 1, 2, 3)), random.random() < 0.04
        marks = " optional" * (name in optional) + (" fixed" if fixed else f" weight {weight}")
        rules.append(f"field {name}: integer 0..{tops.get(name, '')}{marks}")
        same = passing[name].isna() if np.isnan(record[name]) else passing[name] == record[name]
        costs = costs + np.where(same, 0, np.inf if fixed else weight)
    data = as_frame([{name: None if np.isnan(value) else int(value) for name, value in record.items()}])
    return editcheck.parse_rules("\n".join(rules)), data, costs.min()


@pytest.mark.parametrize("seed", range(60))
def test_quotas_and_flows_keep_the_least_cost(monkeypatch, seed):
    """Proposals are turned off for most seeds: a bound that is too high then stops the search too early."""
    if seed % 2:
        monkeypatch.setattr(covering, "PATIENCE", 0)
        monkeypatch.setattr(covering, "PATIENCE_WITH_CYCLES", 0)
    if seed % 3:
        monkeypatch.setattr(networks.Networks, "_least_change", lambda *_: None)
    rules, data, least = small_case(seed)
    errors = editcheck.locate(data, rules, engine="volume", allow_unusable=True).errors
    if least == np.inf:
        assert errors["status"].tolist() == ["infeasible"]
    else:
        assert lines(errors, "status", "cost") == [("optimal", least)] * bool(least)


def large_table(rows, columns, kind="integer 0..", term="{}"):
    cells, sums = table_sums(rows, columns)
    record = dict(zip(cells, np.random.default_rng(1).integers(1, 1000, len(cells)).tolist(), strict=True))
    for total, parts in sums:
        record[total] = sum(record[part] for part in parts)
    rules = [f"field {name}: {kind}{' weight 2' * (name == 'total')}" for name in record]
    rules += [f"rule: {total} = {' + '.join(map(term.format, parts))}" for total, parts in sums]
    return "\n".join(rules), record, cells, [total for total, _ in sums[:-2]]


@pytest.mark.parametrize(("rows", "columns"), [(6, 5), pytest.param(16, 16, marks=pytest.mark.heavy)])
@pytest.mark.parametrize("fault", ["unit", "zeros"])
@pytest.mark.parametrize(
    ("kind", "term"),
    [("integer 0..", "{}"), ("real 0..", "{}"), ("integer 0.. optional", "zero_if_blank({})")],
)
def test_a_table_with_a_block_of_errors_is_proved(rows, columns, fault, kind, term):
    rules, record, cells, margins = large_table(rows, columns, kind, term)
    record |= {name: 1000 * record[name] for name in margins} if fault == "unit" else dict.fromkeys(cells, 0)
    ((status, cost),) = lines(imputed(rules, as_frame([record])).errors, "status", "cost")
    assert status == "optimal" and max(rows, columns) < cost <= rows + columns


def test_an_answer_cut_off_by_the_time_limit_is_minimal(long_grace):
    rules, record, cells, _ = large_table(5, 4)
    data = as_frame([record | dict.fromkeys(cells, 0)])
    ((status, chosen),) = lines(imputed(rules, data, time_limit=0).errors, "status", "fields")
    fields = chosen.split(";")
    fewer = [";".join(name for name in fields if name != dropped) for dropped in fields]
    listed = pd.DataFrame({"row": range(1, len(fewer) + 1), "fields": fewer})
    retried = imputed(rules, pd.concat([data] * len(fewer), ignore_index=True), errors=listed)
    assert status == "feasible" and set(retried.unresolved_rows["reason"]) == {"not_mended_as_listed"}
    assert retried.changes.empty


def one_against_many(count):
    """One field of weight `count` ties with every choice of one field from each of `count` pairs."""
    rules = [f"field x: {{y, n}} weight {count}"]
    for i in range(count):
        rules += [f"for v in {{p{i}, q{i}}}: field v: {{y, n}}", f"edit: x = y and p{i} = y and q{i} = y"]
    return "\n".join(rules), pd.DataFrame(
        [dict.fromkeys(editcheck.parse_rules("\n".join(rules)).fields, "y")]
    )


@pytest.mark.parametrize("engine", ["auto", "volume", "bnb"])
@pytest.mark.parametrize("count", [4, 9, search.MAX_SETS + 1])
@pytest.mark.parametrize("seed", range(3))
def test_of_equal_costs_every_engine_takes_a_set_within_the_limit(engine, count, seed):
    errors = imputed(*one_against_many(count), max_changes=1, engine=engine, seed=seed).errors
    assert lines(errors, "status", "fields") == [("optimal", "x")]


@pytest.mark.parametrize("engine", ["auto", "volume", "bnb"])
def test_a_costlier_set_within_the_limit_is_not_taken(engine):
    rules, data = one_against_many(4)
    errors = imputed(rules.replace("weight 4", "weight 5"), data, max_changes=1, engine=engine).errors
    assert errors["status"].tolist() == ["too_many_changes"]


def test_minimal_edits_are_sought_only_among_the_rules_on_sums(monkeypatch):
    asked, refute = [], float_record.refute
    monkeypatch.setattr(float_record, "refute", lambda *given: asked.append(given[2]) or refute(*given))
    rules, data = one_against_many(4)
    rules += "\nfor v in {a, b, total}: field v: integer 0..\nrule: a + b = total"
    errors = imputed(rules, data.assign(a="1", b="2", total="9"), engine="volume").errors
    assert lines(errors, "status", "cost") == [("optimal", 5)]
    assert max(len(question.clauses) for question in asked) == 1


def test_the_kernels_are_ready_before_the_time_limit_starts(monkeypatch):
    calls = []

    def note(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or original(*given))

    note(covering.cover, "prepare")
    note(float_record, "refute")
    note(float_record.implied_edits, "probe")
    note(covering, "_Search")
    imputed(*one_against_many(2), engine="volume")
    assert set(calls[: calls.index("_Search")]) == {"prepare", "refute", "probe"}
