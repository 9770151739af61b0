"""Comparing two rule sets by the records that pass them, however the rules are worded."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal

from editcheck.base.clock import Deadline, Progress, no_progress
from editcheck.base.errors import RuleError, Undecided
from editcheck.rules import RulesLike, as_rule_set
from editcheck.rules import model as m
from editcheck.validation.prover import Counterexample, Prover
from editcheck.validation.results import Difference, Direction, Example, Value
from editcheck.validation.run import (
    MAX_SIZE,
    check_options,
    household_sizes,
    rare_garbage_collection,
    tests_text,
)
from editcheck.validation.subproblems import Settings, Solver

_WHOLE = "\0whole part of "  # the prefix of helper fields; no declared name can start with it
_TWIN = _WHOLE + "\0"
"""The prefix of a field that holds the same cell as another, read with the other rule set's `also` codes."""


def diff(
    old: RulesLike,
    new: RulesLike,
    *,
    max_size: int = MAX_SIZE,
    solver: Solver = "auto",
    time_limit: float | None = None,
    progress: Progress = no_progress,
) -> Difference:
    """Compare two rule sets by the records that pass them.

    Rules and declared domains both count; their wording, `warn`, `assert`, `fix` and `correct` do not. A
    field that only one rule set declares is taken to have a legal value.

    Parameters
    ----------
    old, new : RuleSet or path
        The rules before and after a change, or the paths of their files.
    max_size : int, default 6
        For rules with a `group`, households of 1 to this many members are tried.
    solver : {"auto", "acs", "cdcl"}, default "auto"
        The Boolean solver: Adaptive Core Search, conflict-driven clause learning, or whichever suits
        each question.
    time_limit : float, optional
        The seconds after which all remaining questions are left undecided. By default there is no limit.
    progress : callable, optional
        Called during the work as `progress(stage, done, total)`. `total` is 0 where it is unknown.

    Returns
    -------
    Difference
        Whether the new rules are the same, stricter, looser or neither, with example records.

    Raises
    ------
    RuleError
        If a rule set cannot be read, or a rule that must be compared tests a text. Also if the two group
        by different columns, or a field is of one kind in one and of another in the other.
    EditcheckError
        If an argument is wrong.

    Examples
    --------
    >>> import editcheck
    >>> old = editcheck.parse_rules("field age: integer 0..110\\nrule adult: age >= 16")
    >>> new = editcheck.parse_rules("field age: integer 0..110\\nrule adult: age >= 18")
    >>> difference = editcheck.diff(old, new)
    >>> difference.verdict
    'stricter'
    >>> difference.to_dict()["only_old"]
    {'example': {'age': 16}, 'breaks': 'adult'}
    """
    check_options(max_size, solver, time_limit, progress)
    old = as_rule_set(old, "old")
    new = as_rule_set(new, "new")
    max_size = int(max_size)
    _check_comparable(old, new)
    settings = Settings(solver, Deadline.after(time_limit))
    undecided = False
    found: list[Direction | None] = []
    for stage, passed, failed in (("Old against new", old, new), ("New against old", new, old)):
        try:
            with rare_garbage_collection():
                found.append(_counterexample(passed, failed, max_size, settings, stage, progress))
        except Undecided:
            found.append(None)
            undecided = True
    only_old, only_new = found
    return Difference(
        old,
        new,
        "undecided" if undecided else _verdict(only_old, only_new),
        only_old,
        only_new,
        tuple(name for name in old.declared_fields if name not in new.fields),
        tuple(name for name in new.declared_fields if name not in old.fields),
        max_size if old.group or new.group else None,
    )


def _verdict(
    only_old: Direction | None, only_new: Direction | None
) -> Literal["same", "stricter", "looser", "neither"]:
    if only_old:
        return "neither" if only_new else "stricter"
    return "looser" if only_new else "same"


