"""The function `validate`, which runs the stages of a validation in order, and answers `given` and `add`."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import get_args

from editcheck.base.clock import Deadline, Progress, no_progress
from editcheck.base.errors import EditcheckError, require_choice, require_seconds, require_type, require_whole
from editcheck.rules import RulesLike, as_rule_set, parse_condition, read_additions
from editcheck.rules import model as m
from editcheck.rules.model import with_previous
from editcheck.validation import combinations, rule_faults, values
from editcheck.validation.claims import NO_RECORD
from editcheck.validation.prover import Counterexample, Prover, Query
from editcheck.validation.results import Finding, Given, Names, Proposal, Status, Validation
from editcheck.validation.subproblems import Settings, Solver
from editcheck.validation.values import Class, field_classes

MAX_SIZE = 6
"""Households are tried with 1 to this many members, unless the user says otherwise."""
COLLECT_AFTER = 2_000_000
"""The number of new objects between two runs of the garbage collector during validation."""


def validate(
    rules: RulesLike,
    *,
    level: int = 1,
    given: str | None = None,
    add: str | PathLike[str] | None = None,
    max_size: int = MAX_SIZE,
    solver: Solver = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    go_on: Callable[[Finding], bool] | None = None,
) -> Validation:
    """Check a rule set for faults, without any data.

    This finds rules that contradict each other, declared values that no passing record can have, redundant
    and dead rules, and the range of each numeric field. Each finding names a minimal set of rules that
    causes it. All arithmetic is exact.

    Parameters
    ----------
    rules : RuleSet or path
        The rules, or the path of a rule file or workbook.
    level : int, default 1
        Also look for impossible combinations of the values of up to this many fields.
    given : str, optional
        A condition in the rule language. The result's `given` says whether a passing record can meet it.
    add : path, optional
        A file of proposed rules, which may use the fields of `rules`. The result's `added` says what
        each would do.
    max_size : int, default 6
        For rules with a `group`, households of 1 to this many members are tried.
    solver : {"auto", "acs", "cdcl"}, default "auto"
        The Boolean solver: Adaptive Core Search, conflict-driven clause learning, or whichever suits
        each question.
    time_limit : float, optional
        The seconds after which all remaining questions are left undecided. By default there is no limit.
    seed : int, default 0
        Seeds the local search, and breaks ties between equally small sets of rules to remove.
    progress : callable, optional
        Called during the work as `progress(stage, done, total)`. `total` is 0 where it is unknown.
    go_on : callable, optional
        Called with each finding as soon as it is made. If it returns False, the run stops there.

    Returns
    -------
    Validation
        The status and the findings. Faults in the rules are reported here, and raise no error.

    Raises
    ------
    RuleError
        If the rules, `given` or `add` cannot be read.
    EditcheckError
        If an argument is wrong, or `level` would mean too many combinations.

    Examples
    --------
    >>> import editcheck
    >>> rules = editcheck.parse_rules('''
    ... field age: integer 0..110
    ... field marital: {single, married}
    ... edit too_young: marital = married and age < 16
    ... edit child: marital = married and age < 10
    ... ''')
    >>> result = editcheck.validate(rules)
    >>> result.status
    'consistent'
    >>> result.redundant[0].rule, result.redundant[0].implied_by
    ('child', ('too_young',))
    >>> answer = editcheck.validate(rules, given="marital = married and age = 12").given
    >>> answer.possible, answer.because
    (False, ('too_young',))
    """
    check_options(max_size, solver, time_limit, progress)
    require_whole("level", level, 1)
    require_whole("seed", seed)
    require_type("given", given, (str, type(None)), "a condition as text, such as 'age < 14'")
    require_type("add", add, (str, PathLike, type(None)), "the path of a file of proposed rules")
    if go_on is not None and not callable(go_on):
        raise EditcheckError(f"go_on must be a function of one finding, not {type(go_on).__name__}.")
    rules = as_rule_set(rules)
    max_size = int(max_size)
    with rare_garbage_collection():
        settings = Settings(solver, Deadline.after(time_limit), int(seed))
        edit = None
        if given is not None:
            condition = parse_condition(given, rules, name="--given", any_previous=True)
            edit = m.Rule("given", "edit", condition, source=m.Source("--given", 1, given))
        proposed = () if add is None else read_additions(add, rules)
        rules = with_previous(rules, (rule.condition for rule in (edit, *proposed) if rule))
        query = Query(Prover(rules, household_sizes(rules, max_size), settings), progress, go_on)
        additions = None if add is None else _Additions(query, proposed)
        result, passable = _consistency(query, _no_findings(query, max_size))
        if edit:
            result = replace(result, given=_given(query, edit.source.text, edit))
        if additions and passable:
            added = tuple(additions.each())
            together = additions.conflict(added)
            result = replace(result, rules=additions.prover.rules, added=added, added_conflict=together)
            query.prover.minimality_unproved |= additions.prover.minimality_unproved
        if passable:
            result = _findings(query, result, level)
        return _concluded(query, result)


def check_options(max_size: int, solver: str, time_limit: float | None, progress: Progress) -> None:
    """Check the arguments that `validate` and `diff` have in common."""
    require_whole("max_size", max_size, 1)
    require_choice("solver", solver, get_args(Solver))
    require_seconds("time_limit", time_limit)
    if not callable(progress):
        raise EditcheckError(
            f"progress must be a function of (stage, done, total), not {type(progress).__name__}."
        )


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """Run the garbage collector less often inside the block.

    A large rule set is millions of objects that all stay alive, and scanning them doubles the run time.
    """
    usual = gc.get_threshold()
    gc.set_threshold(COLLECT_AFTER)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def household_sizes(rules: m.RuleSet, max_size: int) -> range:
    """The sizes to try. Without a `group`, a record is a household of one."""
    largest = max_size if rules.group else 1
    return range(1, largest + 1)


def tests_text(rule: m.Rule, rules: m.RuleSet) -> bool:
    """Whether the rule looks at what a text is, and not only at whether there is one."""
    nodes = (
        node
        for node in m.walk(rule.condition)
        if isinstance(node, m.Atom) and not isinstance(node, m.IsBlank)
    )
    return any(rules.fields[name].type.is_opaque for node in nodes for name in m.reads(node))


def _no_findings(query: Query, max_size: int) -> Validation:
    """A result that has the statistics and the unread fields, and no findings yet."""
    rules = query.prover.rules
    compiled = query.prover.by_size[-1]
    sizes = [subproblem.oracle().size for subproblem in compiled.subproblems]
    stats = {
        "fields": len(rules.declared_fields),
        "rules": len(rules.rules),
        "variables": sum(variables for variables, _ in sizes),
        "clauses": sum(clauses for _, clauses in sizes),
    }
    empty = Validation(
        rules,
        status="consistent",
        conflict=(),
        impossible=(),
        redundant=(),
        removable=(),
        dead=(),
        bounds={},
        stats=stats,
        conflicts=(),
        remove=(),
        forced=(),
        unread=_unread(query),
        undecided=(),
        not_covered=_not_covered(rules),
    )
    return replace(empty, max_size=max_size, sizes=(), removable_at_every_size=()) if rules.group else empty


def _not_covered(rules: m.RuleSet) -> dict[str, str]:
    """The statements about which a finding may be missed, each with the reason."""
    found = {
        statement.name: "it is about the whole file, so only data can show whether it holds"
        for statement in rules.asserts
    }
    if any(field.type.is_opaque for field in rules.fields.values()):
        for rule in rules.rules:
            if tests_text(rule, rules):
                found[rule.name] = "its tests on text are taken to be possible, whatever the other tests say"
    return found


def _unread(query: Query) -> Names:
    rules = query.prover.rules
    compiled = query.prover.by_size[-1]
    unused = {name for name, index in compiled.index.items() if not compiled.readers[index]}
    read = {name for rule in rules.rules for name in m.reads(rule.condition)} if unused else set()
    return tuple(name for name in rules.declared_fields if name in unused and name not in read)


def _consistency(query: Query, result: Validation) -> tuple[Validation, bool]:
    """Check whether any record can pass. Returns the updated result, and whether one is known to."""
    prover = query.prover
    query.progress("Consistency", 0, 1)
    question = "whether any record can pass"
    with query.asking(question):
        conflict = None if prover.passable() else prover.reason(NO_RECORD)
        query.progress("Consistency", 1, 1)
        if conflict is None:
            return result, True
        if query.every_size(question, NO_RECORD, conflict) is None:
            query.undecided[question] = None
        else:
            found, remove = rule_faults.conflicts(query, conflict)
            named = tuple(map(prover.names, found))
            result = replace(result, conflict=named[0], conflicts=named, remove=prover.names(remove))
    return result, False


def _findings(query: Query, result: Validation, level: int) -> Validation:
    """Run the stages that need a consistent rule set."""
    prover = query.prover
    all_classes = field_classes(prover.by_size)
    combinations.check_level(query, all_classes, level)
    if prover.rules.group:
        result = replace(result, sizes=tuple(rule_faults.impossible_sizes(query)))
    proofs = {} if query.stopped else values.try_values(query, all_classes)
    result = replace(result, impossible=tuple(values.impossible(query, all_classes, proofs)))
    if not query.stopped:
        result = replace(result, dead=tuple(rule_faults.dead(query)))
    if not query.stopped:
        result = replace(result, redundant=tuple(rule_faults.redundant(query)))
    if not query.stopped:
        removable, at_every_size = rule_faults.removable(query, result.redundant)
        bounds, forced = values.ranges(query, all_classes, proofs)
        result = replace(result, removable=prover.names(removable), bounds=bounds, forced=tuple(forced))
        if prover.rules.group:
            result = replace(result, removable_at_every_size=prover.names(at_every_size))
    if level > 1 and not query.stopped:
        found = combinations.impossible_together(query, all_classes, proofs, level)
        result = replace(result, combinations=tuple(found))
    return result


def _concluded(query: Query, result: Validation) -> Validation:
    """Set the result's status, and list what was left undecided."""
    undecided = list(query.undecided)
    if query.prover.minimality_unproved:
        undecided.append("whether every reason given is minimal")
    if query.stopped:
        undecided.append("everything after the finding at which the run was stopped")
    status: Status = "undecided" if undecided else "consistent"
    if result.conflict:
        status = "inconsistent"
    elif result.impossible or result.sizes:
        status = "partially_inconsistent"
    larger = tuple(query.needs_larger) if result.max_size else None
    return replace(result, status=status, undecided=tuple(undecided), needs_larger=larger)


