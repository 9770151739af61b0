"""Finds the column, or the pair of columns, that tells the rows apart."""

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from editcheck.base.words import LOWER_BLANKS, counted
from editcheck.discovery.profile import is_id_name
from editcheck.rules.printer import name_text

COLUMNS = 8
"""How many columns are tried. Each takes eight bytes a row."""
REPEATED_SHARE = 0.1
"""If a smaller share of the rows repeat an id, that is more likely an error than a household or a panel."""

_WITHIN = re.compile(
    r"(?i)^(?!.*(birth|born))(.*[\W_])?(line|person|pers?|member|wave|round|visit|period|year|quarter|month|week|"
    r"date)[\W_]?(no|nr|num|number)?$"
)


class Keys:
    """Keeps a hash of each cell in the first column, and in those named like an id, a line or a period."""

    def __init__(self) -> None:
        self._hashes: dict[str, list[np.ndarray]] = defaultdict(list)
        self._with_blanks: set[str] = set()

    def add(self, frame: pd.DataFrame) -> None:
        names = [str(name) for name in frame.columns]
        tried = [at for at, name in enumerate(names) if not at or is_id_name(name) or _WITHIN.match(name)]
        for at in tried[:COLUMNS]:
            texts = frame.iloc[:, at].astype("string").fillna("").str.strip().str.lower()
            if texts.isin(LOWER_BLANKS).any():
                self._with_blanks.add(names[at])
            self._hashes[names[at]].append(pd.util.hash_array(texts.str.lstrip("0").to_numpy(object)))

    def lines(self, left_out: Collection[str]) -> list[str]:
        """An `assert` that the data pass, or else a remark. `left_out` are the columns that look like ids."""
        ids = [name for name in self._hashes if name in left_out or is_id_name(name)]
        whole = [name for name in ids if name not in self._with_blanks]
        if unique := next((name for name in whole if not self._repeats(name)), None):
            return ["", _assertion(unique)]
        partners = [name for name in self._hashes if name in ids or _WITHIN.match(name)]
        for name in whole:
            if self._repeats(name) >= REPEATED_SHARE * sum(map(len, self._hashes[name])):
                for other in partners:
                    if other not in self._with_blanks and not self._repeats(name, other):
                        return ["", _assertion(name, other)]
        if not ids:
            return []
        fault = f"repeats in {counted(self._repeats(ids[0]), 'row')}" if ids[0] in whole else "has blanks"
        remark = f"{name_text(ids[0])} {fault}. If each row needs an id of its own, remove the # below."
        return ["", f"# {remark}", f"# {_assertion(ids[0])}"]

    def _repeats(self, *names: str) -> int:
        joined = np.uint64(0)
        for name in names:
            joined = joined * np.uint64(1_000_003) + np.concatenate(self._hashes[name])
        return int(pd.Series(joined).duplicated().sum())


def _assertion(*names: str) -> str:
    return f"assert one_each: unique({', '.join(map(name_text, names))})"
