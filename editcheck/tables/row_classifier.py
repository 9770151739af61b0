"""Weighs the evidence on whether one row is a record.

A row is a record unless something speaks against it. It is set aside only if two things do, such as the
label "Total" and numbers that add up. With one of them alone it is unclear, and the user must say.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.base.answer_codes import is_tag
from editcheck.base.dates import read_date
from editcheck.base.words import BLANKS
from editcheck.tables import times
from editcheck.tables.header import folded
from editcheck.tables.options import Wanted

SUBTOTAL_STEMS = ("total", "totaal", "summe", "ergebnis")
"""Parts of words by which subtotals are looked for in the middle of a file."""

NOTE = re.compile(
    r"(?:data )?(?:sources?|notes?|footnotes?|remarks?|legend|n\.?b\.?|quellen?|anmerkung(?:en)?|hinweis|"
    r"stand|bron|fuente|fonte|notas?|källa|kilde|źródło|источник)\s*:|[*†‡©]+\s*\w|#\s|\(?[0-9a-z]\)\s|"
    r"n\s*=\s*[0-9]|"
    r"\(?[0-9,.]+ (?:rows?|records?)\b|copyright\b|end of (?:file|report|data|table)|"
    r"(?:generated|exported|printed|created|downloaded|extracted|last updated)(?::| (?:on|by|at|from)\b)",
    re.IGNORECASE,
)
"""The start of a note: a source, a footnote, a count of rows or the stamp of an export."""
UNIT = re.compile(
    r"[dmyjt]{1,4}(?:[-/.][dmyjt]{1,4}){2}|date|"
    r"[(\[].+[)\]]|[$€£]?'000|(?:in )?(?:(?:x ?)?1?[ ,.']?000s? ?|thousands? |millions? )?"
    r"(?:[%€$£]|eur|euros?|usd|gbp|chf|dollars|percent|[kmc]?[gm]|m2|ha|kwh|tonnes|years|months|days|hours|"
    r"persons|fte|number|count|numeric|integer)",
    re.IGNORECASE,
)
"""What a row of units below the header may hold: a date pattern, a scale, a currency or a measure."""
YEAR = re.compile(r"(?:19|20)[0-9]{2}")
"""A number that may be a year, and so a heading rather than an amount."""
MACHINE_HEADING = re.compile(r'\{\s*["\']ImportId["\'].*|#[a-z_]+(?:\s*\+\w+)*|[-=_+]{2,}', re.DOTALL)
"""Qualtrics' third header row, a hashtag of the Humanitarian Exchange Language, or an underline."""
NO_ANSWER = re.compile(
    r"\W*|x+|n\.?\s?[adv]\.?|k\.?\s?a\.?|dk|nil|none|missing|unknown|refus\w*|confidential|#.*[!?]|#n/a|"
    r"do(?:n['’]?t| not) know|no (?:answer|response|reply|data)|not (?:stated|known|applicable|available)|"
    r"prefer not.*",
    re.IGNORECASE,
)
"""What stands in a respondent's cell in place of an answer."""

COMPARED_COLUMNS = 8
"""How many numeric columns are added up to test a total."""
KEY_COLUMNS = 12
"""How many columns from the left are tried as the one that identifies the records."""
USUAL_SHARE = 0.6
"""What this share of the first rows have in common is taken as usual for a record."""
SENTENCE_WORDS = 5
"""A first cell with this many words is a sentence rather than a name."""

_STATISTIC_WORDS = {
    "sum": r"(?:grand |sub|sub-|sous-)?tota(?:l[ets]?|les|al|ls)|sums?|summe|summa|somma|somme|suma|soma|"
    r"(?:gesamt|zwischen)(?:summe|ergebnis)?|insgesamt|ergebnis|razem|ogółem|celkem|yhteensä|összesen|"
    r"toplam|i alt|итого|всего|合計|合计|总计|ensemble|overall|all",
    "mean": r"mean|average|avg|mittelwert|durchschnitt|moyenne|gemiddelde|promedio|"
    r"media|média|średnia|среднее|平均",
    "median": r"median[ae]?|médiane",
    "min": r"min|minimum",
    "max": r"max|maximum",
    "count": r"count|n|anzahl",
    "deviation": r"sd|std|stdev|(?:std\.?|st\.?|standard) dev(?:iation)?",
}
"""The labels of each statistic, in the languages that are met most often."""
_STATISTIC = re.compile("|".join(f"(?P<{name}>{words})" for name, words in _STATISTIC_WORDS.items()))
"""Matches any of those labels, in a group that is named after its statistic."""
_QUALIFIED = re.compile(
    r"^(?:grand |sub)?(?:total[et]?|totaal|sum|summe)\b|\b(?:total|totaal|summe|ergebnis)$"
)
"""A longer label that starts or ends with a word for a total, such as "North total" does."""

