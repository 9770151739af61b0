"""The comments of a suggested rule file, other than the descriptions of its rules."""

from collections.abc import Mapping
from enum import Enum

from editcheck.base.words import agreeing, counted
from editcheck.discovery.suggesting.sample import Variable
from editcheck.rules.printer import category_text

SHOWN_SPELLINGS = 12
"""The most misspellings that are listed for one field."""
BLANK_IS_ZERO = "a blank stands for zero in its balance"
"""Why a field is optional."""
BLANK_IS_GAP = "its balance shows that the blanks are gaps"
"""Why a field is not optional."""
NOTATION = (
    "A `rule` says what must hold, an `edit` what is wrong, and a `warn` what is only suspicious. "
    '`<=>` means "both or neither".'
)
"""Follows the opening, for a reader who has seen no rule file before."""
WARNINGS = "These may have true exceptions, so they change nothing. To enforce one, write `edit` for `warn`."
"""Stands above the warnings."""
CONTRADICTED = "The data contradict these of the given rules. Errors alone hardly explain so many failures:"
"""Stands above the list of them."""


class Limit(Enum):
    """The kinds of bound, each with the words for it."""

    ZERO = "zero"
    SHARE = "the greatest possible share"
    EDGE = "the point at which the numbers stop"
    PLAUSIBLE = "the plausible range"


def opening(source: str, records: int, noun: str, *, is_sample: bool, is_addition: bool, proved: bool) -> str:
    basis = f"a random sample of {counted(records, noun)}" if is_sample else f"its {counted(records, noun)}"
    text = (
        f"{'Additions to the given rules,' if is_addition else 'Fields and rules'} suggested by {source}, "
        f"from {basis}. The data follow them but for a few errors, which does not make them true. "
        "Read each one before you impute: a rule that is wrong changes right answers."
    )
    if not proved:
        text += " Not all were proved consistent and needed, so run `editcheck validate`."
    return text


def evidence(support: int, broken: int, noun: str) -> str:
    supporting = agreeing(support, f"{noun} supports", f"{noun}s support")
    return f"{supporting} it, {agreeing(broken, 'breaks', 'break') if broken else 'none breaks'} it"


def evidence_of_block(least_support: int, most_broken: int, noun: str) -> str:
    breaking = f"at most {agreeing(most_broken, 'breaks', 'break')}" if most_broken else "none breaks"
    return f"at least {agreeing(least_support, f'{noun} supports', f'{noun}s support')} each, {breaking} one"


def misspelt(meant: Mapping[str, str]) -> str:
    slips = [f"{category_text(typed)} ({category_text(right)})" for typed, right in meant.items()]
    more = f" and {len(slips) - SHOWN_SPELLINGS:,} more" if len(slips) > SHOWN_SPELLINGS else ""
    return f"left out as misspelt: {', '.join(slips[:SHOWN_SPELLINGS])}{more}"


def open_list(singles: int, unseen_share: float) -> str:
    return (
        f"the list is incomplete: {singles:,} codes occur just once, so about {unseen_share:.1%} of further "
        "answers would be new ones. Any code passes, and none is imputed. If you have the full list, write "
        '`values from "codes.csv"` for `text`'
    )


def codes(strays: int) -> str:
    if not strays:
        return "taken for codes"
    return f"taken for codes, so {agreeing(strays, 'other number is', 'other numbers are')} wrong"


def outside(cells: int, limit: Limit, *, is_upper: bool) -> str:
    return f"{agreeing(cells, 'cell is', 'cells are')} {'above' if is_upper else 'below'} {limit.value}"


def shared(agreeing_pairs: int, pairs: int) -> str:
    return f"the same in {agreeing_pairs:,} of {pairs:,} pairs of members"


def too_many_codes(code: Variable, target: Variable) -> str:
    or_blank = "".join(f"{side.text} is blank or " for side in (code, target) if side.field.optional)
    return (
        f"{code.name} determines {target.name}, but has too many codes to list here. Put the right pairs in "
        f'a table, and write: rule: {or_blank}({code.text}, {target.text}) in "codes.csv"'
    )
