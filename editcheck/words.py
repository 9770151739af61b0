"""Spellings that several packages must agree on."""

BLANKS = ("", "NA", "N/A", "NaN", "NULL", ".")
"""The cells that the rule language takes for blank."""
LOWER_BLANKS = tuple(blank.lower() for blank in BLANKS)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
