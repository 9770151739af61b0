"""The results of `validate` and `diff`. Rules are given by name, in file order, and numbers are exact."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from fractions import Fraction
from typing import Any, Literal

from editcheck.base.decimals import as_fraction
from editcheck.base.words import counted
from editcheck.rules.model import RuleSet

Value = str | Fraction | None
"""A category, a number or blank."""
Names = tuple[str, ...]
Example = Mapping[str, Value] | tuple[Mapping[str, Value], ...]
"""A record or, for a household, a tuple with one record for each member."""
Status = Literal["consistent", "partially_inconsistent", "inconsistent", "undecided"]


@dataclass(frozen=True)
class Impossible:
    """Declared values that no passing record has. `because` is a minimal set of rules against `example`."""

    field: str
    values: str
    example: Value
    because: Names
    also: Names = ()  # further rules needed for the rest of a range that has too many reasons to list apart
    every_size: bool = True  # False where it was proved only for the household sizes that were tried


@dataclass(frozen=True)
class Combination:
    """Values of several fields that cannot occur together, though no single rule forbids it."""

    values: Mapping[str, str]
    example: Mapping[str, Value]
    because: Names
    every_size: bool = True


@dataclass(frozen=True)
class Redundant:
    """A rule that other rules imply. `implied_by` is a minimal set of them."""

    rule: str
    implied_by: Names
    every_size: bool = True


@dataclass(frozen=True)
class Dead:
    """A rule whose premise no passing record meets."""

    rule: str
    because: Names
    every_size: bool = True


@dataclass(frozen=True)
class Conflict:
    """A minimal set of rules that no record can satisfy."""

    rules: Names


@dataclass(frozen=True)
class Size:
    """A household size that no single rule forbids, and at which no household passes."""

    size: int
    because: Names


@dataclass(frozen=True)
class Bounds:
    """The range of a field in passing records, ignoring blanks. An unbounded end is None.

    A date is given as yyyy-mm-dd.
    """

    min: Fraction | str | None
    max: Fraction | str | None
    min_attained: bool
    max_attained: bool


@dataclass(frozen=True)
class Forced:
    """A field that has the same value in all passing records."""

    field: str
    value: Value
    because: Names
    every_size: bool = True


@dataclass(frozen=True)
class Given:
    """Whether a passing record can meet a condition; None if that is undecided."""

    condition: str
    possible: bool | None
    example: Example | None
    because: Names
    every_size: bool = True


@dataclass(frozen=True)
class Proposal:
    """The effect of adding one proposed rule. `because` names the rules that imply or contradict it."""

    rule: str
    verdict: Literal["implied", "conflict", "restricts", "new", "undecided"]
    because: Names
    impossible: tuple[Impossible, ...]  # the values that it would make impossible
    every_size: bool = True


Finding = Conflict | Size | Impossible | Combination | Redundant | Dead


@dataclass(frozen=True)
class Validation:
    """The findings of `validate` on a rule set.

    Rules are given by name, in file order, and numbers are exact fractions. A finding's `because` is a
    minimal set of rules that causes it. Its `every_size` is False if it was proved only for the household
    sizes that were tried.

    Attributes
    ----------
    rules : RuleSet
        The rules that were validated, followed by any proposed rules that were tried.
    status : {"consistent", "partially_inconsistent", "inconsistent", "undecided"}
        "inconsistent" means that no record can pass. "partially_inconsistent" means that records can pass,
        but `impossible` or `sizes` has findings. "undecided" means that neither was found, but some
        questions are still open.
    conflict : tuple of str
        A minimal set of rules that no record can pass. Empty if none was found.
    conflicts : tuple of tuple of str
        `conflict` and further such sets, of which no two share a rule.
    remove : tuple of str
        A smallest set of rules whose removal resolves all conflicts.
    impossible : tuple of Impossible
        Declared values that no passing record has: `field`, `values`, `example` and `because`.
    redundant : tuple of Redundant
        Rules that the others imply: `rule` and `implied_by`.
    removable : tuple of str
        Redundant rules that can all be deleted together without changing which records pass.
    dead : tuple of Dead
        Rules whose premise no passing record meets: `rule` and `because`.
    bounds : mapping of str to Bounds
        The range of each numeric field in passing records: `min`, `max`, `min_attained`, `max_attained`.
    forced : tuple of Forced
        Fields that have the same value in all passing records: `field`, `value` and `because`.
    unread : tuple of str
        The fields that no rule reads.
    undecided : tuple of str
        The questions left open by the time limit, a solver's budget or `go_on`.
    not_covered : mapping of str to str
        The statements that were not examined, or only in part, each with the reason.
    stats : mapping of str to int
        The numbers of "fields" and "rules", and of Boolean "variables" and "clauses" in their encoding.
    combinations : tuple of Combination or None
        With `level` above 1, the values that cannot occur together: `values`, `example` and `because`.
    given : Given or None
        With `given`, whether the condition is `possible`, with an `example` record or a `because`.
    added : tuple of Proposal or None
        With `add`, the effect of each proposed rule: `rule`, `verdict`, `because` and `impossible`.
    added_conflict : tuple of str or None
        With `add`, a conflict that arises only when the proposed rules are added together.
    max_size : int or None
        The largest household size tried. This and the next three are None for rules without a `group`.
    sizes : tuple of Size or None
        The sizes at which no household passes, though no single rule forbids them: `size` and `because`.
    needs_larger : tuple of str or None
        The questions that can be answered only with a larger `max_size`.
    removable_at_every_size : tuple of str or None
        Those of `removable` that are proved removable for households of any size.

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
    >>> result
    Validation: consistent (2 fields, 2 rules)
      redundant: child
    >>> result.removable
    ('child',)
    """

    rules: RuleSet = field(repr=False, compare=False)
    status: Status
    conflict: Names
    impossible: tuple[Impossible, ...]
    redundant: tuple[Redundant, ...]
    removable: Names
    dead: tuple[Dead, ...]
    bounds: Mapping[str, Bounds]
    stats: Mapping[str, int]
    conflicts: tuple[Names, ...]
    remove: Names
    forced: tuple[Forced, ...]
    unread: Names
    undecided: tuple[str, ...]
    combinations: tuple[Combination, ...] | None = None
    given: Given | None = None
    added: tuple[Proposal, ...] | None = None
    added_conflict: Names | None = None
    max_size: int | None = None
    sizes: tuple[Size, ...] | None = None
    needs_larger: tuple[str, ...] | None = None
    removable_at_every_size: Names | None = None
    not_covered: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        size = f"{counted(self.stats['fields'], 'field')}, {counted(self.stats['rules'], 'rule')}"
        findings = {
            "conflicts": [" + ".join(names) for names in self.conflicts],
            "sizes": [str(finding.size) for finding in self.sizes or ()],
            "impossible": [f"{finding.field} ({finding.values})" for finding in self.impossible],
            "combinations": [" & ".join(finding.values) for finding in self.combinations or ()],
            "redundant": [finding.rule for finding in self.redundant],
            "dead": [finding.rule for finding in self.dead],
            "forced": [finding.field for finding in self.forced],
            "added": [f"{proposal.rule} ({proposal.verdict})" for proposal in self.added or ()],
            "added_conflict": self.added_conflict,
            "needs_larger": self.needs_larger,
            "undecided": self.undecided,
            "not_covered": list(self.not_covered),
        }
        lines = [f"  {name}: {_first_few(items)}" for name, items in findings.items() if items]
        if self.given:
            answer = {True: "possible", False: "impossible", None: "undecided"}[self.given.possible]
            lines.append(f"  given: {answer}")
        return "\n".join([f"Validation: {self.status} ({size})", *lines])

    def to_dict(self) -> dict[str, Any]:
        """The result as plain dictionaries and lists, as the command's `--json` prints it."""
        return _plain(self)


