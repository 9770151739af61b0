"""Puts what the search has found into the rule language, with a name and a description."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from editcheck.discovery.suggesting.balances import Balance
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.rounding import number_text
from editcheck.discovery.suggesting.sample import MAX_DECIMALS, Variable
from editcheck.rules.printer import name_text


class Family(Enum):
    """The sections of the rule file, in their order. Of rules that imply each other, the earlier is kept."""

    BALANCES = "Balances"
    PRODUCTS = "Products"
    HOUSEHOLDS = "Households"
    CODES = "Codes that determine others"
    SKIPS = "Skip patterns"
    MATCHES = "Answers that go together"
    COMBINATIONS = "Combinations that do not occur"
    RANGES = "Ranges"
    ORDER = "Order"
    RATIOS = "Ratios"


class Verdict(NamedTuple):
    """What the data say about a rule."""

    supporting: np.ndarray  # by row: the rule applies, and holds
    hard: bool  # its exceptions are errors; otherwise it becomes a warning


@dataclass(eq=False)
class Candidate:
    """A rule that the data suggest, in the rule language."""

    family: Family
    stem: str  # of its name, which gets a number if it is taken
    variables: Sequence[Variable]  # first the one that it is about
    requirement: str
    description: str  # says what holds
    supporting: np.ndarray
    hard: bool
    error: str = ""  # the negation of the requirement, if there is a plainer one than `not (...)`
    as_edit: bool = False  # it is easier to read as the error
    prefix: str = ""  # such as `for a, b in household: `
    routing: str = ""  # of a skip pattern, in words: when the question is asked or skipped

    def __post_init__(self) -> None:
        self.stem = re.sub(r"\W+", "_", self.stem).strip("_")
        self.name = self.stem

    @property
    def subject(self) -> str:
        return self.variables[0].name

    @property
    def kind(self) -> str:
        if not self.hard:
            return "warn"
        return "edit" if self.as_edit else "rule"

    @property
    def condition(self) -> str:
        if self.kind == "rule":
            return self.requirement
        return self.error or f"not ({self.requirement})"

    @property
    def statement(self) -> str:
        return f"{self.prefix}{self.kind} {name_text(self.name)}: {self.condition}"


class Slack(NamedTuple):
    """An allowance for rounding: a constant, and perhaps so much for each unit of a factor."""

    constant: float
    per_unit: float = 0.0
    factor: Variable | None = None


class Aggregate(NamedTuple):
    """The number of a household's members, or of those in a `role`, or their sum of a variable."""

    role: State | None = None
    summed: Variable | None = None


def balance_rule(balance: Balance) -> Candidate:
    """Call this once it is settled which fields are optional."""
    first, *others = balance.terms
    others.sort(key=lambda term: term.position)
    terms = [first, *others]
    signs = np.array([balance.signs[balance.terms.index(term)] for term in terms])
    zeros = [term for term in terms if term in balance.blank_is_zero and term.field.optional]
    texts = [f"zero_if_blank({term.text})" if term in zeros else term.text for term in terms]
    labels = [term.label for term in terms]
    parts = _sum_text(texts[1:], -signs[1:])
    parts_words = _sum_words(labels[1:], -signs[1:])
    centre = number_text((balance.low + balance.high) / 2)
    slack = number_text(round((balance.high - balance.low) / 2, MAX_DECIMALS + 1))
    low = number_text(balance.low)
    high = number_text(balance.high)
    if balance.at_least:
        requirement = f"{texts[0]} {'>=' if balance.at_least > 0 else '<='} {parts}"
        description = f"{first.label} is {'at least' if balance.at_least > 0 else 'at most'} {parts_words}"
    elif centre == "0":
        requirement = f"{texts[0]} = {parts}" if low == high else f"abs({parts} - {texts[0]}) <= {slack}"
        description = f"{first.label} is {parts_words}{'' if low == high else ', but for rounding'}"
    else:
        order = np.argsort([term.position for term in terms])
        total = _sum_text([texts[i] for i in order], signs[order])
        description = f"{_sum_words([labels[i] for i in order], signs[order])} is "
        if low == high:
            requirement = f"{total} = {low}"
            description += low
        elif centre.isdigit():
            requirement = f"abs({total} - {centre}) <= {slack}"
            description += f"{centre}, but for rounding"
        else:
            requirement = f"{total} in {low}..{high}"
            description += f"from {low} to {high}"
    requirement = _if_filled(requirement, [term for term in terms if term not in zeros])
    is_sum = len(others) > 1 and (signs[1:] < 0).all()
    name = f"{first.name}_{'sum' if is_sum else 'balance'}"
    return Candidate(Family.BALANCES, name, terms, requirement, description, balance.holds, balance.hard)


