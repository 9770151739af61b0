"""What validating finds. Rules are named, in file order, and numbers are exact."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from fractions import Fraction
from typing import Any, Literal

from editcheck.decimals import as_fraction
from editcheck.rules.model import RuleSet

Value = str | Fraction | None
"""A category, a number or blank."""
Names = tuple[str, ...]
Example = Mapping[str, Value] | tuple[Mapping[str, Value], ...]
"""A record, or for a household one for each member."""
Status = Literal["consistent", "partially_inconsistent", "inconsistent", "undecided"]


@dataclass(frozen=True)
class Impossible:
    """Declared values that no passing record has. `because` is minimal for the example."""

    field: str
    values: str
    example: Value
    because: Names
    also: Names = ()  # further rules, in the rare range whose values keep alternating between reasons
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
    """The range that passing records span, leaving blanks aside; None where it has no end."""

    min: Fraction | None
    max: Fraction | None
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
    """What one proposed rule would do. `because` implies it, or contradicts it."""

    rule: str
    verdict: Literal["implied", "conflict", "restricts", "new", "undecided"]
    because: Names
    impossible: tuple[Impossible, ...]  # what it restricts
    every_size: bool = True


Finding = Conflict | Size | Impossible | Combination | Redundant | Dead


@dataclass(frozen=True)
class Validation:
    """The findings on a rule set. docs/validating.md describes each."""

    rules: RuleSet = field(repr=False, compare=False)  # with any proposed rules, for quoting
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

    def to_dict(self) -> dict[str, Any]:
        """As `--json` prints it."""
        return _plain(self)


@dataclass(frozen=True)
class Direction:
    """A record that one rule set lets pass and the other does not."""

    example: Example
    breaks: str  # a rule of the other set, or `field:NAME` for a domain


@dataclass(frozen=True)
class Difference:
    """How new rules stand to old ones. `stricter`: they let fewer records pass, and no others."""

    old: RuleSet = field(repr=False, compare=False)
    new: RuleSet = field(repr=False, compare=False)
    verdict: Literal["same", "stricter", "looser", "neither", "undecided"]
    only_old: Direction | None
    only_new: Direction | None
    fields_removed: Names
    fields_added: Names
    max_size: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """As `--json` prints it."""
        return _plain(self)


def _plain(value: Any, exact: bool = True) -> Any:
    """For JSON. A key that has a default appears only when it departs from it."""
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
    """An example must be exact, so one that JSON has no number for is text, such as "1/3"."""
    if number.denominator == 1 or (not exact and abs(number) >= 2**53):
        return round(number)
    near = float(number) if abs(number) < 2**53 else 0.0
    return near if not exact or as_fraction(near) == number else str(number)