def _check_comparable(old: m.RuleSet, new: m.RuleSet) -> None:
    if old.group and new.group and old.group.column != new.group.column:
        raise RuleError(
            f"one rule set groups by {old.group.column} and the other by {new.group.column}: make them agree."
        )
    for name, field in old.fields.items():
        other = new.fields.get(name, field)
        kinds = {field.type.noun, other.type.noun}
        if len(kinds) > 1:
            raise RuleError(
                f"{name} is {max(kinds)} in one rule set and {min(kinds)} in the other ({field.source} and "
                f"{other.source}), so they cannot be compared. Declare it alike in both."
            )


def _counterexample(
    passed: m.RuleSet, failed: m.RuleSet, max_size: int, settings: Settings, stage: str, progress: Progress
) -> Direction | None:
    """Find a record that passes the rule set `passed` and fails the rule set `failed`, if there is one."""
    fields = {**failed.fields, **passed.fields}
    rules = list(passed.rules)
    claims: list[tuple[m.Rule, str | None]] = []  # each with the field whose declaration it states, if any
    twins = {}
    for name, theirs in failed.fields.items():
        ours = fields[name]
        if more := tuple(sorted(set(theirs.categories) - set(ours.categories))):
            fields[name] = replace(ours, categories=ours.categories + more)
            rules.append(m.Rule(_domain_label(name), "edit", _any_of(ours, more)))
        if set(ours.also) != set(theirs.also):
            twins[name] = _TWIN + name
            if not theirs.previous_of:
                claims += [(claim, name) for claim in _word_claims(ours, theirs)]
            ours = _twin(ours, theirs, fields, rules)
        if name in passed.fields and not theirs.previous_of:
            claims += [(claim, name) for claim in _domain_claims(ours, theirs, fields, rules)]
    shared = {(rule.requirement, rule.members) for rule in passed.rules}
    for rule in failed.rules:
        claim = replace(rule, condition=_renamed(rule.condition, twins)) if twins else rule
        if (claim.requirement, claim.members) not in shared:
            claims.append((claim, None))
    both = m.RuleSet(fields, tuple(rules), group=passed.group or failed.group)
    if not claims:
        return None
    prover = Prover(both, household_sizes(both, max_size), settings)
    for compiled in prover.by_size:
        compiled.expect(claim for claim, _ in claims)
    for done, (claim, field) in enumerate(claims, 1):
        if isinstance(counterexample := prover.refute(claim), Counterexample):
            if tests_text(claim, both):  # there may be no text that does what the example needs
                raise RuleError(
                    f"{claim.name} tests a text, and the other rule set has no statement just like it. Such "
                    "tests cannot be compared. Make them alike in a copy of the rules, and compare the rest."
                )
            return Direction(_without_helpers(counterexample.example()), claim.name, field)
        progress(stage, done, len(claims))
    return None


def _twin(ours: m.Field, theirs: m.Field, fields: dict[str, m.Field], rules: list[m.Rule]) -> m.Field:
    """Add a helper field with their codes, and the rules that tie it to ours.

    What is a code in one rule set may be an amount in the other, and each set's rules must read it their way.
    """
    low, high = ours.type.bounds
    twin = replace(
        ours,
        name=_TWIN + ours.name,
        low=None if low is None else min([low, *ours.type.also_numbers]),
        high=None if high is None else max([high, *ours.type.also_numbers]),
        also=theirs.also,
        missing=(),
        previous_of="",
    )
    fields[twin.name] = twin
    a = m.Ref(ours.name)
    b = m.Ref(twin.name)
    ties: list[m.Condition] = [m.Iff(m.IsBlank(a), m.IsBlank(b)), m.Or((m.IsBlank(a), m.Compare(a, "=", b)))]
    ties += [m.Iff(m.OneOf(a, (code,)), m.OneOf(b, (code,))) for code in (*ours.also, *theirs.also)]
    rules.append(m.Rule(twin.name, "rule", m.And(tuple(ties))))
    return twin


