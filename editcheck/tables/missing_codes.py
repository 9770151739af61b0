"""The user's missing-value codes, each of which applies to all columns or to one."""

import re
from collections.abc import Sequence

from editcheck.base.errors import DataError
from editcheck.base.words import did_you_mean
from editcheck.tables.header import folded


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
        self._own: dict[int, list[str]] = {}
        self.declared: dict[int, set[object]] = {}
        """By column, the keys of the field's own codes for no answer, which must not be made blank."""
        for text in given:
            name, sign, code = text.partition("=")
            positions = [
                at for at, heading in enumerate(header) if sign and name and folded(heading) == folded(name)
            ]
            for position in positions:
                self._own.setdefault(position, []).append(code)
            if not positions and re.fullmatch(r"[^\W\d][^=]*=\s*-?[0-9][0-9.,]*", text):
                cure = did_you_mean(name, header) or "Correct the name."
                raise DataError(f"--na {text}: {where} has no column '{name}'. {cure}")
            if re.fullmatch(r"-?[0-9]+(,\s*-[0-9]+)+", code if positions else text):
                raise DataError(f"--na {text} lists several codes. Repeat --na for each of them.")
            if not positions:
                self._common.append(text)

    def of(self, position: int) -> tuple[str, ...]:
        """The codes of one column."""
        codes = (*self._common, *self._own.get(position, ()))
        declared = self.declared.get(position, ())
        return tuple(code for code in codes if code_key(code) not in declared)

    @property
    def all(self) -> tuple[str, ...]:
        return (*self._common, *(code for codes in self._own.values() for code in codes))