@dataclass(frozen=True)
class Direction:
    """A record that one rule set lets pass and the other does not."""

    example: Example
    breaks: str  # the name of a rule of the other set, or `field:NAME` for a field's declared domain
    # That field's name, or None if the record breaks a rule. The JSON has only `breaks`.
    domain_of: str | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Difference:
    """The result of `diff`: how the records that pass new rules differ from those that pass old ones.

    Attributes
    ----------
    old, new : RuleSet
        The rule sets that were compared.
    verdict : {"same", "stricter", "looser", "neither", "undecided"}
        "stricter" means that the new rules reject some records that passed, and admit none that failed.
        "looser" is the reverse, and "neither" means that they do both. "undecided" means that the time
        limit or a solver's budget ran out.
    only_old, only_new : Direction or None
        A record that passes only the old rules, or only the new rules; None if none was found. `example`
        is the record, or a tuple of records for a household. `breaks` names a rule of the other set that
        it breaks, or is "field:NAME" if it is outside that field's declared domain; `domain_of` is then
        the field's name.
    fields_removed, fields_added : tuple of str
        The fields that only the old rules declare, and those that only the new rules declare.
    max_size : int or None
        The largest household size compared. None if neither rule set has a `group`.

    Examples
    --------
    >>> import editcheck
    >>> old = editcheck.parse_rules("field age: integer 0..110\\nrule adult: age >= 16")
    >>> new = editcheck.parse_rules("field age: integer 0..110\\nrule adult: age >= 18")
    >>> editcheck.diff(old, new)
    Difference: stricter
      only_old: a record that passes the old rules breaks adult
    """

    old: RuleSet = field(repr=False, compare=False)
    new: RuleSet = field(repr=False, compare=False)
    verdict: Literal["same", "stricter", "looser", "neither", "undecided"]
    only_old: Direction | None
    only_new: Direction | None
    fields_removed: Names
    fields_added: Names
    max_size: int | None = None

    def __repr__(self) -> str:
        lines = [f"Difference: {self.verdict}"]
        unit = "household" if self.max_size else "record"
        for side, only in (("old", self.only_old), ("new", self.only_new)):
            if only:
                lines.append(f"  only_{side}: a {unit} that passes the {side} rules breaks {only.breaks}")
        for name, names in (("fields_removed", self.fields_removed), ("fields_added", self.fields_added)):
            if names:
                lines.append(f"  {name}: {_first_few(names)}")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain dictionaries and lists, as the command's `--json` prints it."""
        return _plain(self)


def _first_few(items: Sequence[str], most: int = 3, width: int = 60) -> str:
    """The start of a list, for one line of a summary."""
    shown = ", ".join(item if len(item) <= width else item[: width - 3] + "..." for item in items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def _plain(value: Any, exact: bool = True) -> Any:
    """Convert a result to JSON types. An attribute that has a default is left out when it has that value."""
    if is_dataclass(value):
        parts = ((part, getattr(value, part.name)) for part in fields(value) if part.compare)
        return {
            part.name: _plain(content, not isinstance(value, Bounds))
            for part, content in parts
            if part.default is MISSING or content != part.default
        }
    if isinstance(value, Mapping):
        return {key: _plain(content) for key, content in value.items()}
    if isinstance(value, tuple):
        return [_plain(content) for content in value]
    return _number(value, exact) if isinstance(value, Fraction) else value


def _number(number: Fraction, exact: bool) -> int | float | str:
    """Convert a number for JSON. If it must be exact and no float is, it becomes text such as "1/3"."""
    if number.denominator == 1 or (not exact and abs(number) >= 2**53):
        return round(number)
    near = float(number) if abs(number) < 2**53 else 0.0
    return near if not exact or as_fraction(near) == number else str(number)
