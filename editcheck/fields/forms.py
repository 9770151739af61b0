"""Reads the cells of dates, text and multiple answers. Each function takes distinct, trimmed texts."""

import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.dates import ISO, read_date
from editcheck.base.patterns import whole_matches
from editcheck.base.words import LOWER_BLANKS
from editcheck.fields.answers import answers_in
from editcheck.rules.model import SET_CODES, Field

_CLOCK = r"[ T][0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?(Z|[-+][0-9:]{2,5})?$"
_MIDNIGHT = r"[ T]0?0:00(:00(\.0+)?)?Z?$"


class Read(NamedTuple):
    """By text: its value, or NaN if it has none; and the text in the form in which it is compared."""

    values: np.ndarray
    contents: np.ndarray


def is_blank(texts: pa.Array) -> np.ndarray:
    blanks = pa.array(LOWER_BLANKS, pa.large_string())
    return pc.is_in(pc.ascii_lower(texts), blanks).to_numpy(zero_copy_only=False)


def distinct_days(texts: pa.Array) -> tuple[np.ndarray, list[str]]:
    """Drop the times of day, which make every cell differ. Returns what is left, and where each text went."""
    days = pc.replace_substring_regex(texts, _CLOCK, "")
    coded = pc.if_else(pc.match_substring_regex(texts, _MIDNIGHT), texts, days).dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def read_dates(field: Field, texts: pa.Array) -> Read:
    positions, days = distinct_days(texts)
    format = field.format or ISO
    first_year = field.first_year
    found = (read_date(day, format, first_year) for day in days)
    numbers = np.array([spelt and spelt.number for spelt in found], float)
    return Read(numbers[positions], np.array(days, object)[positions])


def read_texts(field: Field, texts: pa.Array) -> Read:
    """All texts that fit the pattern have the value 0."""
    texts = texts if pc.all(pc.string_is_ascii(texts)).as_py() else _composed(texts)
    fits = whole_matches(texts, field.pattern).to_numpy(zero_copy_only=False) if field.pattern else True
    return Read(np.where(fits, np.zeros(len(texts)), np.nan), texts.to_numpy(zero_copy_only=False))


def read_answers(field: Field, texts: pa.Array, find: Callable[[str], int | None]) -> Read:
    """`find` gives the position of a single answer among the field's categories."""
    values = np.full(len(texts), np.nan)
    contents = np.array(texts.to_pylist(), object)
    for i, text in enumerate(contents.tolist()):
        if chosen := answers_in(text, find):
            values[i] = set_code(chosen)
            contents[i] = answers_text(field, chosen)
    return Read(values, contents)


def set_code(chosen: Iterable[int]) -> int:
    """The code by which the models know a set of answers. Among many answers, two sets may share one."""
    return (sum(1 << answer for answer in set(chosen)) - 1) % SET_CODES


def answers_text(field: Field, chosen: Iterable[int]) -> str:
    """Spell the answers at these positions in their declared order, parted as the column does it."""
    names = [field.categories[answer] for answer in sorted(set(chosen))]
    separator = field.spelling or " "
    return (";" if separator == " " and any(" " in name for name in names) else separator).join(names)


def _composed(texts: pa.Array) -> pa.Array:
    return pa.array([unicodedata.normalize("NFC", text) for text in texts.to_pylist()], texts.type)