_NUMBER = re.compile(
    r"(?:[A-Z]{3} ?)?\W{0,3}[0-9][0-9.,'’\s]*(?:[eE][-+]?[0-9]+)?\W{0,3}(?:[A-Z]{3}|kr\.?|zł)?"
)
"""A number in any notation, perhaps with a currency."""
_STATISTICS: dict[str, Callable[[np.ndarray], object]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "count": len,
    "deviation": lambda numbers: np.std(numbers, ddof=1),
}
"""How each statistic that a label may name is computed."""
RESULT_OF_BLANKS = re.compile(r"0(?:[.,]0+)? ?%?|#\S+[!?]")
"""What a formula shows before its row is filled in: zero, or an error such as #DIV/0!"""


class Verdict(Enum):
    """What a row is taken for: a record, something else, or a question for the user."""

    RECORD = auto()
    UNCLEAR = auto()
    OTHER = auto()


class Comparison(Enum):
    """How a row's numbers compare with a statistic of the rows above it."""

    EQUAL = auto()
    POSSIBLE = auto()  # it may be the statistic of data that have been changed since
    IMPOSSIBLE = auto()


class Row(NamedTuple):
    """One row below the header, with what its file shows about it."""

    number: int  # the row of the sheet, or the line of the file, from 1
    cells: Sequence[str]
    after_gap: bool = False  # an empty row stands above it
    summarising: frozenset[int] = frozenset()  # the cells whose formula summarises the column above them
    outside: bool = False  # the workbook shows it to be a Total Row, part of another table, or an unused row