def product_rule(
    result: Variable, factors: Sequence[Variable], constant: float, slack: Slack, verdict: Verdict
) -> Candidate:
    factors = sorted(factors, key=lambda factor: factor.position)
    scale = [] if constant == 1 else [number_text(constant)]
    formula = " * ".join(scale + [factor.text for factor in factors])
    requirement = f"{result.text} = {formula}"
    description = f"{result.label} is {' times '.join(scale + [factor.label for factor in factors])}"
    if slack.constant:
        requirement = f"abs({result.text} - {formula}) <= {number_text(slack.constant)}"
        description += ", but for rounding"
    if slack.factor:
        size = slack.factor.text if slack.factor.numbers.min() >= 0 else f"abs({slack.factor.text})"
        requirement += f" + {number_text(slack.per_unit)} * {size}"
    variables = [result, *factors]
    requirement = _if_filled(requirement, variables)
    return Candidate(Family.PRODUCTS, f"{result.name}_product", variables, requirement, description, *verdict)


def shared_rule(variable: Variable, household: str) -> Candidate:
    same = f"a.{variable.text} = b.{variable.text}"
    description = f"{variable.label} is the same for all members"
    name = f"{variable.name}_shared"
    candidate = Candidate(Family.HOUSEHOLDS, name, [variable], same, description, variable.known, True)
    candidate.prefix = f"for a, b in {household}: "
    return candidate


def total_rule(total: Variable, of: Aggregate, member: str, household: str, verdict: Verdict) -> Candidate:
    if of.summed:
        text = f"sum({member} in {household}: {member}.{of.summed.text})"
        words = f"the sum of the members' {of.summed.label}"
    elif of.role:
        text = f"count({member} in {household}: {member}.{of.role.closed_text})"
        words = f"the number of members with {of.role.words}"
    else:
        text = f"count({member} in {household})"
        words = "the number of members"
    requirement = _if_filled(f"{total.text} = {text}", [total])
    name = f"{total.name}_{'sum' if of.summed else 'count'}"
    variables = [total, of.summed] if of.summed else [total]
    return Candidate(Family.HOUSEHOLDS, name, variables, requirement, f"{total.label} is {words}", *verdict)


def role_rule(role: State, operator: str, member: str, household: str, verdict: Verdict) -> Candidate:
    """The `operator` is "=" for exactly one member in the role, and "<=" for at most one."""
    value = role.factor.values[role.levels.argmax()]
    name = f"one_{value}" if value.isalpha() else f"one_{role.variable.name}_{value}"
    requirement = f"count({member} in {household}: {member}.{role.closed_text}) {operator} 1"
    description = f"{'Exactly' if operator == '=' else 'At most'} one member has {role.words}"
    return Candidate(Family.HOUSEHOLDS, name, [role.variable], requirement, description, *verdict)


def dependency_rule(cases: Sequence[tuple[State, State]], verdict: Verdict) -> Candidate:
    """Each of the `cases` has some codes, and the one value that they determine."""
    code = cases[0][0].variable
    target = cases[0][1].variable
    or_blank = f" or {target.text} is blank" if target.field.optional else ""
    clauses = [f"(if {codes.closed_text} then {value.closed_text}{or_blank})" for codes, value in cases]
    name = f"{target.name}_of_{code.name}"
    description = f"{code.label} determines {target.label}"
    return Candidate(Family.CODES, name, [target, code], "\n and ".join(clauses), description, *verdict)


def equivalence_rule(premise: State, consequence: State, verdict: Verdict) -> Candidate:
    subject = consequence.variable
    is_skip = consequence.is_about_blank
    return Candidate(
        Family.SKIPS if is_skip else Family.MATCHES,
        f"{subject.name}_{'asked' if is_skip else 'matches'}",
        [subject, premise.variable],
        f"{premise.text} <=> {consequence.text}",
        f"{consequence.words} when {premise.words}, and only then",
        *verdict,
        routing=f"{premise.words}, and only then" if is_skip else "",
    )


def implication_rule(premise: State, consequence: State, verdict: Verdict) -> Candidate:
    subject = consequence.variable
    forbidden = consequence.opposite
    is_skip = consequence.is_about_blank
    ending = f"by_{premise.variable.name}"
    if is_skip:
        ending = "asked" if consequence.is_presence else "skipped"
    return Candidate(
        Family.SKIPS if is_skip else Family.COMBINATIONS,
        f"{subject.name}_{ending}",
        [subject, premise.variable],
        f"if {premise.text} then {consequence.text}",
        f"{consequence.words} when {premise.words}",
        *verdict,
        error=f"{premise.text} and {forbidden.text}",
        as_edit=not consequence.is_about_absence and forbidden.levels.sum() < consequence.levels.sum(),
        routing=premise.words if is_skip else "",
    )


