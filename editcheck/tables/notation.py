"""The ways in which cells spell values: decimal marks, units, truth values and missing-value codes.

A cell such as `12,5` or `1,234.5` has only one reading, and counts as a vote for its decimal mark. A cell
such as `1,234` has two readings. It follows the votes of its column, or else those of the whole file. If
the votes are not clear, reading stops with an error.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.base.words import did_you_mean
from editcheck.tables.cells import TEXT, among, as_text, filled, matches, raw_bytes, typed_text
from editcheck.tables.header import folded

GROUP_SEPARATORS = " \xa0\u202f\u2009'’"
"""What may separate thousands besides a point or comma: several kinds of space and apostrophe."""
TRUTH_WORDS = (
    ("FALSE", "TRUE"),
    ("FALSCH", "WAHR"),
    ("FAUX", "VRAI"),
    ("ONWAAR", "WAAR"),
    ("FALSO", "VERDADERO"),
    ("FALSO", "VERO"),
    ("FALSO", "VERDADEIRO"),
    ("FALSKT", "SANT"),
)
"""How spreadsheets in several languages write false and true."""

_CURRENCY_CODES = (
    "AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK EGP ETB EUR GBP GHS HKD HUF IDR ILS INR ISK JPY KES "
    "KRW MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN RON RSD RUB SAR SEK SGD THB TRY TWD TZS UAH UGX USD VND XAF "
    "XOF ZAR"
)
"""The ISO codes of common currencies."""
_UNIT = (
    r"(?:US|[ACRS]|AU|CA|HK|NT|NZ|MX)?\$|[%€£¥￥₹₽₩₺₴₪₦₱₫฿円元]|[Kk]r\.?|zł|Kč|Ft|lei|лв\.?|руб\.?|S?Fr\.|Rs\.?|Rp|"
    r"R\b|[Ee]uros?|" + _CURRENCY_CODES.replace(" ", "|")
)
"""A percent sign, or a currency's sign, abbreviation or code."""
_SYNONYMS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "kr.": "kr"}
"""Spellings of one currency, which a column may mix without a warning."""
_SPACE = "[\\s\xa0\u202f]*"
"""Optional spaces, including the no-break ones of spreadsheets."""
_DIGITS = f"[0-9.,](?:[0-9.,{GROUP_SEPARATORS}]*[0-9])?"
"""The digits of an amount, with any separators between them."""
_LEADING = f"^{_SPACE}([-+−(]?){_SPACE}(?:{_UNIT}){_SPACE}([-+−(]?[0-9.,])"
"""A unit before an amount. This pattern and the next two must suit both Python and Arrow."""
_TRAILING = f"([0-9)]){_SPACE}(?:{_UNIT}){_SPACE}([-)]?){_SPACE}$"
"""A unit after an amount."""
_ZERO = f"^{_SPACE}(?:(?:{_UNIT}){_SPACE}-|-{_SPACE}[€$£]){_SPACE}$"  # Excel's accounting format
_DASH = r"^ +- +$"
"""The same format's zero where it shows no currency. Only its padding tells it from a dash for no answer."""
_AMOUNT = re.compile(
    f"{_SPACE}[-+−(]?(?P<before>(?:{_UNIT}){_SPACE})?[-+−(]?(?P<digits>{_DIGITS})\\)?"
    f"(?P<after>{_SPACE}(?:{_UNIT}))?[-)]?{_SPACE}"
)
"""A whole amount, split into its digits and the unit before or after them."""
# Digits, separators and the letters of words for blank: no unit is made of these alone.
_NO_UNIT = b"0123456789.,-+ ()'eENAULanul/"

STRAY_SHARE = 0.1
"""If the losing mark has a smaller share of the votes than this, they are taken for typing errors."""
COLUMN_VOTES = 3
"""A column with at least this many votes may have a different mark from the rest of the file."""
NUMERIC_SHARE = 0.9
"""An undeclared column is numeric when this share of its filled cells are numbers."""
LIST_SHARE = 0.01
"""If a greater share of the cells are lists such as 1,2,4, then 1,3 in that column is no number either."""

