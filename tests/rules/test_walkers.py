"""The functions that walk rules cover every kind of node."""

import ast
from dataclasses import replace
from pathlib import Path
from typing import get_args

import pytest

import editcheck
from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.rules.household import widen

NODES = {kind.__name__ for kind in (*get_args(m.Node), *get_args(normal.Cases))}
HOMES = {"model", "normal"}

EVERY_NODE = """\
group h by id
field x: real optional
field c: {a, b}
field d: {a, b}
field s: {a, b} multiple
field t: text
rule: if c = a then c = d else not (s has a) <=> t matches "a" or x is blank
rule: (c, d) in "pairs.csv" and -x * x / x + abs(x) + floor(x) > zero_if_blank(x) + count(x > 1, x > 2)
rule: count(p in h: p.x > 0) + sum(p in h where p.x > 1: p.x) > max(p in h: p.x) + (if x > 0 then x else 1)
warn: x > mean(x)
"""


def node_spellings(tree, is_home):
    """How a module may spell the classes of nodes."""
    spellings = set(NODES) if is_home else set()
    for statement in ast.walk(tree):
        if isinstance(statement, ast.ImportFrom) and (statement.module or "").startswith("editcheck.rules"):
            for alias in statement.names:
                name = alias.asname or alias.name
                if alias.name in HOMES:
                    spellings |= {f"{name}.{node}" for node in NODES}
                elif alias.name in NODES:
                    spellings.add(name)
    return spellings


def classes_matched(pattern):
    """The classes that a pattern tests the subject itself for."""
    if isinstance(pattern, ast.MatchOr):
        return set().union(*map(classes_matched, pattern.patterns))
    if isinstance(pattern, ast.MatchAs):
        return classes_matched(pattern.pattern)
    return {ast.unparse(pattern.cls)} if isinstance(pattern, ast.MatchClass) else set()


def unchecked_matches(source, is_home=False):
    """The lines of the matches over several kinds of node that do not end in `assert_never`.

    One that stands directly in a loop over `walk` only picks out a few kinds, and needs none.
    """
    tree = ast.parse(source)
    spellings = node_spellings(tree, is_home)
    loops = [
        loop for loop in ast.walk(tree) if isinstance(loop, ast.For) and "walk(" in ast.unparse(loop.iter)
    ]
    picking = [statement for loop in loops for statement in loop.body]
    lines = []
    for match in ast.walk(tree):
        if isinstance(match, ast.Match) and match not in picking:
            matched = set().union(*(classes_matched(case.pattern) for case in match.cases))
            ending = f"case _:\n    assert_never({ast.unparse(match.subject)})"
            if len(matched & spellings) > 1 and ast.unparse(match.cases[-1]).strip() != ending:
                lines.append(match.lineno)
    return lines


def test_every_match_over_nodes_ends_in_assert_never():
    root = Path(editcheck.__file__).parent
    paths = sorted(root.rglob("*.py"))
    unchecked = [
        f"{path.relative_to(root)}:{line}"
        for path in paths
        for line in unchecked_matches(
            path.read_text("utf-8"), path.parent.name == "rules" and path.stem in HOMES
        )
    ]
    assert paths
    assert unchecked == []


@pytest.mark.parametrize(
    ("ending", "lines"), [("", [2]), ("  case _: pass", [2]), ("  case _: assert_never(node)", [])]
)
def test_a_match_without_assert_never_is_found(ending, lines):
    source = "from editcheck.rules import model as m\nmatch node:\n  case m.And() | m.Or(): pass\n"
    assert unchecked_matches(source + ending) == lines


@pytest.fixture
def conditions(tmp_path):
    """Conditions that together have every kind of node."""
    (tmp_path / "pairs.csv").write_text("c,d\na,b\n")
    rules = editcheck.parse_rules(EVERY_NODE, name=str(tmp_path / "rules.txt"))
    found = [rule.condition for rule in (*rules.statements, *widen(rules, 2).rules.statements)]
    assert {type(node) for condition in found for node in m.walk(condition)} == set(get_args(m.Node))
    return found


def test_mapping_children_to_themselves_changes_nothing(conditions):
    for condition in conditions:
        for node in m.walk(condition):
            assert m.map_children(node, lambda child: child) == node


def test_mapping_reaches_every_child(conditions):
    def renamed(node):
        if isinstance(node, m.Ref):
            return replace(node, field=node.field.upper())
        return m.map_children(node, renamed)

    for condition in conditions:
        changed = renamed(condition)
        assert m.reads(changed) == tuple(name.upper() for name in m.reads(condition))
        assert list(map(type, m.walk(changed))) == list(map(type, m.walk(condition)))
