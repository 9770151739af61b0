"""The rule model: a rule set as immutable syntax trees, with names resolved and `for` expanded.

The nodes of conditions and expressions come first, then the functions that walk them, then the statements.
A function that treats each kind of node in its own way is a `match` that ends in `assert_never`, so that mypy
names it when a node is added.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, assert_never, get_args

from editcheck.base.words import counted
from editcheck.fields.declaration import NOWHERE
from editcheck.fields.declaration import Source as Source
from editcheck.fields.field import Field as Field
from editcheck.fields.field import previous_name as previous_name

_NAMES_SHOWN = 6
"""How many names of each kind the summary of a rule set lists."""

Operator = Literal["=", "<", "<=", ">", ">="]
Function = Literal[
    "round", "floor", "length", "count",
    "year", "month", "day", "time_of_day", "years_between", "days_between", "minutes_between",
    "slot", "in_days", "its_day",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Ref:
    """A reference to a field. In a household rule, `member` is the variable `p` in `p.age`."""

    field: str
    member: str | None = None


@dataclass(frozen=True, slots=True)
class Number:
    value: Fraction
    is_date: bool = False  # it was written as a date, and is that date's number of days
    has_clock: bool = False  # it was written as a time, after a date or alone, and is in days too


@dataclass(frozen=True, slots=True)
class Total:
    """A sum; a term that is subtracted is a `Negative`. Flat, so that long sums do not nest."""

    terms: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Negative:
    term: Expression


@dataclass(frozen=True, slots=True)
class Product:
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True)
class Ratio:
    top: Expression
    bottom: Expression


@dataclass(frozen=True, slots=True)
class Call:
    """A function that splits into linear cases.

    A `min` or `max` over a household has a guard for each argument, and leaves out those whose guard is
    false. It has no value if all are.
    """

    function: Literal["abs", "min", "max"]
    arguments: tuple[Expression, ...]
    guards: tuple[Condition, ...] = ()


@dataclass(frozen=True, slots=True)
class Apply:
    """Any other function.

    `round` may have the number of decimals as a second argument. `length` takes a text field, and `count` a
    `multiple` one. `slot` is not in the language: the functions of dates are rewritten with it.

    Two more are put in by the parser, and not printed. `in_days` stands around a field that is encoded in
    seconds, and `its_day` around a datetime that is set against a date.
    """

    function: Function
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Count:
    """`count(a, b, ...)`: how many of the conditions hold."""

    conditions: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class Choice:
    """`(if condition then first else second)`. A blank matters only in the amount that is chosen."""

    condition: Condition
    first: Expression
    second: Expression


@dataclass(frozen=True, slots=True)
class ZeroIfBlank:
    ref: Ref


@dataclass(frozen=True, slots=True)
class GroupCount:
    """`count(member in household: condition)`."""

    member: str
    condition: Condition


@dataclass(frozen=True, slots=True)
class GroupSum:
    """`sum(member in household where condition: term)`."""

    member: str
    term: Expression
    where: Condition | None = None


@dataclass(frozen=True, slots=True)
class GroupExtreme:
    """`max(member in household where condition: term)`, or `min`. A member with a blank is left out."""

    function: Literal["min", "max"]
    member: str
    term: Expression
    where: Condition | None = None


@dataclass(frozen=True, slots=True)
class Statistic:
    """A figure of the whole file, or of the records that agree with this one in the columns `by`.

    `copies` is not in the language: `unique(a, b)` says that the copies by a and b are at most 1. The term
    and the filter read other records, so they are not among the node's `children`.
    """

    function: Literal["total", "mean", "median", "records", "copies"]
    term: Expression | None = None
    by: tuple[str, ...] = ()  # fields, or columns that no field declares
    where: Condition | None = None
    member: int = 0  # once the rules are written out for a household: whose row gives the `by` columns


@dataclass(frozen=True, slots=True)
class Truth:
    """An indicator: 1 where the condition holds, else 0. Household counts are expanded to sums of these."""

    condition: Condition


@dataclass(frozen=True, slots=True)
class OneOf:
    """A categorical field has one of these categories; false when it is blank.

    The categories are spelt as in the field's domain. Only a `fix` can name one outside the domain. For a
    text field, they are any texts. For a numeric field, this is the test for its `also` codes: at least one
    of the texts is a code, and any others are values as a rule spells them.
    """

    ref: Ref
    categories: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Same:
    """Two categorical fields have the same category; false when either is blank."""

    left: Ref
    right: Ref


@dataclass(frozen=True, slots=True)
class Has:
    """A `multiple` field has this answer, and perhaps others."""

    ref: Ref
    answer: str


@dataclass(frozen=True, slots=True)
class Matches:
    """The whole cell of a text field matches a regular expression; false when it is blank."""

    ref: Ref
    pattern: str


@dataclass(frozen=True)
class CodeTable:
    """The distinct rows of some columns of a table. A cell is a category, a number, or None for blank."""

    file: str  # as written
    columns: tuple[str, ...]
    rows: tuple[tuple[str | Fraction | None, ...], ...]

    def __hash__(self) -> int:
        return hash((self.columns, len(self.rows)))  # hashing every row would slow each use of the rule

    @cached_property
    def by_column(self) -> tuple[tuple[str | Fraction | None, ...], ...]:
        return tuple(zip(*self.rows, strict=True))


@dataclass(frozen=True, slots=True)
class InTable:
    """The fields together have the values of some row of a table."""

    refs: tuple[Ref, ...]
    table: CodeTable


@dataclass(frozen=True, slots=True)
class IsBlank:
    ref: Ref


@dataclass(frozen=True, slots=True)
class Compare:
    """A numeric comparison.

    `!=` is represented as `Not` of `=`, a chain or range as an `And` of comparisons, and `x in {1, 3}` as
    an `Or`.
    """

    left: Expression
    operator: Operator
    right: Expression


@dataclass(frozen=True, slots=True)
class Not:
    part: Condition


@dataclass(frozen=True, slots=True)
class And:
    """True when it has no parts."""

    parts: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class Or:
    """False when it has no parts."""

    parts: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class If:
    """`if premise then consequence [else otherwise]`, and `premise => consequence`."""

    premise: Condition
    consequence: Condition
    otherwise: Condition | None = None


@dataclass(frozen=True, slots=True)
class Iff:
    left: Condition
    right: Condition


OverMembers = GroupCount | GroupSum | GroupExtreme
Arithmetic = Number | Total | Negative | Product | Ratio | Call | Apply | Choice
Expression = Ref | Arithmetic | ZeroIfBlank | Count | Truth | OverMembers | Statistic
Atom = OneOf | Same | Has | Matches | InTable | IsBlank | Compare
Condition = Atom | Not | And | Or | If | Iff
Node = Condition | Expression


def children(node: Node) -> tuple[Node, ...]:
    """The nodes directly below this one."""
    match node:
        case Ref() | Number() | Statistic():
            return ()
        case OneOf(ref) | IsBlank(ref) | ZeroIfBlank(ref) | Has(ref) | Matches(ref):
            return (ref,)
        case And(parts) | Or(parts) | Count(parts):
            return parts
        case Total(terms) | Apply(_, terms):
            return terms
        case Call(_, terms, guards):
            return (*terms, *guards)
        case InTable(refs):
            return refs
        case Choice(condition, first, second):
            return (condition, first, second)
        case GroupSum() | GroupExtreme():
            return (node.term,) if node.where is None else (node.where, node.term)
        case Not(part) | Truth(part) | GroupCount(_, part):
            return (part,)
        case Negative(term):
            return (term,)
        case Compare() | Same() | Iff() | Product():
            return (node.left, node.right)
        case Ratio(top, bottom):
            return (top, bottom)
        case If(premise, consequence, otherwise):
            return (premise, consequence) if otherwise is None else (premise, consequence, otherwise)
        case _:
            assert_never(node)


def map_children(node: Node, change: Callable[[Any], Node]) -> Any:
    """A copy of the node in which `change` has replaced each of its `children`.

    `change` must give a condition for a condition, an expression for an expression, and a `Ref` wherever the
    node can hold nothing else. The result is then of the node's own class.
    """
    changed: tuple[Any, ...] = tuple(map(change, children(node)))
    match node:
        case Ref() | Number() | Statistic():
            return node
        case OneOf() | Has() | Matches() | IsBlank() | ZeroIfBlank():
            return replace(node, ref=changed[0])
        case And() | Or() | Count() | Total():
            return type(node)(changed)
        case Compare() | Same():
            return replace(node, left=changed[0], right=changed[1])
        case Not() | If() | Iff() | Truth() | Negative() | Product() | Ratio() | Choice():
            return type(node)(*changed)
        case Apply():
            return Apply(node.function, changed)
        case Call():
            count = len(node.arguments)
            return Call(node.function, changed[:count], changed[count:])
        case InTable():
            return InTable(changed, node.table)
        case GroupCount():
            return GroupCount(node.member, changed[0])
        case GroupSum() | GroupExtreme():
            return replace(node, term=changed[-1], where=None if node.where is None else changed[0])
        case _:
            assert_never(node)


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, in reading order."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        yield node
        waiting.extend(reversed(children(node)))


def reads(node: Node) -> tuple[str, ...]:
    """The names of the fields that the node mentions, each once, in reading order."""
    return tuple(dict.fromkeys(part.field for part in walk(node) if isinstance(part, Ref)))


def dates_in(node: Expression, is_date: Callable[[str], bool]) -> int:
    """The dates that an expression adds, less those that it subtracts: 1 for a date, and 0 for a number.

    `is_date` tells by its name whether a field is a date.
    """
    match node:
        case Ref(field):
            return int(is_date(field))
        case Number():
            return int(node.is_date)
        case Total(terms):
            return sum(dates_in(term, is_date) for term in terms)
        case Negative(term):
            return -dates_in(term, is_date)
        case Call(_, arguments) | Apply("in_days" | "its_day", arguments):
            return dates_in(arguments[0], is_date) if arguments else 0
        case Choice(_, term) | GroupExtreme(_, _, term):
            return dates_in(term, is_date)
        case Statistic(function, averaged):
            is_average = function in ("mean", "median")
            return dates_in(averaged, is_date) if is_average and averaged is not None else 0
        case Product() | Ratio() | Apply() | ZeroIfBlank() | Count() | Truth() | GroupCount() | GroupSum():
            return 0
        case _:
            assert_never(node)


CorrectionKind = Literal["units", "swaps", "signs", "rounding", "habits"]
CORRECTION_KINDS: tuple[CorrectionKind, ...] = get_args(CorrectionKind)
"""The kinds that `correct all` stands for."""


@dataclass(frozen=True, slots=True)
class Rule:
    """An `edit`, `rule`, `warn` or `assert`, with its condition as written."""

    name: str  # "young_parent[child1]"
    kind: Literal["edit", "rule", "warn", "assert"]
    condition: Condition
    family: str = ""  # the name before `for` was expanded, "young_parent"
    members: tuple[str, ...] = ()  # the variables of `for a, b in household`
    description: str = ""
    source: Source = NOWHERE

    @property
    def requirement(self) -> Condition:
        """The condition that a record must satisfy to pass. For an `edit` or `warn`, that is the negation."""
        return self.condition if self.kind in ("rule", "assert") else Not(self.condition)


@dataclass(frozen=True, slots=True)
class Fix:
    """A deterministic correction: `fix name: if condition then target := value`."""

    name: str
    condition: Condition
    target: Ref
    value: Expression | str | None  # a str is a cell as typed, None is blank; a Ref may be categorical
    family: str = ""
    members: tuple[str, ...] = ()
    description: str = ""
    source: Source = NOWHERE


@dataclass(frozen=True, slots=True)
class Correction:
    """One kind of systematic error that a `correct` statement asks to have undone."""

    kind: CorrectionKind
    fields: tuple[str, ...] = ()  # those after `in`; empty if they are to be learnt from the data
    factors: tuple[Fraction, ...] = ()  # of units, each above 1; empty for the usual ones
    within: Fraction | None = None  # of rounding: the most by which a balance may be missed
    source: Source = NOWHERE


@dataclass(frozen=True, slots=True)
class Group:
    """`group household by hh_id`."""

    name: str
    column: str


@dataclass(frozen=True, repr=False)
class RuleSet:
    """The fields and rules of a rule file, as `read_rules` and `parse_rules` return them.

    A rule set is immutable. Included files have been read, each `for` over a list has been expanded
    into one rule for each member, and everything is in the order of the file.

    Attributes
    ----------
    fields : mapping of str to Field
        The declared fields by name, each with its domain and its reliability weight. After them comes
        a fixed, optional field for each `previous(f)` that a statement reads.
    declared_fields : mapping of str to Field
        The fields without those for `previous(f)`.
    rules : tuple of Rule
        The `edit` and `rule` statements. A record that breaks one of them fails.
    warns : tuple of Rule
        The `warn` statements (soft edits). They are reported, but never fail a record.
    fixes : tuple of Fix
        The `fix` statements: deterministic corrections that are applied before error localisation.
    group : Group or None
        The `group` statement, which names the column that identifies a household.
    files : tuple of str
        The file that was read, followed by the files that it includes.
    notices : tuple of str
        Warnings about statements that are legal, but probably not what the author meant.
    roles : mapping of str to tuple of str
        The members of each `roles` list, as they are written in the file.
    corrections : tuple of Correction
        The kinds of systematic error that the `correct` statements ask to have undone.
    asserts : tuple of Rule
        The `assert` statements: checks on the whole file. `check` lists the rows that break them, but
        nothing is changed for them.
    tables : tuple of str
        The files of the tables of codes that were read.
    figures : mapping
        Empty until a job has read the data. It then holds the totals, means and so on that statements read.

    Examples
    --------
    >>> import editcheck
    >>> rules = editcheck.parse_rules('''
    ... field age: integer 0..120
    ... field marital: {single, married}
    ... edit child_married: age < 15 and marital = married
    ... ''')
    >>> rules
    RuleSet with 2 fields and 1 rule
      fields: age, marital
      rules: child_married
    >>> rules.fields["marital"].categories
    ('single', 'married')
    """

    fields: Mapping[str, Field]
    rules: tuple[Rule, ...] = ()
    warns: tuple[Rule, ...] = ()
    fixes: tuple[Fix, ...] = ()
    group: Group | None = None
    files: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    roles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    corrections: tuple[Correction, ...] = ()
    asserts: tuple[Rule, ...] = ()
    tables: tuple[str, ...] = ()
    figures: Mapping[Statistic, Any] = field(default_factory=dict, compare=False)

    @property
    def statements(self) -> tuple[Rule | Fix, ...]:
        """The rules, asserts, warns and fixes."""
        return (*self.rules, *self.asserts, *self.warns, *self.fixes)

    @property
    def key_columns(self) -> tuple[str, ...]:
        """The household's id, and the columns that `by` and `unique` name. They need not be fields."""
        household = [self.group.column] if self.group else []
        keys = [name for statistic in self.statistics for name in statistic.by]
        return tuple(dict.fromkeys(household + keys))

    @cached_property
    def statistics(self) -> tuple[Statistic, ...]:
        """The figures of the whole file that statements read, each once."""
        parts = (part for statement in self.statements[len(self.rules) :] for part in parts_of(statement))
        nodes = (node for part in parts for node in walk(part))
        return tuple(dict.fromkeys(node for node in nodes if isinstance(node, Statistic)))

    @property
    def declared_fields(self) -> Mapping[str, Field]:
        """The fields that `field` statements declare, without those for `previous(f)`."""
        return {name: field for name, field in self.fields.items() if not field.previous_of}

    def __repr__(self) -> str:
        declared = list(self.declared_fields)
        sections: dict[str, list[str]] = {
            "fields": declared,
            "rules": [rule.name for rule in self.rules],
            "asserts": [check.name for check in self.asserts],
            "warns": [warn.name for warn in self.warns],
            "fixes": [fix.name for fix in self.fixes],
            "corrections": list(dict.fromkeys(correction.kind for correction in self.corrections)),
        }
        lines = [f"RuleSet with {counted(len(declared), 'field')} and {counted(len(self.rules), 'rule')}"]
        for title, names in sections.items():
            if names:
                more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
                lines.append(f"  {title}: {', '.join(names[:_NAMES_SHOWN])}{more}")
        if self.group:
            lines.append(f"  group: {self.group.name} by {self.group.column}")
        if self.notices:
            lines.append(f"  {counted(len(self.notices), 'notice')}: see .notices")
        return "\n".join(lines)


def parts_of(statement: Rule | Fix) -> Iterator[Node]:
    """The condition of a statement and, for a fix, its target and any value that is calculated."""
    yield statement.condition
    if isinstance(statement, Fix):
        yield statement.target
        if not isinstance(statement.value, str | None):
            yield statement.value


def previous_field(field: Field) -> Field:
    """The field for `previous(field)`. It is never changed, and is blank for a unit that is new.

    It is an ordinary field of the rule set, so checking and error localisation need no special case for it.
    """
    return replace(
        field,
        name=previous_name(field.name),
        optional=True,
        fixed=True,
        weight=Fraction(1),
        description="",
        previous_of=field.name,
    )


def with_previous(rules: RuleSet, conditions: Iterable[Condition]) -> RuleSet:
    """The rule set, with a field for each `previous(f)` that only these further conditions read."""
    missing = {name for condition in conditions for name in reads(condition)} - rules.fields.keys()
    if not missing:
        return rules
    added = [previous_field(field) for name, field in rules.fields.items() if previous_name(name) in missing]
    return replace(rules, fields={**rules.fields, **{field.name: field for field in added}})