def _word_claims(ours: m.Field, theirs: m.Field) -> Iterator[m.Rule]:
    """A code that is a word is no amount either, so it is legal only where it is declared."""
    for code in ours.also:
        if ours.type.code_number(code) is None and code not in theirs.also:
            yield m.Rule(_domain_label(ours.name), "edit", m.OneOf(m.Ref(ours.name), (code,)))


def _renamed(node: m.Node, names: Mapping[str, str]) -> Any:
    if isinstance(node, m.Ref):
        return replace(node, field=names.get(node.field, node.field))
    return m.map_children(node, lambda child: _renamed(child, names))


def _any_of(field: m.Field, categories: tuple[str, ...]) -> m.Condition:
    ref = m.Ref(field.name)
    if field.is_category:
        return m.OneOf(ref, categories)
    return m.Or(tuple(m.Has(ref, answer) for answer in categories))


def _domain_label(field: str) -> str:
    """The name under which a field's declaration is shown where a rule's name would stand."""
    return f"field:{field}"


def _domain_claims(
    ours: m.Field, theirs: m.Field, fields: dict[str, m.Field], rules: list[m.Rule]
) -> Iterator[m.Rule]:
    """The rules that a value legal under `ours` must also satisfy to be legal under `theirs`.

    To test whether a real number is whole, this adds a helper field for its floor to `fields`, and the rule
    that defines it to `rules`.
    """
    ref = m.Ref(ours.name)
    name = _domain_label(theirs.name)
    errors: list[m.Condition] = [m.IsBlank(ref)] if ours.optional and not theirs.optional else []
    if lacking := tuple(sorted(set(ours.categories) - set(theirs.categories))):
        errors.append(_any_of(ours, lacking))
    errors += [m.Compare(ref, "=", m.Number(code)) for code in theirs.missing_numbers]
    if theirs.pattern and theirs.pattern != ours.pattern:
        errors.append(m.And((m.Not(m.IsBlank(ref)), m.Not(m.Matches(ref, theirs.pattern)))))
    if theirs.low is not None and theirs.low != ours.low:
        errors.append(m.Compare(ref, "<", m.Number(theirs.low)))
    if theirs.high is not None and theirs.high != ours.high:
        errors.append(m.Compare(ref, ">", m.Number(theirs.high)))
    if (ours.kind, theirs.kind) == ("real", "integer"):
        whole = m.Ref(_WHOLE + ours.name)
        fields[whole.field] = m.Field(whole.field, "integer", per_group=ours.per_group)
        beyond = m.Compare(ref, ">=", m.Total((whole, m.Number(Fraction(1)))))
        rules.append(m.Rule(whole.field, "edit", m.Or((m.Compare(ref, "<", whole), beyond))))
        errors.append(m.Compare(ref, ">", whole))
    yield from (m.Rule(name, "edit", error) for error in errors)
    if theirs.per_group and not ours.per_group:
        a = m.Ref(ours.name, "a")
        b = m.Ref(ours.name, "b")
        same: m.Condition = m.Compare(a, "=", b) if ours.numeric else m.Same(a, b)
        if ours.also:
            same = m.And((same, *(m.Iff(m.OneOf(a, (code,)), m.OneOf(b, (code,))) for code in ours.also)))
        if ours.type.has_several_answers:
            same = m.And(tuple(m.Iff(m.Has(a, answer), m.Has(b, answer)) for answer in ours.categories))
        yield m.Rule(name, "rule", m.Or((same, m.And((m.IsBlank(a), m.IsBlank(b))))), members=("a", "b"))


def _without_helpers(example: Example) -> Example:
    """The example without the helper fields."""

    def shown(row: Mapping[str, Value]) -> dict[str, Value]:
        return {name: value for name, value in row.items() if not name.startswith(_WHOLE)}

    return tuple(map(shown, example)) if isinstance(example, tuple) else shown(example)