_ANSWER_LIST = r"^\s*[0-9]{1,2}(,[0-9]{1,2}){2,}\s*$"
"""Three or more answers to a multiple choice, such as 1,2,4."""
_OTHER_MARK = {".": ",", ",": "."}
"""For each decimal mark, the sign that then separates thousands."""
_AMBIGUOUS = f"^{_SPACE}[-+−]?[1-9][0-9]{{0,2}}[.,][0-9]{{3}}{_SPACE}$"
"""A number such as 1,234 or 1.234, whose mark may separate either thousands or decimals."""
_DOLLARS = r"^\s*[-(]?[$£¥]\s*[-(]?[1-9][0-9]{0,2},[0-9]{3}\)?\s*$"  # nobody reads $1,234 as a fraction
_NAMES = {".": ".", "point": ".", "dot": ".", "period": ".", ",": ",", "comma": ","}
"""The values of --decimal, each with its mark."""
_WORDS = {".": "point", ",": "comma"}
"""What a message calls each mark."""


def _pattern(mark: str) -> str:
    """A regular expression for a number with this decimal mark, with or without thousands separators."""
    group = f"[{_OTHER_MARK[mark]}{GROUP_SEPARATORS}]"
    indian = "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+{indian}"
    return f"^{_SPACE}[-+−]?(({whole})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?{_SPACE}$"


_NUMBER = {mark: _pattern(mark) for mark in _OTHER_MARK}
"""For each decimal mark, the pattern of a number that is written with it."""
_ANY_NUMBER = "|".join(_NUMBER.values())
"""A number with either decimal mark."""


@dataclass(frozen=True)
class Votes:
    """How many cells can be read only with a decimal point, and how many only with a decimal comma."""

    point: int = 0
    comma: int = 0

    @classmethod
    def of(cls, text: pa.Array) -> "Votes":
        signs = raw_bytes(text)
        if b"." not in signs and b"," not in signs:
            return cls()
        dollars = matches(text, _DOLLARS).true_count if any(sign in signs for sign in b"$\xa3\xa5") else 0
        text = _without_units(text)
        point = matches(text, _NUMBER["."])
        comma = matches(text, _NUMBER[","])
        return cls(pc.and_not(point, comma).true_count + dollars, pc.and_not(comma, point).true_count)

    def __add__(self, other: "Votes") -> "Votes":
        return Votes(self.point + other.point, self.comma + other.comma)

    def __len__(self) -> int:
        return self.point + self.comma

    @property
    def mark(self) -> str:
        return "," if self.comma > self.point else "."

    @property
    def clear(self) -> bool:
        """Whether one mark has nearly all the votes."""
        return min(self.point, self.comma) < STRAY_SHARE * len(self)


