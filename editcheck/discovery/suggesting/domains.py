"""Narrows the drafted fields: their blanks, misspelt categories, and numbers that are codes."""

import re
from collections.abc import Iterator

import numpy as np

from editcheck.base.answer_codes import looks_like_code
from editcheck.discovery.suggesting import evidence, remarks
from editcheck.discovery.suggesting.balances import Balance
from editcheck.discovery.suggesting.bounds import set_bound
from editcheck.discovery.suggesting.rounding import number_text
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate

MAX_GAP_SHARE = 0.3
"""A larger share of blanks may be answers, whatever a balance says."""
MISSPELT_SHARE = 0.02
"""A misspelling has at most this share of the cells."""
RIGHT_SPELLING_SHARE = 0.005
"""A category with a smaller share of the cells is too rare to be taken for what was meant."""
FEW_RARE = 2
"""A list may have so many rare categories that are no slips, and still be searched for misspellings."""
COMMONER = 10
"""The right spelling is at least so many times as common."""
SHORTEST_WORD = 4
"""Shorter words differ in one letter without being misspelt."""
_WORD = re.compile(r"[A-Z]*[^\W\dA-Z_]+|[A-Z]+|.")
"""A word ends before a capital, and any other sign stands alone."""
MAX_CODES = 12
"""Whole numbers with more values than this are not listed as codes."""
CODE_ROWS = 5
"""A number that occurs so often is no slip of the finger."""
CODE_SHARE = 0.02
"""A run of numbers whose last has a smaller share is a count that tails off, and no list of codes."""
CODE_ROWS_AMONG = 2000
"""In a longer sample than this, the rows that a code needs grow in proportion."""
FEWEST_CODED = 50
"""Fewer numbers cannot show that they are codes."""
STRAY_RATE = 0.01
"""This share of the cells may have numbers that are none of the codes."""
BESIDE_ERRORS = 0.25
"""About this share of the errors land just beside a code."""
DIP = 0.5
"""A run has several peaks if some number has less than this share of the rows of the peaks on both sides."""
DIP_DEVIATIONS = 3
"""The peaks are first lowered by so many standard deviations, so that chance makes no dip."""
SPECIAL_DIGITS = (7, 8, 9)
"""Questionnaires keep these codes for answers such as "other" and "do not know"."""


def settle_blanks(balances: list[Balance]) -> None:
    """Where a balance shows what a term's blanks mean, let that overrule the draft."""
    exact = [balance for balance in balances if balance.hard and balance.low == -balance.high]
    zeros = {term for balance in exact for term in balance.blank_is_zero}
    for balance in exact:
        for term in balance.terms:
            if not term.may_be_narrowed or term.field.optional == (term in zeros):
                continue
            if term in zeros:
                term.narrow(remarks.BLANK_IS_ZERO, optional=True)
            elif _are_gaps(term, balance):
                term.narrow(remarks.BLANK_IS_GAP, optional=False)


def _are_gaps(term: Variable, balance: Balance) -> bool:
    """Whether its blanks are few, and mostly stand beside amounts. A block that is skipped has none."""
    has_amounts = np.any([np.nan_to_num(other.values) != 0 for other in balance.terms], axis=0)
    return bool(0 < term.blank.mean() <= MAX_GAP_SHARE and has_amounts[term.blank].mean() > 0.5)


def drop_misspellings(sample: Sample) -> None:
    """Leave out the rare categories that are one slip away from a common one."""
    for variable in sample.variables:
        categories = variable.field.categories
        if not variable.may_be_narrowed or not variable.field.is_category or variable.value_labels:
            continue
        counts = np.bincount(variable.numbers.astype(np.intp), minlength=len(categories))
        common = np.flatnonzero(counts >= max(COMMONER, RIGHT_SPELLING_SHARE * counts.sum()))
        rare = np.flatnonzero(counts <= max(1, MISSPELT_SHARE * counts.sum()))
        meant = {}
        for i in rare:
            for j in common:
                if counts[j] >= COMMONER * counts[i] and _is_slip(categories[i], categories[j]):
                    meant[categories[i]] = categories[j]
        # In a list with many rare names, such as of countries, some resemble a common one by chance.
        if meant and len(rare) - len(meant) <= max(len(meant), FEW_RARE):
            kept = tuple(category for category in categories if category not in meant)
            variable.narrow(remarks.misspelt(meant), categories=kept)