class RowClassifier:
    """Knows what the file's records look like, from its fields and from a sample of its first rows."""

    def __init__(
        self,
        header: Sequence[str],
        wanted: Mapping[int, Wanted] | None,
        sample: Sequence[Sequence[str]],
        blanks: Sequence[str],
    ) -> None:
        self._header = header
        self._blanks = {blank.casefold() for blank in (*BLANKS, *blanks)}
        self._sample = sample
        self._categories = {
            at: set(map(folded, column.categories))
            for at, column in (wanted or {}).items()
            if column.categories
        }
        if wanted is None:
            self.numeric = [at for at in range(min(len(header), 100)) if self._is_usual(at, _is_number)]
        else:
            self.numeric = sorted(at for at, column in wanted.items() if column.numeric)
        self._dates = {at for at, column in (wanted or {}).items() if column.is_temporal}
        self._codes = {at: set(map(folded, column.codes)) for at, column in (wanted or {}).items()}
        self._fields = {*self.numeric, *self._categories, *self._dates}
        self.has_no_fields = wanted is not None and not self._fields  # a list read as text, not a survey
        self._key = self._find_key(declared=wanted is not None)
        self.numeric = [at for at in self.numeric if at != self._key]
        self._fields.discard(self._key)  # type: ignore[arg-type]
        # Beyond a column with no heading, cells may belong to another table that stands beside the data.
        last = max(wanted or [at for at, name in enumerate(header) if name.strip()] or [0])
        self._width = next((at for at in range(last, len(header)) if not header[at].strip()), len(header))

    def _column(self, at: int) -> list[str]:
        return [cells[at].strip() if at < len(cells) else "" for cells in self._sample]

    def _is_usual(self, at: int, test: Callable[[str], bool]) -> bool:
        texts = [text for text in self._column(at) if text.casefold() not in self._blanks]
        return bool(texts) and sum(map(test, texts)) >= USUAL_SHARE * len(texts)

    def _find_key(self, declared: bool) -> int | None:
        """The column that identifies the records: the first that is no field and has ids with digits."""
        for at in range(min(len(self._header), KEY_COLUMNS)):
            texts = self._column(at)
            ids = [text for text in texts if _has_digit(text)]
            usual = dict(Counter(map(_shape, ids)).most_common(1))
            # Free text has digits too, but no shape that recurs.
            ids = [text for text in ids if " " not in text or _shape(text) in usual]
            # In a short file, the rows below the records may be many.
            enough = len(ids) >= USUAL_SHARE * len(texts) or (len(ids) > 3 and ids[:4] == texts[:4])
            if (declared and at in self._fields) or not ids or not enough:
                continue
            # An amount that no rule uses is no id, and a row of totals has one too.
            leading = not any(field < at for field in self.numeric) and (at == 0 or len(set(ids)) == len(ids))
            if leading and (at == 0 or not all(map(_is_number, ids)) or (declared and _is_ascending(ids))):
                return at
        return None

    @cached_property
    def _key_shapes(self) -> set[str]:
        texts = [] if self._key is None else self._column(self._key)
        shapes = Counter(_shape(text) for text in texts if _has_digit(text) and not NOTE.match(text))
        return {shape for shape, count in shapes.items() if count > 1 or len(shapes) == 1}

    def _filled(self, row: Row) -> dict[int, str]:
        texts = ((at, cell.strip()) for at, cell in enumerate(row.cells) if cell)
        return {at: text for at, text in texts if text.casefold() not in self._blanks}

    @property
    def has_ids(self) -> bool:
        """Whether some column identifies the records."""
        return self._key is not None

    def has_id(self, row: Row) -> bool:
        """Whether the row has an id that looks like those of the records."""
        if self._key is None or self._key >= len(row.cells) or self._key in row.summarising:
            return False
        text = row.cells[self._key].strip()
        if not _has_digit(text) or NOTE.match(text) or statistic_named(text):
            return False
        return " " not in text or _shape(text) in self._key_shapes

    def lacks_id(self, row: Row) -> bool:
        """Whether the records have ids, and this row has none."""
        if self._key is None or self.has_id(row):
            return False
        text = row.cells[self._key].strip() if self._key < len(row.cells) else ""
        has_text = text.casefold() not in self._blanks
        return has_text not in self._usual_non_ids or bool(statistic_named(text))

    @cached_property
    def _usual_non_ids(self) -> set[bool]:
        """What several records have in place of an id: True for text without digits, False for a blank."""
        key = self._key or 0
        texts = self._column(key)
        last = max(
            (at for at, text in enumerate(texts) if _has_digit(text) and not NOTE.match(text)), default=0
        )
        non_ids = Counter(
            text.casefold() not in self._blanks
            for text, cells in zip(texts[:last], self._sample, strict=False)
            if not _has_digit(text)
            and self._words(self._filled(Row(0, cells))) is None
            and not self.label(Row(0, cells))
        )
        return {kind for kind, count in non_ids.items() if count > 1}

    def _is_answer(self, at: int, text: str) -> bool:
        if folded(text) in self._codes.get(at, ()) or is_tag(text):
            return True
        if at in self._dates and (read_date(text, "d/m/yy") or times.parse(text) is not None):
            return True
        if at in self._categories:
            return folded(text) in self._categories[at] or _is_number(text)
        return at in self._fields and (_is_number(text) or text.upper() in ("TRUE", "FALSE"))

    def _has_category(self, filled: Mapping[int, str]) -> bool:
        """Whether some categorical field has one of its categories, which no total has."""
        return any(
            folded(filled[at]) in categories for at, categories in self._categories.items() if at in filled
        )

    def _words(self, filled: Mapping[int, str]) -> dict[int, str] | None:
        """The fields' cells that hold text which no respondent would give; None if some holds an answer."""
        in_fields = {at: text for at, text in filled.items() if at in self._fields}
        if any(
            self._is_answer(at, text) and not re.search(r"(?<![0-9])'000", text)
            for at, text in in_fields.items()
        ):
            return None
        return {
            at: text
            for at, text in in_fields.items()
            if UNIT.fullmatch(text) or not NO_ANSWER.fullmatch(text)
        }

    def is_unused(self, row: Row) -> bool:
        """Whether a row has no id and no answer, but only what formulas make of blanks: zeros and errors."""
        filled = self._filled(row)
        if not filled or self._key is None or self._key in filled or self._fields <= filled.keys():
            return False
        return all(map(RESULT_OF_BLANKS.fullmatch, filled.values())) and self.lacks_id(row)

    def repeats_header(self, row: Row) -> bool:
        return len(self._fields) > 1 and all(
            at < len(row.cells) and row.cells[at] == self._header[at] for at in self._fields
        )

    def is_machine_heading(self, row: Row) -> bool:
        filled = self._filled(row)
        if len(filled) > 2 and all(text == f"({number})" for number, text in enumerate(filled.values(), 1)):
            return True  # the columns' numbers, as official tables print them
        if not filled or not all(map(MACHINE_HEADING.fullmatch, filled.values())):
            return False
        # A respondent may have "--" in each cell, but then not in the place of the id.
        return self._key in filled or any(len(text) > 3 for text in filled.values())

    def as_heading(self, row: Row) -> Verdict:
        """Classify a row that may head columns: it has labels or units where the records have answers."""
        if self.is_machine_heading(row):
            return Verdict.OTHER
        filled = self._filled(row)
        words = self._words(filled)
        in_fields = [filled[at] for at in self._fields & filled.keys()]
        # A dash may stand for "no unit" as well as for "no answer", and 2024 for a year or an amount.
        if in_fields and (words == {} or all(map(YEAR.fullmatch, in_fields))) and self.lacks_id(row):
            return Verdict.UNCLEAR
        if not words or (self.has_id(row) and self._is_usual_id(row)):
            return Verdict.RECORD
        words = {at: text for at, text in words.items() if self._column(at).count(text) < 2}
        numeric = [text for at, text in words.items() if at not in self._categories]
        units = bool(numeric) and all(map(UNIT.fullmatch, numeric))
        phrases = sum(" " in text or folded(text) == folded(self._header[at]) for at, text in words.items())
        if self.lacks_id(row) and words:
            return Verdict.OTHER if units or (len(words) > 1 and (numeric or phrases)) else Verdict.UNCLEAR
        if units and len(numeric) > 1:
            return Verdict.OTHER
        all_labels = len(words) == len(self._fields) > 1 and phrases >= (1 if numeric else len(words))
        return Verdict.UNCLEAR if units or len(numeric) > 1 or all_labels else Verdict.RECORD

    def _is_usual_id(self, row: Row) -> bool:
        """Whether the id has the very shape of the others. A label such as "V1" has a digit too."""
        return _shape(row.cells[self._key or 0].strip()) in self._key_shapes or not self._key_shapes

    def has_strange_id(self, row: Row, apart: bool) -> bool:
        """Whether a word stands in place of the id; or, if the row is `apart`, an id of a new shape."""
        filled = self._filled(row)
        text = filled.get(-1 if self._key is None else self._key)
        if not text or NO_ANSWER.fullmatch(text) or self._has_category(filled):
            return False
        ids = [cell for cell in self._column(self._key or 0) if _has_digit(cell)]
        if not apart and (len(set(ids)) < len(ids) or not self.numeric):  # codes of groups vary more than ids
            return False
        return self.lacks_id(row) or (apart and self.has_id(row) and not self._is_usual_id(row))

    def as_note(self, row: Row, apart: bool) -> Verdict:
        """Classify a row that may be a note. `apart` says that it is cut off from the records above it."""
        filled = self._filled(row)
        if filled and min(filled) >= self._width > 0 and not any(map(str.strip, row.cells[: self._width])):
            return Verdict.OTHER
        if not filled or self.has_id(row) or self._words(filled) is None:
            return Verdict.RECORD
        at, text = next(iter(filled.items()))
        if NOTE.match(text) and (at <= (self._key or 0) or self.lacks_id(row) or apart):
            return Verdict.OTHER
        if self.is_machine_heading(row):
            return Verdict.OTHER
        if not self._fields or len(self._header) == 1:  # nothing would set a record apart from a note
            return Verdict.RECORD
        if len(filled) > 2 or NO_ANSWER.fullmatch(text) or self._column(at).count(text) > 1:
            return Verdict.RECORD
        words = len(text.split())
        if self.lacks_id(row) and at <= (self._key or 0):
            return Verdict.OTHER if at == self._key and (apart or words > 2) else Verdict.UNCLEAR
        is_sentence = words > 2 if at in self.numeric else at == 0 and words >= SENTENCE_WORDS
        return Verdict.UNCLEAR if len(filled) == 1 and (apart or is_sentence) else Verdict.RECORD

    def label(self, row: Row) -> tuple[int, str] | None:
        """The position of the cell that calls the row a total or the like, and the statistic's name."""
        for at, cell in enumerate(row.cells[:KEY_COLUMNS]):
            text = cell.strip()
            if text and not self._is_answer(at, text) and (statistic := statistic_named(text)):
                is_category = statistic != "sum" and self._column(at).count(text) > 2  # as "Average" may be
                return None if is_category else (at, statistic)
            if text and at in self.numeric:
                break
        return None

    def may_be_sum(self, row: Row) -> bool:
        """A quick test that spares most files a pass: a sum is as large as any of its terms."""
        filled = self._filled(row)
        longer = []
        for at in self.numeric[:COMPARED_COLUMNS]:
            if _is_number(filled.get(at, "")):
                sizes = sorted(_size(text) for text in self._column(at) if _is_number(text))
                longer.append(not sizes or _size(filled[at]) >= sizes[-1])
        return 2 * sum(longer) > len(longer) and any(
            _size(filled.get(at, "")) > (1, "2") for at in self.numeric
        )

    def as_summary(self, row: Row, apart: bool, compare: Callable[[str], Comparison]) -> Verdict:
        """Classify a row that may hold totals or the like. `compare` tests it against the rows above."""
        filled = self._filled(row)
        label = self.label(row)
        answers = {at for at, text in filled.items() if self._is_answer(at, text)}
        if self.has_id(row):  # a row of totals may be numbered too, or repeat the year
            adds_up = (
                label and label[1] == "sum" and self.may_be_sum(row) and compare("sum") is Comparison.EQUAL
            )
            computed = row.summarising and answers <= row.summarising
            return Verdict.UNCLEAR if adds_up or computed else Verdict.RECORD
        if row.summarising:
            typed = answers - row.summarising  # someone may have filled a record's gap with the mean
            if label or not typed:
                return Verdict.OTHER
            return Verdict.UNCLEAR if self.lacks_id(row) else Verdict.RECORD
        categorical = self._has_category(filled)
        if label is None:
            if categorical or not answers:
                return Verdict.RECORD
            strange = self.lacks_id(row)
            if (strange or len(answers) > 1) and compare("sum") is Comparison.EQUAL:
                return Verdict.OTHER if strange else Verdict.UNCLEAR
            return Verdict.UNCLEAR if strange and apart else Verdict.RECORD
        at, statistic = label
        if self.lacks_id(row) and (at == self._key or apart) and not categorical:
            return Verdict.OTHER
        found = compare(statistic)
        if found is Comparison.EQUAL:
            # Max may be a person, and the oldest one.
            sure = statistic in ("sum", "mean") or apart or self.lacks_id(row)
            return Verdict.OTHER if sure and not categorical else Verdict.UNCLEAR
        if self.lacks_id(row) or (apart and not categorical):
            return Verdict.UNCLEAR
        possible = found is Comparison.POSSIBLE or at in self.numeric
        if possible and statistic in ("sum", "mean") and not categorical:
            return Verdict.UNCLEAR
        return Verdict.RECORD


