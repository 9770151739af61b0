"""Compiles the rules for each size of record, and refuses rules that no record can pass."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.errors import RuleError, Undecided
from editcheck.base.tolerance import LARGEST
from editcheck.editing.compiled.balances import Sum, find_sums
from editcheck.editing.compiled.rules import (
    AT_MOST,
    BELOW,
    CATEGORY,
    EQUAL,
    IN,
    INTEGER,
    NOT_IN,
    NOT_PAIRED,
    PAIRED,
    PRODUCT,
    REAL,
    SLOT,
    UNEQUAL,
    CompiledRules,
    Lists,
    RuleArrays,
    lists,
    name_hash,
)
from editcheck.rules.household import Wide, widen
from editcheck.rules.model import Field, Has, IsBlank, Not, OneOf, Ref, RuleSet, Truth
from editcheck.solvers.logic.clauses import Clausifier, Pairs
from editcheck.solvers.logic.literals import Clause, Function, Literal, Member, Variable, is_set, variables_of
from editcheck.solvers.logic.oracle import satisfy

_KINDS = {"category": CATEGORY, "integer": INTEGER, "real": REAL}
"""The kernels' number for each kind of variable."""
_RELATIONS = {"<=": AT_MOST, "<": BELOW, "=": EQUAL, "!=": UNEQUAL, "product": PRODUCT, "slot": SLOT}
"""The kernels' number for each relation and function."""


class _Paired(NamedTuple):
    """The literal that two fields are, or are not, in a table of pairs."""

    relation: int
    terms: tuple[tuple[int, int], ...]  # each variable, with the row of `partners` at which its codes start


_AnyLiteral = Literal | Function | _Paired


class RuleCompiler:
    """The compiled rules for each size of record, made when that size is first met.

    Creating one raises `RuleError` for rules that error localisation cannot use, for their size.
    """

    def __init__(self, rules: RuleSet, seed: int) -> None:
        self.rules = rules
        self._seed = seed
        self._by_size: dict[int, CompiledRules] = {}
        # The smallest size at which every rule applies.
        self.smallest_size = max([2, *(len(rule.members) for rule in rules.rules)]) if rules.group else 1
        self.smallest = self.for_size(self.smallest_size)

    def for_size(self, size: int) -> CompiledRules:
        """The rules for households of this many members. Without a `group`, the size is 1."""
        if size not in self._by_size:
            rules = self.rules
            if rules.group and (column := rules.group.column) in rules.fields:
                # Imputing a household's id would move the row to another household.
                fields = {**rules.fields, column: replace(rules.fields[column], fixed=True)}
                rules = replace(rules, fields=fields)
            self._by_size[size] = compile_rules(widen(rules, size), self._seed)
        return self._by_size[size]


def compile_rules(wide: Wide, seed: int) -> CompiledRules:
    """Turn the rules for one size of record into clauses."""
    fields = tuple(sorted(wide.rules.fields.values(), key=lambda field: name_hash(field.name, seed)))
    clausifier = Clausifier({field.name: field for field in fields}, tables_apart=True)
    clauses: list[Clause] = []
    owners: list[str] = []
    for rule, of_rule in zip(wide.rules.rules, clausifier.of_rules(wide.rules.rules), strict=True):
        clauses += of_rule
        owners += [rule.name] * len(of_rule)
    for field in fields:
        if field.type.is_opaque:  # a text may be removed, but not invented
            reported = clausifier.given(Truth(Not(IsBlank(Ref(field.name)))))
            clausifier.define(reported, clausifier.or_blank(field.name, ((is_set(reported, True),),)))
        if field.also:
            _forbid_new_codes(clausifier, field)
        ref = Ref(field.name)
        for code in field.never_written:
            _only_as_it_came(
                clausifier, Has(ref, code) if field.type.has_several_answers else OneOf(ref, (code,))
            )
    # A fact about a cell as it came stays true, so changing the field must not free the fact.
    variables = [v._replace(fields=()) if v.role == "given" else v for v in clausifier.variables]
    clauses += clausifier.background
    owners += [""] * len(clausifier.background)
    markers = {clausifier.index[name]: marker for name, marker in clausifier.markers.items()}
    marker = np.array([markers.get(i, -1) for i in range(len(fields))], np.int64)
    sums = find_sums(clauses, owners)
    ties = [(function,) for function in clausifier.functions]
    arrays = _arrays(variables, [*clauses, *ties], clausifier.pairs, marker, sums)
    small = all(np.abs(numbers).max(initial=0) < LARGEST for numbers in (arrays.factor, arrays.bound))
    answers = {
        clausifier.index[name]: list(by_answer.values()) for name, by_answer in clausifier.answers.items()
    }
    return CompiledRules(
        wide,
        fields,
        variables,
        markers,
        answers,
        clausifier.functions,
        clausifier.pairs,
        clauses,
        owners,
        sums,
        arrays,
        small,
    )


