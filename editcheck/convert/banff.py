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
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing import files
from editcheck.rules.parsing.statements import check_size
from editcheck.rules.parsing.syntax import grammar_text
from editcheck.rules.parsing.tokens import SPELLINGS, read_number, tidy

SLACK = Fraction(1, 10**6)
"""Banff's tolerance: an edit may be missed by this much, or somewhat more if its coefficients are large."""

_PRORATING_CURE = "Give a part a 'weight', or make it 'fixed'. For a coefficient, write 2*x."
_PASSES = {"pass": True, "accepte": True, "fail": False, "rejet": False}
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
    text, notices = files.read_text(path)
    reader = _Reader(sample)
    items = [reader.converted(item) if item.text else item for item in _edits(tidy(text), path.name)]
    if not any(item.text for item in items):
        raise RuleError(f"{path} holds no edit.")
    result = Conversion(notices=notices, files=(str(path),))
    used = dict.fromkeys(name for item in items if item.condition for name in m.reads(item.condition))
    fields = {name: m.Field(name, "real", low=None if accept_negative else Fraction(0)) for name in used}
    for name, weight in _weights(weights):
        if (spelt := reader.names.get(name.casefold(), "")) in fields:
            fields[spelt] = replace(fields[spelt], weight=weight)
        else:
            result.notices.append(f"the weight of {name} is left out, as in Banff: no edit reads it.")
    signs = "accepted" if accept_negative else "errors, as Banff has it without accept_negative"
    return rule_file(
        result, f"Converted from the Banff edits in {path.name}.\nNegative values are {signs}.", fields, items
    )


def _edits(text: str, file: str) -> Iterator[Item]:
    """Split the text into edits, which end at a semicolon, and comments."""
    pieces: list[str] = []
    line = first_line = 1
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
            first_line = first_line if pieces else line
            pieces.append(piece.group())
        line += piece.group().count("\n")


class _Reader:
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
            own_sign, *rest = term.children
            name, *signs, digits = rest if term.data == "name_first" else rest[::-1]
            value = _number(digits or "1")
            negative = [sign, own_sign, *signs].count("-") % 2
            first = negative and not terms and (name is None or value != 1)
            number = m.Number(-value if first else value)
            part = (
                number
                if name is None
                else self._ref(name)
                if value == 1
                else m.Product(number, self._ref(name))
            )
            terms.append(m.Negative(part) if negative and not first else part)
        return total(terms)

    def _ref(self, name: str) -> m.Ref:
        column = self.sample.column(name) if self.sample else None
        if self.sample and column is None:
            raise NotConvertible(f"the data have no column {name}.")
        return m.Ref(self.names.setdefault(name.casefold(), tidy(column.name) if column else str(name)))


def _prorating(text: str) -> str | None:
    """The plain sum in one of prorate's edits that has weights or modifiers, or None for any other edit."""
    try:
        *parts, whole = _grammar().parse(text[:-1], start="prorating").children
    except UnexpectedInput:
        return None
    weights, names, modifiers = zip(*(cast(Any, part).children for part in parts), strict=True)
    modifies = names[0].lower() not in _PASSES and {own.upper() for own in modifiers if own} <= set("ANIO")
    return f"{' + '.join(names)} = {whole};" if modifies and any(weights + modifiers) else None


def _number(digits: str) -> Fraction:
    if (value := read_number(str(digits))) is None:
        raise NotConvertible("a number in it is too large or too small.")
    return value


def _weights(text: str) -> Iterator[tuple[str, Fraction]]:
    for piece in filter(str.strip, text.split(";")):
        try:
            name, digits = map(str, _grammar().parse(piece, start="weight").children)
        except UnexpectedInput:
            name = digits = ""
        if not (weight := read_number(digits)):
            raise RuleError(
                f"'{piece.strip()[:60]}' is not a weight above 0. Write weights as in Banff: x=1.5; y=2;"
            )
        yield name, weight
