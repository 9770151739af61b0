"""Patterns for the text tests of XPath: regex() in the dialects of Collect and Enketo, and substr()."""

import re
from fractions import Fraction
from itertools import groupby
from math import ceil, floor
from typing import NamedTuple

from editcheck.base.patterns import pattern_fault
from editcheck.convert.result import NotConvertible

_POSIX = {
    "Lower": "a-z",
    "Upper": "A-Z",
    "Alpha": "A-Za-z",
    "Digit": "0-9",
    "Alnum": "0-9A-Za-z",
    "XDigit": "0-9A-Fa-f",
    "Punct": r"!-/:-@\[-`{-~",
    "Space": r" \t-\r",
    "Blank": r" \t",
    "ASCII": r"\x00-\x7f",
}
"""The characters that Java's \\p{Lower} and the like stand for."""
_SHORTHANDS = {r"\d": "0-9", r"\w": "0-9A-Za-z_", r"\s": _POSIX["Space"]}
"""Those of the usual classes."""
_CONTROLS = {r"\t": "\t", r"\n": "\n", r"\r": "\r", r"\f": "\f"}
"""The escapes for characters that cannot be seen."""
_TOKEN = re.compile(r"\\Q.*?\\E|\\[pP]\{\w+\}|\\u[0-9A-Fa-f]{4}|\\x[0-9A-Fa-f]{2}|\\.|\[\^?|&&|.", re.DOTALL)
"""One element of a pattern."""


class Readings(NamedTuple):
    """Two patterns for the whole cell."""

    surely: str  # every tool finds a match
    maybe: str  # some tool does


class _Characters(NamedTuple):
    """A class of characters: these code points, or all but these."""

    points: frozenset[int] = frozenset()
    negated: bool = False

    def complement(self) -> "_Characters":
        return _Characters(self.points, not self.negated)

    def intersection(self, other: "_Characters") -> "_Characters":
        if self.negated and other.negated:
            return _Characters(self.points | other.points, negated=True)
        if self.negated:
            return other.intersection(self)
        return _Characters(self.points - other.points if other.negated else self.points & other.points)

    def union(self, other: "_Characters") -> "_Characters":
        return self.complement().intersection(other.complement()).complement()


def regex_readings(pattern: str) -> Readings:
    """Collect matches the whole answer in Java's dialect, and Enketo searches it in JavaScript's."""
    tokens = _TOKEN.findall(pattern)
    parts = []
    only_java = False
    depth = 0
    has_branches = False
    while tokens:
        token = tokens.pop(0)
        if token in ("[", "[^"):
            inside = _class_tokens(tokens)
            is_plain = not any(part in ("[", "[^", "&&") or _posix(part) for part in inside)
            only_java |= not is_plain
            text = token + "".join(map(_respelt, inside))
            parts.append(text if is_plain else _class_text(_class(inside, negated=token == "[^")))
        elif _posix(token):
            only_java = True
            parts.append(_class_text(_member(token)))
        else:
            depth += {"(": 1, ")": -1}.get(token, 0)
            has_branches |= token == "|" and not depth
            parts.append(_respelt(token))
    whole = "".join(parts)
    if fault := pattern_fault(whole):
        raise NotConvertible(f"its pattern cannot be used: {fault}.")
    if whole != whole.strip():
        whole = f"({whole})"
    is_anchored = parts[:1] == ["^"] and parts[-1:] == ["$"] and not has_branches
    return Readings(whole, whole if only_java or is_anchored else f"(?s:.*)(?:{whole})(?s:.*)")


def _posix(token: str) -> str:
    return _POSIX.get(token[3:-1], "") if token[:2] in (r"\p", r"\P") else ""


def _respelt(token: str) -> str:
    return rf"\x{{{token[2:]}}}" if token.startswith(r"\u") and token[2:] else token


def _class_tokens(tokens: list[str]) -> list[str]:
    """Take the tokens up to and with the bracket that closes a class."""
    depth = 1
    for at, token in enumerate(tokens):
        if token in ("[", "[^"):
            depth += 1
        elif token == "]" and at:
            depth -= 1
        if not depth:
            inside = tokens[: at + 1]
            del tokens[: at + 1]
            return inside
    raise NotConvertible("its pattern cannot be used: a [ in it is not closed.")


def _class(tokens: list[str], *, negated: bool = False) -> _Characters:
    """Read a class of Java's, which may have others in it, and && for what two have in common."""
    common = _Characters(negated=True)
    operand = _Characters()
    rest = tokens[:-1]
    while rest:
        token = rest.pop(0)
        if token == "&&":
            common = common.intersection(operand)
            operand = _Characters()
        elif token in ("[", "[^"):
            operand = operand.union(_class(_class_tokens(rest), negated=token == "[^"))
        elif len(rest) > 1 and rest[0] == "-" and rest[1] not in ("[", "[^", "&&"):
            operand = operand.union(_Characters(frozenset(range(_point(token), _point(rest[1]) + 1))))
            del rest[:2]
        else:
            operand = operand.union(_member(token))
    found = common.intersection(operand)
    return found.complement() if negated else found


def _member(token: str) -> _Characters:
    listed = _posix(token) or _SHORTHANDS.get(token.lower())
    if not listed:
        return _Characters(frozenset([_point(token)]))
    return _class([*_TOKEN.findall(listed), "]"], negated=token[1].isupper())


def _point(token: str) -> int:
    if token[:2] in (r"\u", r"\x") and token[2:]:
        return int(token[2:], 16)
    if len(token) > 1 and token not in _CONTROLS and token[1].isalnum():
        raise NotConvertible(f"its pattern cannot be used: it has {token} in a class within a class.")
    return ord(_CONTROLS.get(token, token[-1]))


def _class_text(characters: _Characters) -> str:
    def spelt(point: int) -> str:
        return chr(point) if chr(point).isalnum() else rf"\x{{{point:x}}}"

    if not characters.points:
        return r"[\s\S]" if characters.negated else r"[^\s\S]"
    text = "^" if characters.negated else ""
    for _, pairs in groupby(enumerate(sorted(characters.points)), key=lambda pair: pair[1] - pair[0]):
        run = [point for _, point in pairs]
        text += spelt(run[0]) if len(run) == 1 else f"{spelt(run[0])}-{spelt(run[-1])}"
    return f"[{text}]"


def digits_pattern(width: int, sign: str, limit: Fraction) -> str:
    """A pattern for the numbers of this many digits that compare so with the limit. It is "" for none."""
    greatest = 10**width - 1
    low = {">": floor(limit) + 1, ">=": ceil(limit), "=": ceil(limit)}.get(sign, 0)
    high = {"<": ceil(limit) - 1, "<=": floor(limit), "=": floor(limit)}.get(sign, greatest)
    low = max(low, 0)
    high = min(high, greatest)
    blocks = []
    while low <= high:
        # The longest run of numbers from here on that differ only in their last digits.
        free = max(n for n in range(width + 1) if low % 10**n == 0 and low + 10**n - 1 <= high)
        blocks.append(f"{low:0{width}}"[: width - free] + r"\d" * free)
        low += 10**free
    return f"(?:{'|'.join(blocks)})" if blocks else ""
