"""The ids by which a unit is recognised in another file, and the matching of two periods by them."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.words import BLANKS
from editcheck.fields.cells import distinct_texts

EXAMPLES = 5
"""The most ids that are named for each kind of finding."""

_IDLE_DECIMALS = r"^(-?[0-9]+)[.,](0{1,2}|0{4,})$"
"""7.0 is the id 7. Three zeros are left alone, because 7.000 may mean 7000."""
_EXPONENT = r"^[0-9](\.[0-9]+)?e\+[0-9]{2}$"
"""How a long id is spelt once pandas has read it as a float."""
_PADDED = r"^0+([0-9]+)$"
"""An id of digits with leading zeros."""


def unit_ids(cells: pd.Series) -> pa.Array:
    """Each cell as an id: trimmed text, the same whether it was stored as text or a number. Blank is null."""
    positions, texts = distinct_texts(cells)
    if pc.match_substring_regex(texts, _EXPONENT).true_count:
        long = pc.match_substring_regex(texts, _EXPONENT).to_pylist()
        spelt = zip(texts.to_pylist(), long, strict=True)
        texts = pa.array([f"{Decimal(text):f}" if is_long else text for text, is_long in spelt], texts.type)
    texts = pc.replace_substring_regex(texts, _IDLE_DECIMALS, r"\1")
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pa.array(pd.Series(texts.to_pylist(), dtype=object).str.normalize("NFC"), texts.type)
    return pc.if_else(pc.is_in(texts, pa.array(BLANKS, texts.type)), None, texts).take(positions)


def unpadded(ids: pa.Array) -> pa.Array:
    """The ids as Excel would leave them: 007 becomes 7."""
    return pc.replace_substring_regex(ids, _PADDED, r"\1")


def repeated_ids(ids: pa.Array) -> pa.Array:
    """The ids that occur more than once, in the order in which they first occur."""
    counts = pc.value_counts(ids.drop_null())
    return counts.field("values").filter(pc.greater(counts.field("counts"), 1))


def examples_text(ids: list[str], count: int) -> str:
    """The first few of so many ids, for a message."""
    named = ", ".join(f"'{text}'" for text in ids[:EXAMPLES])
    return f"{named}, ..." if count > EXAMPLES else named


@dataclass(frozen=True)
class Matching:
    """Which row of an earlier file belongs to each row of the data, and why some have none."""

    earlier_rows: np.ndarray  # 0-based, or -1
    births: pa.Array  # the ids that only the data have
    deaths: pa.Array  # the ids that only the earlier file has
    repeated: pa.Array  # the ids that repeat in either file
    blank: int  # the rows of both files that have no id
    zeros_ignored: bool

    @property
    def matched(self) -> int:
        return int((self.earlier_rows >= 0).sum())

    @property
    def apart_by_zeros(self) -> int:
        """The births that would match a death, but for leading zeros."""
        return int(pc.is_in(unpadded(self.births), unpadded(self.deaths)).true_count)

    def to_dict(self) -> dict[str, Any]:
        kinds = {"births": self.births, "deaths": self.deaths, "repeated": self.repeated}
        return {
            "matched": self.matched,
            "unmatched": len(self.earlier_rows) - self.matched,
            **{kind: len(ids) for kind, ids in kinds.items()},
            "blank": self.blank,
            "examples": {kind: ids[:EXAMPLES].to_pylist() for kind, ids in kinds.items()},
        }


def match_ids(current: pa.Array, earlier: pa.Array) -> Matching:
    """Pair the rows whose id occurs exactly once in each file.

    007 and 7 are different ids. But Excel drops leading zeros, so they are ignored if just one of the files
    has any, and no two of its ids differ only in them.
    """
    spelt = pa.concat_arrays([current, earlier])
    padded = [ids for ids in (current, earlier) if pc.match_substring_regex(ids, _PADDED).true_count]
    if len(padded) == 1 and pc.count_distinct(unpadded(padded[0])) == pc.count_distinct(padded[0]):
        exact = _matching(spelt, spelt, len(current), zeros_ignored=False)
        loose = _matching(unpadded(spelt), spelt, len(current), zeros_ignored=True)
        return loose if loose.matched > exact.matched else exact
    return _matching(spelt, spelt, len(current), zeros_ignored=False)


def _matching(keys: pa.Array, spelt: pa.Array, rows: int, zeros_ignored: bool) -> Matching:
    """Match by `keys`, which has the data's rows and then the earlier ones. Findings name ids as `spelt`."""
    coded = keys.dictionary_encode()
    blank = len(coded.dictionary)  # the code after those of the ids
    codes = coded.indices.fill_null(blank).to_numpy()
    now = np.bincount(codes[:rows], minlength=blank + 1)[:blank]
    before = np.bincount(codes[rows:], minlength=blank + 1)[:blank]
    earlier_row = np.full(blank + 1, -1)
    earlier_row[codes[rows:]] = np.arange(len(codes) - rows)
    earlier_row[np.append((now != 1) | (before != 1), True)] = -1
    firsts = np.unique(codes, return_index=True)[1][:blank]
    births = spelt.take(firsts[before == 0])
    deaths = spelt.take(firsts[now == 0])
    repeated = spelt.take(firsts[(now > 1) | (before > 1)])
    return Matching(earlier_row[codes[:rows]], births, deaths, repeated, keys.null_count, zeros_ignored)
