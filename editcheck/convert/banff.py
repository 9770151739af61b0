"""Reads Banff's edits and weights by grammars/banff.lark.

In Banff the boundary always passes, so `x < 2` and `fail: x >= 2` both become `x <= 2`.
Names ignore letter case, and every variable is non-negative unless negative values are accepted.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, cast

from lark import Lark, UnexpectedInput

from editcheck.base.errors import RuleError
from editcheck.convert.building import total
from editcheck.convert.result import Conversion, Item, NotConvertible, rule_file
from editcheck.convert.sample import Sample, with_slack
from editcheck.convert.trees import number_from
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing import files
from editcheck.rules.parsing.statements import check_size
from editcheck.rules.parsing.syntax import grammar_text
from editcheck.rules.parsing.tokens import SPELLINGS, read_number, tidy

SLACK = Fraction(1, 10**6)
"""Banff's tolerance: an edit may be missed by this much, or somewhat more if its coefficients are large."""

_PRORATING_CURE = "Give a part a 'weight', or make it 'fixed'. For a coefficient, write 2*x."
"""What to do about the weights and modifiers of a prorating edit, which are left out."""
_PASSES = {"pass": True, "accepte": True, "fail": False, "rejet": False}
"""Whether an edit with this modifier describes the records that pass. Banff also takes French."""
_PRORATING_MODIFIERS = {"A", "N", "I", "O"}
"""When prorate may change a part: always, never, if it is imputed, or if it is original."""
# By whether the edit describes the records that pass, and its comparison: what those records satisfy.
_MUST_HOLD: dict[tuple[bool, str], m.Operator] = {
    (True, "="): "=",
    (True, "<"): "<=",
    (True, "<="): "<=",
    (True, ">"): ">=",
    (True, ">="): ">=",
    (False, "!="): "=",
    (False, "<"): ">=",
    (False, "<="): ">=",
    (False, ">"): "<=",
    (False, ">="): "<=",
}
# Banff has no comments, but edits are often copied from SAS or Python programs, which do.
_PIECE = re.compile(r"(?P<comment>/\*.*?(?:\*/|\Z)|#[^\n]*)|(?P<end>;|\Z)|[^;#/\n]+|.", re.DOTALL)


@cache
def _grammar() -> Lark:
    return Lark(grammar_text("banff"), parser="lalr", start=["edit", "prorating", "weight"])


def from_banff(
    path: Path, sample: Sample | None, *, weights: str = "", accept_negative: bool = False
) -> Conversion:
    """Convert a file of Banff's edits. `weights` and `accept_negative` are Banff's options of those names."""
    text, notices = files.read_text(path)
    reader = _Reader(sample)
    items = [reader.converted(item) if item.text else item for item in _edits(tidy(text), path.name)]
    if not any(item.text for item in items):
        raise RuleError(f"{path} holds no edit.")
    result = Conversion(notices=notices, files=(str(path),))
    used = dict.fromkeys(name for item in items if item.condition for name in m.reads(item.condition))
    fields = {name: m.Field(name, "real", low=None if accept_negative else Fraction(0)) for name in used}
    for name, weight in _weights(weights):
        spelt = reader.names.get(name.casefold(), "")
        if spelt in fields:
            fields[spelt] = replace(fields[spelt], weight=weight)
        else:
            result.notices.append(f"the weight of {name} is left out, as in Banff: no edit reads it.")
    signs = "accepted" if accept_negative else "errors, as Banff has it without accept_negative"
    heading = f"Converted from the Banff edits in {path.name}.\nNegative values are {signs}."
    return rule_file(result, heading, fields, items)


def _edits(text: str, file: str) -> Iterator[Item]:
    """Split the text into edits, which end at a semicolon, and comments."""
    pieces: list[str] = []
    line = 1
    first_line = 1
    count = 0
    for piece in _PIECE.finditer("\n".join(text.splitlines())):
        if piece["comment"]:
            yield Item(description=piece["comment"].removeprefix("/*").removesuffix("*/").lstrip("#").strip())
        elif piece["end"] is not None and pieces:
            count += 1
            check_size(count, 0, file, line)
            yield Item(f"{file}:{first_line}", f"edit{count}", " ".join("".join(pieces).split()) + ";")
            pieces = []
        elif piece["end"] is None and (pieces or piece.group().strip()):
            if not pieces:
                first_line = line
            pieces.append(piece.group())
        line += piece.group().count("\n")


