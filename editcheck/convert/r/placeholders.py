"""Nodes that keep what an R rule said until the types of its fields are known, and are then replaced."""

from dataclasses import dataclass
from fractions import Fraction

from editcheck.rules import model as m

Value = Fraction | str | bool


@dataclass(frozen=True)
class Unreadable(m.IsBlank):
    """`is.na(as.numeric(x))`: the field is blank, or is no number, which its declaration rules out."""


@dataclass(frozen=True)
class Dated(m.Ref):
    """A field that the rule reads as a date."""


@dataclass(frozen=True)
class Among(m.OneOf):
    """A placeholder for a field that equals one of these constants, until the field's type is known."""

    values: tuple[Value, ...] = ()
    nearly: bool = False  # validate's tolerance applies if the field is numeric


@dataclass(frozen=True)
class Flag(m.OneOf):
    """A field that stands alone as a condition."""


@dataclass(frozen=True)
class Slackened(m.Compare):
    """A comparison to which validate applies its tolerance."""

    exported: bool = False  # the rule spells out the default tolerance, so the options do not apply


@dataclass(frozen=True)
class Exists(m.Compare):
    """A test of how many records meet a condition. It is NA where those that give NA could settle it."""


@dataclass(frozen=True)
class NearlySame(m.Same):
    """Two fields are equal, within validate's tolerance if they turn out to be numeric."""


@dataclass(frozen=True)
class OfType(m.IsBlank):
    """A rule that only states a field's type, and so becomes its declaration."""

    kind: str = ""