def _forbid_new_codes(clausifier: Clausifier, field: Field) -> None:
    """An `also` code may stay in its cell, but is never written into one.

    The last clause follows from the others. It lets propagation alone rule out the codes for most cells.
    """
    came_with = [_only_as_it_came(clausifier, OneOf(Ref(field.name), (code,))) for code in field.also]
    flag = clausifier.code_flag(field)
    clausifier.define(flag, [(is_set(flag, False), *came_with)])


def _only_as_it_came(clausifier: Clausifier, test: OneOf | Has) -> Literal:
    """Let the test hold only if it held for the cell as it came. Returns the literal that says it did."""
    reported = clausifier.given(Truth(test))
    came_with = is_set(reported, True)
    clausifier.define(reported, [(came_with, *clause) for clause in clausifier.clauses(test, False)])
    return came_with


def _transposed(rows: Lists, count: int) -> Lists:
    """For each item from 0 up to `count`, the positions of the lists that contain it."""
    owners = np.repeat(np.arange(len(rows.start) - 1, dtype=np.int64), np.diff(rows.start))
    start = np.concatenate([[0], np.cumsum(np.bincount(rows.items, minlength=count))]).astype(np.int64)
    return Lists(start, owners[np.argsort(rows.items, kind="stable")])


def _arrays(
    variables: Sequence[Variable],
    required: list[tuple[_AnyLiteral, ...]],
    tables: Sequence[Pairs],
    marker: np.ndarray,
    sums: Sequence[Sum],
) -> RuleArrays:
    """Pack the required clauses, those of the tables and those that define flags into arrays."""
    partners: list[list[int]] = []
    defining: list[Sequence[tuple[_AnyLiteral, ...]]] = [variable.definition for variable in variables]
    for table in tables:
        starts = []
        for side, v in enumerate(table.variables):
            starts.append((v, len(partners)))
            partners += [[] for _ in range(variables[v].size)]
            for pair in sorted(table.codes):
                partners[starts[-1][1] + pair[side]].append(pair[1 - side])
        inside = _Paired(PAIRED, tuple(starts))
        outside = _Paired(NOT_PAIRED, tuple(starts))
        required += [(is_set(table.flag, False), inside), (is_set(table.flag, True), outside)]
        defining[table.flag] = [(inside,)]
    clauses = [*required, *chain.from_iterable(defining)]
    ends = accumulate(map(len, defining), initial=len(required))
    definitions = [range(first, last) for first, last in pairwise(ends)]
    numbers: dict[_AnyLiteral, int] = {}
    literals = lists([numbers.setdefault(literal, len(numbers)) for literal in clause] for clause in clauses)
    flat = [_flat(literal) for literal in numbers]
    terms = [pairs for _, pairs, _ in flat]
    fields_of = lists(variable.fields for variable in variables)
    read = lists(sorted({v for literal in clause for v in _read(literal)}) for clause in required)
    return RuleArrays(
        kind=np.array([_KINDS[variable.kind] for variable in variables], np.int64),
        low=np.array([-math.inf if v.low is None else _float(v.low) for v in variables]),
        high=np.array([math.inf if v.high is None else _float(v.high) for v in variables]),
        marker=marker,
        fields_of=fields_of,
        variables_of=_transposed(fields_of, len(marker)),
        definition=lists(definitions),
        is_function=np.array([variable.role == "function" for variable in variables], bool),
        relation=np.array([relation for relation, _, _ in flat], np.int64),
        terms=lists([v for v, _ in pairs] for pairs in terms),
        factor=np.array([_float(k) for pairs in terms for _, k in pairs], float),
        bound=np.array([_float(bound) for _, _, bound in flat], float),
        partners=lists(partners),
        required=len(required),
        literals=literals,
        reads=read,
        clauses_of=_transposed(read, len(variables)),
        balances_of=_balances_by_field(sums, len(marker)),
    )