class DecimalMarks:
    """The decimal mark of each column of a file. Votes are counted only when a cell first needs them."""

    def __init__(
        self, given: str | None, usual: str | None, votes_by_batch: Callable[[], Iterable[dict[int, Votes]]]
    ) -> None:
        self._given = given
        self._usual = usual  # what the format implies when no cell says otherwise
        self._votes_by_batch = votes_by_batch  # yields the votes of each batch, by column
        self.declared: dict[int, str] = {}
        """By column, the mark that its field is declared with."""

    @cached_property
    def _columns(self) -> dict[int, Votes]:
        """The votes by column, from the first batch that has any."""
        return next((votes for votes in self._votes_by_batch() if any(votes.values())), {})

    def _votes(self, position: int | None) -> Votes:
        """The votes that decide a column's mark: its own if it has enough, and otherwise the whole file's."""
        whole = sum(self._columns.values(), Votes())
        column = Votes() if position is None else self._columns.get(position, Votes())
        if len(column) >= COLUMN_VOTES or (column and column.mark == whole.mark):
            return column
        return whole

    def known(self, position: int | None = None) -> str | None:
        """The mark of a column, or of the file, if the user or some cell has shown it."""
        if position in self.declared:
            return self.declared[position]
        if self._given:
            return self._given
        votes = self._votes(position)
        return votes.mark if votes else None

    def canonical(self, text: pa.Array, position: int, where: Callable[[int], str]) -> pa.Array:
        """Rewrite numbers with a decimal point and without thousands separators; leave other cells alone.

        `where` describes the place of a row, for the error about an ambiguous number.
        """
        text = _without_units(text)
        signs = raw_bytes(text)
        needs_rewriting = not signs.isascii() or any(sign in signs for sign in (b",", b" ", b"'"))
        if not needs_rewriting and b"." not in signs:
            return text
        mark = "."
        if position in self.declared:
            mark = self._declared_mark(text, position, where)
        elif b"," in signs or b"." in signs:
            if not (self._given or needs_rewriting or self._usual is None or self.known(position) == ","):
                return text
            mark = self._decide_mark(text, position, where)
        if mark == "." and not needs_rewriting:
            return text
        plain = text
        for sign in (_OTHER_MARK[mark], *GROUP_SEPARATORS):
            if sign.encode() in signs:
                plain = pc.replace_substring(plain, sign, "")
        for sign, meant in ((",", "."), ("−", "-")):
            if sign.encode() in signs:
                plain = pc.replace_substring(plain, sign, meant)
        return pc.if_else(matches(text, _NUMBER[mark]), plain, text)

    def _declared_mark(self, text: pa.Array, position: int, where: Callable[[int], str]) -> str:
        """The column's declared mark. Raises a DataError where 1.234 may mean that it has the other."""
        mark = self.declared[position]
        doubtful = pc.and_(matches(text, _AMBIGUOUS), matches(text, re.escape(_OTHER_MARK[mark])))
        if not doubtful.true_count or self._given == mark:
            return mark
        votes = self._columns.get(position, Votes())
        if votes.clear and votes.mark == mark:
            return mark
        row = pc.index(doubtful, True).as_py()
        raise DataError(
            f"{where(row)}: '{text[row].as_py().strip()}' is ambiguous, since the field is declared with a "
            f"decimal {_WORDS[mark]}. Give --decimal {_WORDS[mark]} if it has no decimals, and otherwise "
            "correct the field's format."
        )

    def _decide_mark(self, text: pa.Array, position: int, where: Callable[[int], str]) -> str:
        """The decimal mark for these cells. Raises a DataError if the votes leave a cell ambiguous."""
        if self._given:
            return self._given
        votes = self._votes(position)
        doubtful = matches(text, _AMBIGUOUS)
        if not votes and self._usual:
            doubtful = pc.and_not(doubtful, matches(text, re.escape(self._usual)))
        if doubtful.true_count:
            here = Votes.of(text)  # a file may be several files pasted together
            outvoted = len(here) >= COLUMN_VOTES and not (here.clear and here.mark == votes.mark)
            maybe_typo = self._usual not in (None, votes.mark) and len(self._votes(None)) < COLUMN_VOTES
            if outvoted or not votes.clear or (maybe_typo and b"." in raw_bytes(text.filter(doubtful))):
                row = pc.index(doubtful, True).as_py()
                raise DataError(_ambiguity(text[row].as_py().strip(), where(row)))
        return votes.mark

    def format_number(self, number: str, position: int, otherwise: str) -> str:
        """Write a number with the column's decimal mark, or with `otherwise` if that is unknown.

        A number that would be ambiguous when read back, such as 1.234, gets a trailing zero.
        """
        if "." not in number:
            return number
        mark = self.known(position)
        if mark is None and self._usual is None and re.match(_AMBIGUOUS, number):
            number += "0"
        return number.replace(".", mark or otherwise)


def named_mark(name: str | None) -> str | None:
    """The decimal mark that a value of --decimal stands for."""
    if name is not None and name.lower() not in _NAMES:
        raise DataError(f"--decimal must be point or comma, not '{name}'.")
    return None if name is None else _NAMES[name.lower()]


def looks_numeric(text: pa.Array) -> bool:
    """Whether a column plainly holds numbers. Those with leading zeros are codes, not amounts."""
    cells = _without_units(filled(text))
    numbers = matches(cells, _ANY_NUMBER).true_count
    if matches(cells, r"^\s*0[0-9]").true_count:
        return False
    if matches(cells, _ANSWER_LIST).true_count > max(1, LIST_SHARE * len(cells)):
        return False
    return bool(numbers >= NUMERIC_SHARE * len(cells))