def _given(query: Query, text: str, claim: m.Rule) -> Given:
    """Whether a passing record can meet the condition `text`. `claim` is an edit that forbids it."""
    prover = query.prover
    question = f"whether a passing record can have {text}"
    with query.asking(question):
        found = prover.refute(claim)
        if isinstance(found, Counterexample):
            return Given(text, True, found.example(), ())
        reason = prover.shrink(found, claim)
        if (every := query.every_size(question, claim, reason)) is not None:
            return Given(text, False, None, prover.names(reason), every)
        query.undecided[question] = None
    return Given(text, None, None, ())


class _Additions:
    """Proposed rules, each tried alone on top of the present ones."""

    def __init__(self, query: Query, proposed: Sequence[m.Rule]) -> None:
        present = query.prover
        both = replace(present.rules, rules=(*present.rules.rules, *proposed))
        self.prover = Prover(both, [compiled.size for compiled in present.by_size], present.settings)
        self.query = replace(query, prover=self.prover, go_on=None)
        self.numbers = range(len(present.rules.rules), len(both.rules))

    def each(self) -> list[Proposal]:
        """The effect of each proposed rule when it alone is added."""
        self.prover.leave_out(self.numbers)
        all_classes = field_classes(self.prover.by_size)
        before = values.try_values(self.query, all_classes)
        found = []
        for number in self.numbers:
            name = self.prover.rules.rules[number].name
            found.append(Proposal(name, "undecided", (), ()))
            with self.query.asking(f"what adding {name} would do"):
                found[-1] = self._effect(number, all_classes, before)
        return found

    def conflict(self, proposals: Sequence[Proposal]) -> Names:
        """A conflict that arises when the proposed rules are added together; empty if there is none.

        Proposed rules that conflict with the present ones on their own are left out.
        """
        self.prover.leave_out(
            number
            for number, proposal in zip(self.numbers, proposals, strict=True)
            if proposal.verdict == "conflict"
        )
        question = "whether the new rules can all be added together"
        with self.query.asking(question):
            reason = self.prover.reason(NO_RECORD)
            if reason and self.query.every_size(question, NO_RECORD, reason) is not None:
                return self.prover.names(reason)
        return ()

    def _effect(self, number: int, all_classes: dict[str, list[Class]], before: values.Proofs) -> Proposal:
        prover = self.prover
        query = self.query
        rule = prover.rules.rules[number]
        open_before = len(query.undecided)
        prover.leave_out(set(self.numbers) - {number})
        for claim, off in ((rule, {number}), (NO_RECORD, set())):
            if (reason := prover.reason(claim, off)) is not None:
                every = query.every_size(f"what adding {rule.name} would do", claim, reason)
                if every is not None:
                    because = prover.names(reason - {number})
                    return Proposal(rule.name, "implied" if off else "conflict", because, (), every)
        near = {name: all_classes[name] for name in all_classes if self._connected(name, number)}
        after = values.try_values(query, near)
        newly = {cell: proof for cell, proof in after.items() if before.get(cell, ()) is None}
        # Report only the values whose reason includes the new rule: others were impossible before.
        pieces = values.impossible(query, near, newly)
        if impossible := [piece for piece in pieces if rule.name in (*piece.because, *piece.also)]:
            return Proposal(rule.name, "restricts", (), tuple(impossible))
        settled = len(query.undecided) == open_before and len(after) == sum(cell in before for cell in after)
        return Proposal(rule.name, "new" if settled else "undecided", (), ())

    def _connected(self, field: str, number: int) -> bool:
        """Whether the rule with this number can affect the field."""
        compiled = self.prover.by_size[-1]
        component = compiled.component[compiled.index[field]]
        return bool(compiled.rules.group) or any(
            compiled.component[f] == component for f in compiled.reads[number]
        )
