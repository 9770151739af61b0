"""Spellings and phrases that several packages must agree on."""

from collections.abc import Iterable
from difflib import get_close_matches

BLANKS = ("", "NA", "N/A", "NaN", "NULL", ".")
"""The cell texts that the rule language reads as blank."""
LOWER_BLANKS = tuple(blank.lower() for blank in BLANKS)
"""The same, for comparing without regard to letter case."""

LONGEST_SUGGESTION = 200
"""Longer names are not compared, because the comparison takes quadratic time."""


def counted(count: int, noun: str) -> str:
    """The count with its noun in the right number: "1 record", "2,000 records"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def agreeing(count: int, singular: str, plural: str) -> str:
    """The count with a verb that agrees with it: "1 was", "2 were"."""
    return f"{count:,} {singular if count == 1 else plural}"


def similar_names(typed: str, known: Iterable[str], most: int = 1, cutoff: float = 0.6) -> list[str]:
    """The known names that the typed one may be a misspelling of, best first. Letter case is ignored."""
    folded = {name.casefold(): name for name in known if name != typed and len(name) <= LONGEST_SUGGESTION}
    found = get_close_matches(typed.casefold()[:LONGEST_SUGGESTION], folded, most, cutoff)
    return [folded[key] for key in found]


def did_you_mean(typed: str, known: Iterable[str], most: int = 1, cutoff: float = 0.6) -> str:
    """A sentence that suggests the names most like the typed one, or "" if none is like it."""
    quoted = [f"'{name}'" for name in similar_names(typed, known, most, cutoff)]
    return f"Did you mean {' or '.join(quoted)}?" if quoted else ""