class _Reader:
    """Reads edits one by one, and gives a variable the same spelling in all of them."""

    def __init__(self, sample: Sample | None) -> None:
        self.sample = sample
        self.names: dict[str, str] = {}  # the spelling to use for each case-folded name

    def converted(self, item: Item) -> Item:
        try:
            if (balance := _prorating(item.text)) is None:
                return replace(item, condition=self._edit(item.text))
            doubt = f"{item.text} is read as a sum for prorate, without its weights and modifiers."
            return replace(item, condition=self._edit(balance), doubt=f"{doubt} {_PRORATING_CURE}")
        except NotConvertible as reason:
            return item.unconverted(reason)

    def _edit(self, text: str) -> m.Compare:
        if len(text) > limits.STATEMENT_TOKENS:
            raise NotConvertible(f"an edit has at most {limits.STATEMENT_TOKENS:,} characters.")
        try:
            plain = "".join(SPELLINGS.get(char, char) for char in text[:-1])
            modifier, left, relation, right = _grammar().parse(plain, start="edit").children
        except UnexpectedInput:
            raise NotConvertible(
                "this is not a Banff edit: [pass: or fail:] sum, comparison, sum, semicolon."
            ) from None
        passes = _PASSES.get(str(modifier or "pass").lower())
        if passes is None:
            raise NotConvertible(f"an edit starts with pass: or fail:, not {modifier}:.")
        if (operator := _MUST_HOLD.get((passes, str(relation)))) is None:
            raise NotConvertible("Banff itself refuses an edit that passes where two sides differ.")
        edit = m.Compare(self._sum(left), operator, self._sum(right))
        if not m.reads(edit):
            raise NotConvertible("Banff itself refuses an edit without a variable.")
        return with_slack(edit, SLACK) if self.sample and self.sample.needs(SLACK, edit) else edit

    def _sum(self, tree: Any) -> m.Expression:
        terms: list[m.Expression] = []
        for sign, term in zip(["+", *tree.children[1::2]], tree.children[::2], strict=True):
            term_sign, *rest = term.children
            name, *number_signs, digits = rest if term.data == "name_first" else rest[::-1]
            value = number_from(str(digits or "1"))
            negative = [sign, term_sign, *number_signs].count("-") % 2 == 1
            if not negative:
                terms.append(self._term(value, name))
            elif not terms and (name is None or value != 1):
                terms.append(self._term(-value, name))  # a sum starts with -2 * x, and not with -(2 * x)
            else:
                terms.append(m.Negative(self._term(value, name)))
        return total(terms)

    def _term(self, coefficient: Fraction, name: str | None) -> m.Expression:
        if name is None:
            return m.Number(coefficient)
        if coefficient == 1:
            return self._ref(name)
        return m.Product(m.Number(coefficient), self._ref(name))

    def _ref(self, name: str) -> m.Ref:
        column = self.sample.column(name) if self.sample else None
        if self.sample and column is None:
            raise NotConvertible(f"the data have no column {name}.")
        spelling = tidy(column.name) if column else str(name)
        return m.Ref(self.names.setdefault(name.casefold(), spelling))


def _prorating(text: str) -> str | None:
    """The plain sum in one of prorate's edits that has weights or modifiers, or None for any other edit."""
    try:
        *parts, whole = _grammar().parse(text[:-1], start="prorating").children
    except UnexpectedInput:
        return None
    rows = [cast(Any, part).children for part in parts]
    weights, names, modifiers = zip(*rows, strict=True)
    known_modifiers = all(modifier.upper() in _PRORATING_MODIFIERS for modifier in modifiers if modifier)
    if names[0].lower() in _PASSES or not known_modifiers or not any(weights + modifiers):
        return None
    return f"{' + '.join(names)} = {whole};"


def _weights(text: str) -> Iterator[tuple[str, Fraction]]:
    for piece in filter(str.strip, text.split(";")):
        try:
            name, digits = map(str, _grammar().parse(piece, start="weight").children)
            weight = read_number(digits)
        except UnexpectedInput:
            weight = None
        if not weight:
            raise RuleError(
                f"'{piece.strip()[:60]}' is not a weight above 0. Write weights as in Banff: x=1.5; y=2;"
            )
        yield name, weight