def _balances_by_field(sums: Sequence[Sum], fields: int) -> Lists:
    clauses: list[set[int]] = [set() for _ in range(fields)]
    for found in sums:
        for v, _ in found.literal.terms:
            if found.is_equality and v < fields:
                clauses[v].add(found.clause)
    return lists(map(sorted, clauses))


def _flat(literal: _AnyLiteral) -> tuple[int, Sequence[tuple[int, int]], int]:
    """A literal's relation, its variables with their factors, and its bound."""
    if isinstance(literal, Member):
        return (
            NOT_IN if literal.negated else IN,
            [(literal.variable, code) for code in sorted(literal.codes)],
            0,
        )
    if isinstance(literal, _Paired):
        return literal.relation, literal.terms, 0
    if isinstance(literal, Function):
        return _RELATIONS[literal.kind], [(v, 1) for v in _read(literal)], 0
    return _RELATIONS[literal.relation], literal.terms, literal.bound


def _read(literal: _AnyLiteral) -> tuple[int, ...]:
    if isinstance(literal, _Paired):
        return tuple(v for v, _ in literal.terms)
    return (literal.result, *literal.arguments) if isinstance(literal, Function) else variables_of(literal)


def _float(number: Fraction | int) -> float:
    """The nearest float, clipped so that a huge number does not overflow."""
    return float(max(-1e308, min(1e308, number)))


def refuse_inconsistent(programs: Iterable[CompiledRules], rules: RuleSet, deadline: Deadline) -> None:
    """Raise `RuleError` if no record can pass the rules.

    `programs` holds the compiled rules for each household size in the data; one satisfiable size is enough.
    If the solver cannot decide in time, nothing is raised, and error localisation finds out record by
    record.
    """
    sizes = []
    names = set[str]()
    try:
        for compiled in programs:
            conflict = _conflict([compiled], {rule.name for rule in rules.rules}, deadline)
            if conflict is None:
                return
            sizes.append(compiled)
            names |= conflict
        # Shrink the conflict to a minimal one, by leaving out each rule in turn (a deletion filter).
        for name in sorted(names):
            if name in names and (fewer := _conflict(sizes, names - {name}, deadline)) is not None:
                names = fewer
    except (Undecided, RuleError):
        return
    lines = [f"  {rule.source}: {rule.source.text}" for rule in rules.rules if rule.name in names]
    what = "household of any size in the data" if rules.group else "record"
    raise RuleError(
        f"the rules are inconsistent: no {what} can pass {', '.join(sorted(names))} together.\n"
        + "\n".join(dict.fromkeys(lines))
        + "\nCorrect or remove one of them; `editcheck validate` tells more."
    )


def _conflict(sizes: Iterable[CompiledRules], names: set[str], deadline: Deadline) -> set[str] | None:
    """Some of the named rules that no record of these sizes can pass (an unsatisfiable core).

    Returns None if a record of some size can pass them all.
    """
    core: set[str] = set()
    for compiled in sizes:
        owners = [owner and compiled.wide.statements[owner].name for owner in compiled.owners]
        kept = [i for i, owner in enumerate(owners) if not owner or owner in names]
        clauses = [compiled.clauses[i] for i in kept]
        clauses += [clause for table in compiled.pairs for clause in table.clauses]
        found = satisfy(compiled.variables, clauses, deadline, compiled.functions)
        if not isinstance(found, frozenset):
            return None
        core |= {owners[kept[i]] for i in found if i < len(kept)}
    return core - {""}
