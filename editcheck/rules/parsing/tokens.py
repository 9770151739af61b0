"""Cuts a line of rule text into tokens, and reads the words and numbers among them."""

import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

from editcheck.rules import limits

# Letters are defined by what they are not, since \w leaves out the combining marks that many scripts need.
_LETTER = (
    r"[^\s\x00-/:-@\[-^`{-\xa9\xab-\xb1\xb4\xb6-\xb8\xbb\xbf×÷"
    r"\u2010-\u205e\u2190-\u22ff\u27f0-\u27ff\u2a7d\u2a7e\uf0e8\uf0f3\ufffd]"
)
_DIGITS = r"(?:[0-9]+(?:\.[0-9]+|\.(?!\.))?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
"""A number without its sign. In 1..5, the dots are no decimal point."""
_BACKTICKS = r"`(?:[^`]|``)*`?"
"""A name in backticks. The closing one may be missing, so that a message can say so."""
_QUOTES = {'"': '"', "'": "'", "“": '”“"', "”": '”"', "„": '“”"', "‘": "’'", "‚": "‘’", "’": "’", "«": "»"}
"""For each opening quote, the closing ones that word processors pair with it."""
_STRINGS = "|".join(f"{opening}[^{closing}]*[{closing}]?" for opening, closing in list(_QUOTES.items())[1:])
"""A string in any quotes but plain double ones, in which no quote can be escaped."""
_BETWEEN_QUOTES = re.compile(r'"(?:[^"]|"")*"|`(?:[^`]|``)*`')
"""A closed string or name, in which a doubled quote stands for one."""

TOKEN = re.compile(
    rf"""[,{{}}()]
    | (?:(?<=\bin\ )|(?<=\breal\ )|(?<=\binteger\ ))\w+(?=\.\.)  # in k..9, k is a bound; a..b is else a name
    | (?![0-9])\.?(?![0-9]){_LETTER}+(?:\.+{_LETTER}*)*(?:(?<=\.){_BACKTICKS})?
    | {_DIGITS}(?!\.?{_LETTER}) | {_LETTER}+(?:\.{_LETTER}+)*
    | "(?:[^"]|"")*"? | {_BACKTICKS} | {_STRINGS}
    | <=> | => | := | [<>=!]= | <> | \.\.+ | \#.* | \S""",
    re.VERBOSE,
)
"""One token. Every character but a space belongs to some token, so that the parser sees stray ones."""
_NUMBER = re.compile(rf"[-+]?{_DIGITS}")
"""A number with its sign."""
_WORD_START = re.compile(rf"\.?{_LETTER}|[`{''.join(_QUOTES)}]")
"""How a name, a category, a number or a string starts."""

SPELLINGS = {
    "==": "=",
    "<>": "!=",
    "≠": "!=",
    "≤": "<=",
    "≥": ">=",
    "⩽": "<=",
    "⩾": ">=",
    "∧": "and",
    "∨": "or",
    "¬": "not",
    "∈": "in",
    "⇒": "=>",
    "⇔": "<=>",
    "⟹": "=>",
    "⟺": "<=>",
    "×": "*",
    "÷": "/",
    **dict.fromkeys("−–—‐‑‒", "-"),
    "\uf0e8": "=>",
    "\uf0f3": "<=>",  # the Wingdings arrows that Word's AutoCorrect puts in
}
"""The signs that people paste in from documents, with those that the grammar has for them."""
RELATIONS = ("=", "!=", "<", "<=", ">", ">=")
"""The comparisons, which are one terminal in the grammar."""

_INVISIBLE = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\xad\u200b\u200e\u200f\u2060\ufeff")
"""Makes fixed spaces ordinary ones, and drops soft hyphens and marks of direction."""
_LARGEST = Fraction(10**limits.EXPONENT)
"""The largest size of a number."""
_SMALLEST = 1 / _LARGEST
"""The smallest size of a number other than 0."""


class Word(NamedTuple):
    text: str  # without its quotes
    form: Literal["bare", "string", "name"]  # as in word, "word" and `word`
    prefix: str = ""  # the p of p.`net pay`; `text` is then "p.net pay"


def tidy(text: str) -> str:
    """Normalise to Unicode NFC, and remove the invisible characters that word processors leave behind."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def spelling(token: str) -> str:
    """The keyword or sign as the grammar writes it."""
    return SPELLINGS.get(token) or token.lower()


def is_word(token: str) -> bool:
    return _WORD_START.match(token) is not None


def is_closed(token: str) -> bool:
    """False for a word whose closing quote is missing."""
    if token[0] == '"':
        return _BETWEEN_QUOTES.fullmatch(token) is not None
    if token[0] in _QUOTES:
        return len(token) > 1 and token[-1] in _QUOTES[token[0]]
    return "`" not in token or _BETWEEN_QUOTES.fullmatch(token, token.index("`")) is not None


@lru_cache(maxsize=2**15)
def read_word(token: str) -> Word:
    if token[0] in _QUOTES:
        inside = token[1:-1]
        return Word((inside.replace('""', '"') if token[0] == '"' else inside).strip(), "string")
    if "`" in token:
        head, _, rest = token.partition("`")
        return Word(head + rest[:-1].replace("``", "`"), "name", head.partition(".")[0])
    return Word(token, "bare")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


@lru_cache(maxsize=2**17)
def read_number(text: str) -> Fraction | None:
    """The exact value of a number, or None if the text is not a number or exceeds the limits."""
    if len(text) > limits.DIGITS or not is_number(text):
        return None
    if len(text.lower().partition("e")[2].lstrip("+-0")) > len(str(limits.EXPONENT)):
        return None  # refuse a huge exponent before computing the power
    value = Fraction(Decimal(text))
    return value if within_limits(value) else None


def within_limits(value: Fraction) -> bool:
    return not value or _SMALLEST <= abs(value) <= _LARGEST
