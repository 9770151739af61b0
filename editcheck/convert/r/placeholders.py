"""Nodes that keep what an R rule said until the types of its fields are known, and are then replaced.

Each is a true node of the model: the test that the rule would be if its field had the likeliest type. The
subclass adds what is needed to choose another test. So the model's walkers can pass over a rule that is
not yet typed, and `missing.Writer` must replace every member of `Placeholder`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from editcheck.rules import model as m
from editcheck.rules.printer import number_text

Value = Fraction | str | bool


@dataclass(frozen=True)
class Dated(m.Ref):
    """A field that the rule reads as a date."""


@dataclass(frozen=True)
class Unreadable(m.IsBlank):
    """`is.na(as.numeric(x))`: the field is blank, or is no number, which its declaration rules out."""


@dataclass(frozen=True)
class Among(m.OneOf):
    """A field equals one of these constants. It becomes a comparison if the field holds numbers or dates."""

    values: tuple[Value, ...]  # the categories, each with the type that it has in R
    nearly: bool  # validate's tolerance applies if the field is numeric


@dataclass(frozen=True)
class Flag(m.OneOf):
    """A field that stands alone as a condition: it is TRUE, or a number other than 0."""


@dataclass(frozen=True)
class Affix(m.Matches):
    """startsWith() or endsWith(), which unlike grepl() give NA for a blank."""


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


Placeholder = Unreadable | Among | Flag | Affix | Slackened | Exists | NearlySame


def among(ref: m.Ref, values: Iterable[Value], *, nearly: bool = False) -> Among:
    constants = tuple(values)
    return Among(ref, tuple(map(value_text, constants)), constants, nearly)


def value_text(value: Value) -> str:
    """A constant as R turns it into text."""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    return number_text(value) if isinstance(value, Fraction) else value
