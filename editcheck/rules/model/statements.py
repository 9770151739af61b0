"""Statements, and the rule set that they make up."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, get_args

from editcheck.base.words import counted
from editcheck.fields.declaration import NOWHERE, Source
from editcheck.fields.field import Field
from editcheck.rules.model.nodes import Condition, Expression, Not, Ref, Statistic, walk

CorrectionKind = Literal["units", "swaps", "signs", "rounding"]
CORRECTION_KINDS: tuple[CorrectionKind, ...] = get_args(CorrectionKind)
"""The kinds that `correct all` stands for."""

_NAMES_SHOWN = 6
"""How many names of each kind the summary of a rule set lists."""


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
        keys = [name for statistic in self.statistics for name in statistic.by]
        return tuple(dict.fromkeys([*([self.group.column] if self.group else []), *keys]))

    @cached_property
    def statistics(self) -> tuple[Statistic, ...]:
        """The figures of the whole file that statements read, each once."""
        parts = (part for own in self.statements[len(self.rules) :] for part in parts_of(own))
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
            "asserts": [own.name for own in self.asserts],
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


def parts_of(statement: Rule | Fix) -> Iterator[Condition | Expression]:
    """The condition of a statement and, for a fix, its target and any value that is calculated."""
    yield statement.condition
    if isinstance(statement, Fix):
        yield statement.target
        if not isinstance(statement.value, str | None):
            yield statement.value