def compared(numbers: np.ndarray, above: np.ndarray, statistic: str) -> Comparison:
    """Compare a row's numbers with those above it, which have a row for each record. NaN is no number."""
    equal = []
    possible = []
    for value, column in zip(numbers, above.T, strict=True):
        column = column[np.isfinite(column)]
        if not np.isfinite(value) or not len(column) or not (value or column.any()):
            continue
        expected = float(_STATISTICS[statistic](column)) if len(column) > 1 else column[0]  # type: ignore[arg-type]
        decimals = len(f"{value:.6f}".rstrip("0").partition(".")[2])
        rounding = 0.5 * 10.0**-decimals + 1e-9 * abs(value)
        equal.append(len(column) > 1 and abs(value - expected) <= rounding)
        if statistic == "sum":
            possible.append(
                abs(value - expected) <= 0.25 * abs(expected) or value > 2 * np.abs(column).max() > 0
            )
        else:
            possible.append(abs(value - expected) <= 0.1 * abs(expected))
    if 2 * sum(equal) > len(equal):
        return Comparison.EQUAL
    if any(equal) or 2 * sum(possible) >= max(1, len(possible)):
        return Comparison.POSSIBLE
    return Comparison.IMPOSSIBLE


def statistic_named(label: str) -> str | None:
    """The statistic that a row's label names, such as "sum" for "North total"; None if it names none."""
    label = " ".join(re.sub(r"\(.*\)", "", label).casefold().split()).strip(" :.*")
    if found := _STATISTIC.fullmatch(label):
        return found.lastgroup
    return "sum" if _QUALIFIED.search(label) else None


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _size(number: str) -> tuple[int, str]:
    """A key that orders numbers by their whole part, whichever decimal mark they have."""
    digits = re.sub(r"[^0-9]", "", re.sub(r"[.,](?:[0-9]{1,2}|[0-9]{4,})\D*$", "", number)).lstrip("0")
    return len(digits), digits


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _is_ascending(ids: list[str]) -> bool:
    numbers = [int(text) for text in ids if text.isdecimal() and len(text) < 30]
    return len(numbers) == len(ids) > 2 and np.median(np.diff(np.array(numbers, float))) == 1


def _shape(text: str) -> str:
    """The text with each run of letters as "a" and each run of digits as "9"; a mixture of both is "x"."""
    shape = re.sub(r"[0-9]+", "9", re.sub(r"[^\W\d_]+", "a", text))
    return re.sub(r"[a9]{2,}", "x", shape)