def block_rule(skips: Sequence[Candidate], placeholder: str) -> Candidate:
    """One statement for skip patterns that differ only in their question, for which `placeholder` stands."""
    first = skips[0]
    routing = first.variables[1]
    start, _, end = first.requirement.rpartition(f"{first.variables[0].text} is ")
    questions = ", ".join(skip.variables[0].text for skip in skips)
    is_asked = end == "not blank"
    return replace(
        first,
        stem=f"{'asked' if is_asked else 'skipped'}_after_{routing.name}",
        variables=[routing],
        requirement=f"{start}{placeholder} is {end}",
        description=f"{'Answered' if is_asked else 'Skipped'} when {first.routing}",
        prefix=f"for {placeholder} in {{{questions}}}: ",
    )


def answered_rule(question: Variable, conditions: Sequence[State], verdict: Verdict) -> Candidate:
    """The question is answered where all the conditions hold."""
    requirement = f"if {' and '.join(state.text for state in conditions)} then {question.text} is not blank"
    description = f"{question.label} is not blank when {' and '.join(state.words for state in conditions)}"
    variables = [question, *(state.variable for state in conditions)]
    return Candidate(Family.SKIPS, f"{question.name}_asked", variables, requirement, description, *verdict)


def bound_rule(variable: Variable, bound: float, verdict: Verdict, *, is_upper: bool) -> Candidate:
    limit = number_text(bound)
    return Candidate(
        Family.RANGES,
        f"{variable.name}_{'high' if is_upper else 'low'}",
        [variable],
        f"{variable.text} {'<=' if is_upper else '>='} {limit}",
        f"{variable.label} is {'at most' if is_upper else 'at least'} {limit}",
        *verdict,
        error=f"{variable.text} {'>' if is_upper else '<'} {limit}",
        as_edit=True,
    )


def order_rule(smaller: Variable, larger: Variable, verdict: Verdict) -> Candidate:
    is_amount = smaller.field.is_amount
    return Candidate(
        Family.ORDER,
        f"{smaller.name}_{'within' if is_amount else 'before'}_{larger.name}",
        [smaller, larger],
        f"{smaller.text} <= {larger.text}",
        f"{smaller.label} is {'at most' if is_amount else 'not after'} {larger.label}",
        *verdict,
        error=f"{smaller.text} > {larger.text}",
        as_edit=smaller.field.optional or larger.field.optional,  # a blank would fail the requirement
    )


def ratio_rule(
    pair: tuple[Variable, Variable],
    bounds: tuple[float, float],
    among: State | None,
    positive: Sequence[Variable],
    verdict: Verdict,
) -> Candidate:
    """The rule applies to the rows `among`, and only where the variables in `positive` are above zero."""
    top, bottom = pair
    low, high = map(number_text, bounds)
    guards = [among.text] if among else []
    guards += [f"{variable.text} > 0" for variable in positive]
    requirement = f"{top.text} / {bottom.text} in {low}..{high}"
    description = f"{top.label} is {low} to {high} times {bottom.label}"
    return Candidate(
        Family.RATIOS,
        f"{top.name}_per_{bottom.name}",
        pair,
        f"if {' and '.join(guards)} then {requirement}" if guards else requirement,
        f"{description} when {among.words}" if among else description,
        *verdict,
        error=" and ".join([*guards, f"{top.text} / {bottom.text} not in {low}..{high}"]),
    )


def _if_filled(requirement: str, variables: Iterable[Variable]) -> str:
    asked = [f"{variable.text} is not blank" for variable in variables if variable.field.optional]
    return f"if {' and '.join(asked)} then {requirement}" if asked else requirement


def _sum_text(words: list[str], signs: np.ndarray, plus: str = "+", minus: str = "-") -> str:
    added = [word for word, sign in zip(words, signs, strict=True) if sign > 0]
    subtracted = [word for word, sign in zip(words, signs, strict=True) if sign < 0]
    return f" {minus} ".join([f" {plus} ".join(added) or "0", *subtracted])


def _sum_words(labels: list[str], signs: np.ndarray) -> str:
    if len(labels) > 1 and (signs > 0).all():
        return f"the sum of {', '.join(labels[:-1])} and {labels[-1]}"
    return _sum_text(labels, signs, "plus", "less")
