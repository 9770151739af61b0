"""Carries the kinds of missing value from one statistical package to another.

SPSS marks some of a variable's numbers as user-missing, whereas Stata and SAS have tags such as .a beside the
numbers. Each kind gets a new code, whose label starts with the old one: "[-9] Refused". pyreadstat holds a
tag as its letter.
"""

import re
from string import ascii_lowercase
from typing import Any

import pandas as pd

from editcheck.base.decimals import decimal_text
from editcheck.tables.data_file import log
from editcheck.tables.header import listed

_FORMER_CODE = re.compile(r"\[(\S+)\]")
"""The start of a label that `translate` has made."""


def code_text(code: object, *, is_numeric: bool = True) -> str:
    """A code as cells and rules spell it: -9 for -9.0, and .a for the letter in a numeric variable."""
    if isinstance(code, str):
        return f".{code}" if is_numeric else code
    return decimal_text(float(code))  # type: ignore[arg-type]


def former_code(label: str) -> str | None:
    """The code that a missing value had before it came to this package, if its label tells."""
    found = _FORMER_CODE.match(label)
    return found and found[1]


def translate(frame: pd.DataFrame, meta: Any, to_spss: bool) -> None:
    """Give the frame and pyreadstat's metadata the missing values that the other package has."""
    tagged = meta.missing_user_values
    spans = meta.missing_ranges
    meta.missing_user_values = {}
    meta.missing_ranges = {}
    recoded = []
    for name in [*tagged, *spans]:
        if name in spans and isinstance(spans[name][0]["lo"], str):
            continue  # Stata has no missing texts, so these stay as they are
        labels = meta.variable_value_labels.setdefault(name, {})
        values = [*labels, *frame[name].dropna().unique()]
        old = sorted({value for value in values if _is_missing(value, spans.get(name, ()))})
        if not old:
            continue
        if to_spss:
            new: list[Any] = _unused_numbers(old, values)
            meta.missing_ranges[name] = [{"lo": min(new), "hi": max(new)}]
        else:
            new = _letters(name, old)
            meta.missing_user_values[name] = sorted(set(new))
        codes = dict(zip(old, new, strict=True))
        old_labels = {code: labels.pop(code, "") for code in old}
        labels.update({codes[code]: f"[{code_text(code)}] {old_labels[code]}".strip() for code in old})
        frame[name] = pd.Series([codes.get(value, value) for value in frame[name]], dtype=object)
        recoded.append(name)
    if recoded:
        kind = "user-missing numbers" if to_spss else "tags such as .a"
        log.warning(
            f"The missing values of {listed(recoded)} become {kind}. Their labels give the old codes."
        )


def _is_missing(value: Any, spans: list[dict[str, float]]) -> bool:
    return isinstance(value, str) or any(span["lo"] <= value <= span["hi"] for span in spans)


def _unused_numbers(letters: list[str], values: list[Any]) -> list[float]:
    """-101 for .a, -102 for .b and so on; with more digits if the variable has numbers as low as those."""
    lowest = min((value for value in values if not isinstance(value, str)), default=0)
    base = 10 ** max(2, len(f"{max(0, -lowest):.0f}"))
    return [-float(base + 1 + (ascii_lowercase + "_").index(letter.lower())) for letter in letters]


def _letters(name: str, codes: list[Any]) -> list[str]:
    """Stata's tag for each code. A tag of SAS keeps its letter."""
    kept = {code: code.lower() for code in codes if isinstance(code, str) and code.isalpha()}
    if len(codes) > len(ascii_lowercase):
        log.warning(f"'{name}' has more kinds of missing value than Stata, so the last ones share .z.")
    free = (letter for letter in ascii_lowercase if letter not in kept.values())
    return [kept.get(code) or next(free, "z") for code in codes]