def as_floats(column: pa.Array, mark: str) -> np.ndarray:
    """Read a column roughly, with this decimal mark and NaN for what is no number. It never refuses."""
    text = as_text(column)
    if (typed := typed_text(column)) is not None:
        plain = DecimalMarks(mark, None, list).canonical(typed, 0, str)
        text = pc.utf8_trim_whitespace(pc.coalesce(plain, text))
    numbers = pc.if_else(matches(text, r"^-?([0-9]+\.?[0-9]*|\.[0-9]+)$"), text, None)
    return np.asarray(numbers.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _ambiguity(cell: str, where: str) -> str:
    mark = "," if "," in cell else "."
    return (
        f"{where}: '{cell}' is ambiguous, and the rest of the file does not settle it. "
        f"Give --decimal {_WORDS[_OTHER_MARK[mark]]} if it is {cell.replace(mark, '')}, "
        f"or --decimal {_WORDS[mark]} if it has three decimals."
    )


def _without_units(text: pa.Array) -> pa.Array:
    """Reduce each number to digits, separators and a leading sign. Other cells stay as they are."""
    plain = with_plain_signs(text)
    return text if plain is text else pc.if_else(matches(plain, _ANY_NUMBER), plain, text)


def has_letters(signs: bytes) -> bool:
    """Whether any of these bytes comes after the digits in ASCII, as letters and non-ASCII text do."""
    return bool(signs) and np.frombuffer(signs, np.uint8).max() > ord("9")


def may_have_units(signs: bytes) -> bool:
    """A quick test on a column's bytes, which spares plain columns the regular expressions."""
    return b"$" in signs or b"%" in signs or (has_letters(signs) and bool(signs.translate(None, _NO_UNIT)))


def with_plain_signs(text: pa.Array) -> pa.Array:
    """Remove currency and percent signs, write (20) and 20- as -20, and use ASCII digits.

    Cells that are not numbers may be altered too, so the caller keeps only the results that are numbers.
    """
    signs = raw_bytes(text)
    unusual = may_have_units(signs)
    if unusual:
        if b"\xef\xbc" in signs:
            text = pc.utf8_normalize(text, "NFKC")
        if "–".encode() in signs:
            text = pc.replace_substring(text, "–", "-")
        for pattern, meant in ((_ZERO, "0"), (_LEADING, r"\1\2"), (_TRAILING, r"\1\2")):
            if matches(text, pattern).true_count:
                text = pc.replace_substring_regex(text, pattern, meant)
    if b" - " in signs:
        text = pc.replace_substring_regex(text, _DASH, "0")
    if (unusual and b"=" in signs) or (b"'" in signs and pc.starts_with(text, "'").true_count):
        # Excel marks a number as text with ="12" or '12.
        text = pc.replace_substring_regex(text, """^(?:="(.*)"|'([^0].*|0[^0]*))$""", r"\1\2")
    if b"(" in signs or (b"-" in signs and pc.ends_with(text, "-").true_count):
        text = pc.replace_substring_regex(text, r"^\s*(?:\(([0-9][^()]*)\)|([0-9].*)-)\s*$", r"-\1\2")
    return text


def has_accounting_dash(text: pa.Array) -> bool:
    """Whether some cell is a padded dash, which is read as 0."""
    return b" - " in raw_bytes(text) and bool(matches(text, _DASH).true_count)


def units_in(text: pa.Array) -> set[str]:
    """The currency and percent signs of a column's numbers, with "" if some number has none."""
    shapes = pc.replace_substring_regex(text, "[0-9]+", "1").unique().drop_null().to_pylist()
    units = (_unit_of(found) for found in map(_AMOUNT.fullmatch, shapes) if found and "1" in found["digits"])
    return {_SYNONYMS.get(unit, unit) for unit in units}


def _unit_of(amount: re.Match[str]) -> str:
    return (amount["before"] or amount["after"] or "").strip()


class Spelling(NamedTuple):
    """How a column writes amounts that have a currency or percent sign."""

    before: str
    after: str
    group: str  # the thousands separator
    decimals: int

    @classmethod
    def of(cls, examples: Sequence[str], mark: str) -> "Spelling | None":
        """The spelling of most of these cells, or None if they have no sign or several."""
        amounts = [found for found in map(_AMOUNT.fullmatch, examples) if found]
        signed = [found for found in amounts if _unit_of(found)]
        if 2 * len(signed) <= len(amounts) or len(set(map(_unit_of, signed))) > 1:
            return None
        before, after = Counter((found["before"], found["after"]) for found in signed).most_common(1)[0][0]
        parts = [found["digits"].partition(mark) for found in signed]
        group = next((sign for whole, _, _ in parts for sign in whole if not sign.isdigit()), "")
        return cls(before or "", after or "", group, min(len(fraction) for _, _, fraction in parts))

    def write(self, number: str, mark: str) -> str:
        """Spell a number that is given with a decimal point. It is padded with zeros, but never rounded."""
        whole, _, fraction = number.lstrip("-").partition(".")
        digits = f"{int(whole):,}".replace(",", self.group)
        if fraction := fraction.ljust(self.decimals, "0"):
            digits += mark + fraction
        sign = "-" if number.startswith("-") else ""
        return f"{sign}{self.before}{digits}{self.after}"


def is_binary(categories: Sequence[str]) -> bool:
    """Whether a field has the codes 0 and 1, and no truth value of its own."""
    words = {word for pair in TRUTH_WORDS for word in pair}
    return "0" in categories and "1" in categories and words.isdisjoint(map(str.upper, categories))


def truth_as_digits(text: pa.Array, codes: Sequence[str], *, alone: bool) -> pa.Array:
    """Write FALSE as 0 and TRUE as 1. With `alone`, do so only if the column has no other numbers
    than its `codes` for no answer.

    A stray TRUE among amounts is an error, and not an amount of 1.
    """
    signs = raw_bytes(text)
    if not has_letters(signs) or not signs.translate(None, _NO_UNIT):
        return text
    upper = pc.utf8_upper(text)
    false = among(upper, [word for word, _ in TRUTH_WORDS])
    true = among(upper, [word for _, word in TRUTH_WORDS])
    if not (false.true_count or true.true_count):
        return text
    if alone and pc.and_not(matches(text, "[2-9]|[0-9]{2}"), among(text, codes)).true_count:
        return text
    return pc.if_else(false, pa.scalar("0", TEXT), pc.if_else(true, pa.scalar("1", TEXT), text))


def truth_spelling(text: pa.Array) -> dict[str, str]:
    """The column's own words for "0" and "1" if most of its cells are truth values; otherwise nothing."""
    text = pc.utf8_trim_whitespace(filled(text))
    masks = {pair: among(pc.utf8_upper(text), pair) for pair in TRUTH_WORDS}
    pair = max(masks, key=lambda words: masks[words].true_count)
    if 2 * masks[pair].true_count <= len(text):
        return {}
    example = text.filter(masks[pair])[0].as_py()
    if example.isupper():
        case = str.upper
    elif example.islower():
        case = str.lower
    else:
        case = str.title
    return {"0": case(pair[0]), "1": case(pair[1])}


def code_key(code: object) -> object:
    """A key under which the spellings of one code, such as -9 and -9.0, or NA and na, are equal."""
    text = folded(str(code))
    try:
        return float(text) if text != "nan" else text
    except ValueError:
        return text


class MissingCodes:
    """The values of --na. "age=-9" is the code -9 of the column age; any other text is a code everywhere."""

    def __init__(self, given: Sequence[str], header: Sequence[str], where: str) -> None:
        self._common: list[str] = []
        self._by_column: dict[int, list[str]] = {}
        self.declared: dict[int, set[object]] = {}
        """By column, the keys of the field's own codes for no answer, which must not be made blank."""
        for text in given:
            name, sign, code = text.partition("=")
            positions = [
                at for at, heading in enumerate(header) if sign and name and folded(heading) == folded(name)
            ]
            for position in positions:
                self._by_column.setdefault(position, []).append(code)
            if not positions and re.fullmatch(r"[^\W\d][^=]*=\s*-?[0-9][0-9.,]*", text):
                cure = did_you_mean(name, header) or "Correct the name."
                raise DataError(f"--na {text}: {where} has no column '{name}'. {cure}")
            if re.fullmatch(r"-?[0-9]+(,\s*-[0-9]+)+", code if positions else text):
                raise DataError(f"--na {text} lists several codes. Repeat --na for each of them.")
            if not positions:
                self._common.append(text)

    def of(self, position: int) -> tuple[str, ...]:
        """The codes of one column."""
        codes = (*self._common, *self._by_column.get(position, ()))
        declared = self.declared.get(position, ())
        return tuple(code for code in codes if code_key(code) not in declared)

    @property
    def all(self) -> tuple[str, ...]:
        return (*self._common, *(code for codes in self._by_column.values() for code in codes))
