"""Finds the lists of codes of which the data show only a part, and keeps them open.

The share of the cells whose code occurs just once estimates the chance that the next record brings a new
code (Good and Turing). If that is high, a declaration of the codes seen would reject true answers.
"""

import numpy as np

from editcheck.discovery.suggesting import remarks
from editcheck.discovery.suggesting.sample import Sample, Variable

UNSEEN_SHARE = 0.005
"""A list is incomplete if this share of further answers would have a new code."""
FEWEST_SINGLES = 5
"""Fewer codes that occur once may be chance."""
FEWEST_RECURRING = 13
"""With fewer codes that recur, it is a question's short list of answers, and the single ones are strays."""
SCARCE = 3
"""A code that occurs twice, or up to so many times, is scarce."""
SCARCE_PER_SINGLE = 0.25
"""A long tail has so many scarce codes for each single one. Errors seldom repeat, and so leave fewer."""


def mark_open_lists(sample: Sample) -> None:
    """Mark the incomplete lists. They keep their categories during the search, but their blanks are legal."""
    for variable in sample.variables:
        if variable.is_declared or not variable.field.is_category or variable.value_labels:
            continue
        counts = _records_by_code(sample, variable)
        singles = int(np.sum(counts == 1))
        scarce = np.sum((counts > 1) & (counts <= SCARCE))
        has_long_tail = np.sum(counts > 1) >= FEWEST_RECURRING and scarce >= SCARCE_PER_SINGLE * singles
        if has_long_tail and singles >= max(FEWEST_SINGLES, UNSEEN_SHARE * counts.sum()):
            variable.is_open_list = True
            variable.narrow(remarks.open_list(singles, singles / counts.sum()), optional=True)


def declare_as_text(sample: Sample) -> None:
    """Let the marked fields take any code. Text is never imputed, so their codes for no answer stay too."""
    for variable in sample.variables:
        if variable.is_open_list:
            variable.narrow(form="text", categories=(), never_written=(), missing=())


def _records_by_code(sample: Sample, variable: Variable) -> np.ndarray:
    """How often each category occurs in the whole file. A sampled household counts once for each."""
    categories = variable.field.categories
    codes = variable.numbers.astype(np.intp)
    rows = np.bincount(codes, minlength=len(categories))
    pairs = np.unique(sample.records[variable.known] * len(categories) + codes)
    repeats = rows - np.bincount(pairs % len(categories), minlength=len(categories))
    # The file's counts are by spelling, so the sample may show more of a category that has several.
    in_file = np.maximum([variable.file_counts.get(category, 0) for category in categories], rows)
    return np.asarray(in_file - repeats)
