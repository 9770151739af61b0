from dataclasses import replace
from itertools import combinations, product

import pytest
from hypothesis import given, settings
from small_rules import DOMAINS, RECORDS, Small, conditions, rule_sets

from editcheck import parse_rules, validate
from editcheck.rules.model import reads
from editcheck.solvers.logic import engines
from editcheck.validation import compiled_rules, diff, subproblems

ALL = set(range(len(RECORDS)))


def having(**values):
    return Small.where(lambda record: all(record[field] == value for field, value in values.items()))


def hurried(rules, **options):
    """With the ways of large rule sets: local search, several parts, and the change to clause learning."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subproblems, "LOCAL_SEARCH_FROM", 0)
        patch.setattr(compiled_rules, "SUBPROBLEM_SIZE", 1)
        patch.setattr(compiled_rules, "NEARBY_SHARE", 1)
        patch.setattr(engines, "ACS_BUDGET", 100)
        return validate(rules, **options)


def check_conflicts(small, result):
    assert result.status == "inconsistent" and result.conflict == result.conflicts[0]
    assert not (result.impossible or result.redundant or result.dead or result.bounds)
    assert all(small.is_minimal(conflict, ALL) for conflict in result.conflicts)
    names = [name for conflict in result.conflicts for name in conflict]
    assert len(names) == len(set(names)) and small.passing(set(small.rules) - set(names))
    assert small.passing(set(small.rules) - set(result.remove))
    fewer = combinations(small.rules, len(result.remove) - 1)
    assert not any(small.passing(set(small.rules) - set(gone)) for gone in fewer)


def check_values(small, rules, result):
    assert result.status == ("partially_inconsistent" if result.impossible else "consistent")
    for entry in result.impossible:
        assert small.is_minimal(entry.because, having(**{entry.field: entry.example}))
    for field, domain in DOMAINS.items():
        own = [rule.name for rule in rules.rules if reads(rule.condition) == (field,)]
        left = {RECORDS[i][field] for i in small.passing()}
        lost = {RECORDS[i][field] for i in small.passing(own)} - left
        listed = [entry for entry in result.impossible if entry.field == field]
        assert {entry.example for entry in listed} <= lost
        if field in "ab":
            texts = {value for entry in listed for value in entry.values.split(", ")}
            assert texts == {value or "blank" for value in lost}
        else:
            assert (None in lost) == any(entry.example is None for entry in listed)
            bounds, numbers = result.bounds[field], left - {None}
            assert (bounds.min, bounds.max) == (min(numbers, default=None), max(numbers, default=None))
        forced = [entry for entry in result.forced if entry.field == field]
        assert [entry.value for entry in forced] == (list(left) if len(left) == 1 and domain[1:] else [])


def check_rules(small, result):
    def implied(name, among):
        return small.passing(set(among) - {name}) <= small.passing([name])

    assert [entry.rule for entry in result.redundant] == [n for n in small.rules if implied(n, small.rules)]
    for entry in result.redundant:
        assert entry.rule not in entry.implied_by
        assert small.is_minimal(entry.implied_by, ALL - small.passing([entry.rule]))
    kept = set(small.rules) - set(result.removable)
    assert small.passing(kept) == small.passing() and not any(implied(name, kept) for name in kept)
    premises = {name: small.where(rule[3]) for name, rule in small.rules.items() if rule[3]}
    assert [entry.rule for entry in result.dead] == [n for n in premises if not premises[n] & small.passing()]
    assert all(small.is_minimal(entry.because, premises[entry.rule]) for entry in result.dead)


@settings(max_examples=70)
@given(rule_sets())
def test_every_solver_finds_the_same_and_all_there_is(small):
    rules, verdicts = parse_rules(small.text), []
    for result in (*(validate(rules, solver=solver) for solver in ("auto", "acs", "cdcl")), hurried(rules)):
        assert not result.undecided
        if small.passing():
            check_values(small, rules, result)
            check_rules(small, result)
        else:
            check_conflicts(small, result)
        fields = {entry.field for entry in result.impossible}
        verdicts.append((result.status, fields, result.removable, result.bounds, len(result.remove)))
    assert all(verdict == verdicts[0] for verdict in verdicts)


@settings(max_examples=60)
@given(rule_sets())
def test_combinations(small):
    result = hurried(parse_rules(small.text), level=3)
    if not (passing := small.passing()):
        return
    for entry in result.combinations:
        assert not small.passing(entry.because) & having(**entry.example) and len(entry.because) > 1
    found = [entry.values for entry in result.combinations if set(entry.values) == {"a", "b"}]
    listed = {pair for values in found for pair in product(values["a"].split(", "), values["b"].split(", "))}
    assert listed == {
        (a, b or "blank")
        for a, b in product(DOMAINS["a"], DOMAINS["b"])
        if passing & having(a=a) and passing & having(b=b) and not passing & having(a=a, b=b)
        if all(small.passing([name]) & having(a=a, b=b) for name in small.rules)
    }


@settings(max_examples=50)
@given(rule_sets(), conditions())
def test_given(small, condition):
    answer, meeting = hurried(parse_rules(small.text), given=condition[0]).given, small.where(condition[1])
    assert answer.possible == bool(small.passing() & meeting)
    if answer.possible:
        assert RECORDS.index(answer.example) in small.passing() & meeting
    else:
        assert small.is_minimal(answer.because, meeting)


@settings(max_examples=60)
@given(rule_sets())
def test_adding_the_last_rule(tmp_path_factory, small):
    rules = parse_rules(small.text)
    *present, new = small.rules
    if not (before := small.passing(present)):
        return
    proposed = tmp_path_factory.mktemp("add") / "new.txt"
    proposed.write_text(rules.rules[-1].source.text, encoding="utf-8")
    (proposal,) = validate(replace(rules, rules=rules.rules[:-1]), add=proposed).added
    if before == small.passing():
        assert proposal.verdict == "implied" and small.is_minimal(
            proposal.because, ALL - small.passing([new])
        )
    elif not small.passing():
        assert proposal.verdict == "conflict" and small.is_minimal(proposal.because, small.passing([new]))
    else:
        assert proposal.verdict == ("restricts" if proposal.impossible else "new")
        for entry in proposal.impossible:
            records = having(**{entry.field: entry.example})
            assert new in entry.because and small.is_minimal(entry.because, records)
        if reads(rules.rules[-1].condition) != ("a",):
            lost = {RECORDS[i]["a"] for i in before} - {RECORDS[i]["a"] for i in small.passing()}
            assert {v for e in proposal.impossible if e.field == "a" for v in e.values.split(", ")} == lost


@settings(max_examples=60)
@given(rule_sets(), rule_sets())
def test_diff(old, new):
    found = diff(parse_rules(old.text), parse_rules(new.text))
    lost, gained = old.passing() - new.passing(), new.passing() - old.passing()
    assert found.verdict == ["same", "stricter", "looser", "neither"][bool(lost) + 2 * bool(gained)]
    for only, records, other in ((found.only_old, lost, new), (found.only_new, gained, old)):
        if records:
            assert RECORDS.index(only.example) in records - other.passing([only.breaks])