def _is_slip(typed: str, meant: str) -> bool:
    """Whether one letter of one word was left out, added, replaced, or swapped with the next."""
    typed_words = _WORD.findall(typed)
    meant_words = _WORD.findall(meant)
    if len(typed_words) != len(meant_words):
        return False
    pairs = zip(map(str.casefold, typed_words), map(str.casefold, meant_words), strict=True)
    differing = [pair for pair in pairs if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    typed, meant = differing[0]
    # "type 1" and "type 2", "ClassA" and "ClassB", or "stage II" and "stage III" are different codes.
    if len(meant) < SHORTEST_WORD or not (typed.isalpha() and meant.isalpha()):
        return False
    start = 0
    while typed[start : start + 1] == meant[start : start + 1]:
        start += 1
    typed = typed[start:]
    meant = meant[start:]
    is_swap = typed[:2] == meant[1::-1] and typed[2:] == meant[2:]
    return is_swap or typed[1:] in (meant, meant[1:]) or typed == meant[1:]


def narrow_numbers(sample: Sample, calculated: set[Variable]) -> Iterator[Candidate]:
    """Narrow the numeric fields. Yields the bounds that are in doubt, and those for the user's own fields.

    The variables in `calculated` stand in some arithmetic, so they are not codes.
    """
    for variable in sample.amounts:
        may_be_codes = variable.may_be_narrowed and variable not in calculated and not variable.field.also
        if may_be_codes and _list_codes(sample, variable):
            continue
        if variable.field.fixed:
            continue  # a cell outside its domain could not be changed
        for is_upper in (False, True):
            candidate = set_bound(sample, variable, is_upper=is_upper)
            if candidate:
                yield candidate


def _list_codes(sample: Sample, variable: Variable) -> bool:
    """Make the field categorical if its few whole numbers are codes, and say whether they are."""
    values, counts = np.unique(variable.numbers, return_counts=True)
    total = counts.sum()
    is_code = counts >= CODE_ROWS * max(total / CODE_ROWS_AMONG, 1)
    codes = values[is_code]
    rows = counts[is_code]
    if variable.field.kind != "integer" or not 2 <= len(codes) <= MAX_CODES or total < FEWEST_CODED:
        return False
    strays = int(counts[~is_code].sum())
    if not evidence.errors_explain(strays, total, STRAY_RATE):
        return False
    # A rare number beside a code may well be one more code, or the tail of a count.
    is_beside = np.isin(values, [codes - 1, codes + 1])
    beside = counts[~is_code & is_beside].sum()
    if not evidence.measured_errors_explain(beside, BESIDE_ERRORS * total, sample.error_rate):
        return False
    if len(codes) > 2:
        # A run with one peak may as well be a scale or a count, and as a number it keeps its order.
        peaks = np.minimum(np.maximum.accumulate(rows), np.maximum.accumulate(rows[::-1])[::-1])
        is_run = np.ptp(codes) + 1 == len(codes)
        is_dip = rows < DIP * (peaks - DIP_DEVIATIONS * np.sqrt(peaks))
        is_jagged = is_run and codes[0] == 1 and is_dip.any()
        # Or the run is followed by codes such as 9 for "other". A count would go on with 10, 15 and 20.
        apart = codes != codes[0] + np.arange(len(codes))
        has_gaps = apart.any() and not apart[1] and all(map(_is_special_code, codes[apart]))
        if not (is_jagged or (has_gaps and rows[~apart].min() >= CODE_SHARE * total)):
            return False
    elif codes[1] + 1 in values and rows[1] < rows[0] / 2:
        return False  # 0, 1 and now and then 2
    categories = tuple(map(number_text, codes))
    variable.narrow(remarks.codes(strays), kind="category", categories=categories, low=None, high=None)
    return True


def _is_special_code(number: float) -> bool:
    return number in SPECIAL_DIGITS or looks_like_code(number_text(number))
