"""A habit: a misunderstanding of the form that many of a file's respondents share.

All habits have one shape. What is entered in a field is a multiple of its true value, plus a multiple of the
sum of some other cells. That covers an amount counted in, left out or counted twice (the first factor is 1),
a wrong period (there are no other cells), and an amount entered in the wrong box (the first factor is 0).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

PERIODS = (2, 3, 4, 12, 13, 52, 365)
"""How many half-years, terms, quarters, months, four-week periods, weeks and days a year has."""


@dataclass(frozen=True)
class Habit:
    """A misunderstanding that many records share, as the results of `locate` and `impute` list it.

    Attributes
    ----------
    field : str
        The field that is entered wrongly, as `factor` times its true value plus `weight` times the `sources`.
    factor, weight : float
        As above.
    sources : tuple of str
        The other fields whose sum goes into it.
    is_total : bool
        Whether `field` is the total of the balance that shows the habit.
    inside : bool
        Whether all `sources` belong to that balance.
    carried_into : str or None
        The field that respondents work out from the wrong value, where that is not a balance's total.
    records : int
        The number of records that have the habit.
    estimated : bool
        Whether that number comes from a sample.
    certainty : float
        The probability that this is the right story, among those that would break the same balances.
    """

    field: str
    factor: float = 1.0
    weight: float = 0.0
    sources: tuple[str, ...] = ()
    is_total: bool = False
    inside: bool = False
    carried_into: str | None = None
    records: int = 0
    estimated: bool = False
    certainty: float = 1.0

    @property
    def description(self) -> str:
        """What the records do, such as "count blanks and spoilt into valid"."""
        sources = _listed(self.sources)
        if not self.sources:
            return f"give {self.field} {_scale_text(self.factor)}"
        if self.factor == 0:
            return f"enter {sources} as {self.field}"
        if abs(self.weight) == 2:
            verbs = ("add", "subtracting") if self.weight > 0 else ("subtract", "adding")
            return f"{verbs[0]} {sources} in {self.field} instead of {verbs[1]} it"
        within_total = self.is_total and self.inside
        if self.weight > 0:
            return f"count {sources} {'once too often in' if within_total else 'into'} {self.field}"
        return f"leave {sources} out of {self.field}" if within_total else f"take {sources} off {self.field}"

    def to_dict(self) -> dict[str, Any]:
        """The entry under the JSON key `habits`."""
        return {
            "description": self.description,
            "field": self.field,
            "sources": list(self.sources),
            "records": self.records,
            "estimated": self.estimated,
        }


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def _scale_text(factor: float) -> str:
    size = round(max(factor, 1 / factor), 9)
    if size in PERIODS:
        return f"{size:.0f} times too {'large' if factor > 1 else 'small'}, as for a wrong period"
    return f"as {factor:g} times its true value"
