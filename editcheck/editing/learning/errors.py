"""The one model of how errors arise: their kinds, what is believed of each, and what a file teaches of them.

Error localisation, the corrections, the test for unit errors and outlier screening all take their rates from
here. Each finds its own evidence, and hands back the expected number of errors of each kind.

A new kind of error needs a number and a line in `PRIORS`. If a correction undoes it, it is `Among.ROWS`, and
`steps.correct` must list its candidates and name its `Reason`. Its rate is then learnt like the others', and
so is the share of each of its *variants*, such as the pair of fields that a swap exchanges.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from editcheck.editing.learning.habits import FoundHabit

# The kinds of error are plain numbers, because kernels index arrays with them. Slips of one cell come first.
ARBITRARY = 0  # a number or date that is unrelated to the true one, and mostly like the field's other values
TOO_LARGE = 1  # by a factor of 10; the next two kinds are for 100 and 1,000
TOO_SMALL = 4  # likewise
DIGIT = 7  # one digit is wrong
TRANSPOSITION = 8  # of two adjacent digits
SIGN = 9  # the sign is wrong
NEAR = 10  # off by 1 or 2 in the last digit
LEFT_AT_ZERO = 11  # a zero was left in place of the answer
COPIED = 12  # another amount of the same balance was repeated in its place
OTHER_CATEGORY = 13  # a category that is unrelated to the true one
NEXT_CATEGORY = 14  # the box beside the right one was ticked
LEFT_BLANK = 15  # where blank is a legal answer
DAY_AND_MONTH = 16  # in each other's place
CENTURY = 17  # the year is off by 100
DATE_PART = 18  # a wrong day, month or year, with the other two right
SLIP_KINDS = 19  # the number of kinds of slip; the errors of several cells follow
NEAR_SWAP = 19  # of fields that follow each other on the form
FAR_SWAP = 20  # of any other two fields
ROUNDING = 21  # rounded parts miss their total
UNIT = 22  # a block of amounts is in a wrong unit
HABIT = 23  # a misunderstanding that many of the file's respondents share


class Among(Enum):
    """What an error can befall, and so what its rate is a share of."""

    NUMBERS = auto()
    CATEGORIES = auto()
    OPTIONAL_CELLS = auto()
    DATES = auto()
    ROWS = auto()


class Prior(NamedTuple):
    """How common a kind of error is believed to be in surveys in general."""

    among: Among
    rate: float


SLIP_RATE = 0.02
"""The share of numbers, and of categories, that have a slip of some kind."""
PRIORS = {
    ARBITRARY: Prior(Among.NUMBERS, SLIP_RATE * 0.34),  # the largest share: most errors have no simple story
    TOO_LARGE: Prior(Among.NUMBERS, SLIP_RATE * 0.08),  # one key too many
    TOO_LARGE + 1: Prior(Among.NUMBERS, SLIP_RATE * 0.02),  # only where cents are typed without the mark
    TOO_LARGE + 2: Prior(Among.NUMBERS, SLIP_RATE * 0.04),  # forms often ask for thousands
    TOO_SMALL: Prior(Among.NUMBERS, SLIP_RATE * 0.06),  # one key too few; a little rarer than the reverse
    TOO_SMALL + 1: Prior(Among.NUMBERS, SLIP_RATE * 0.015),  # likewise rarer than its reverse
    TOO_SMALL + 2: Prior(Among.NUMBERS, SLIP_RATE * 0.03),  # likewise
    DIGIT: Prior(Among.NUMBERS, SLIP_RATE * 0.2),  # the commonest slip of keying and scanning
    TRANSPOSITION: Prior(Among.NUMBERS, SLIP_RATE * 0.07),  # only keying makes it
    SIGN: Prior(Among.NUMBERS, SLIP_RATE * 0.04),  # a loss without its minus, or a cost with one
    NEAR: Prior(Among.NUMBERS, SLIP_RATE * 0.05),  # a miscount, or an age at the wrong birthday
    LEFT_AT_ZERO: Prior(Among.NUMBERS, SLIP_RATE * 0.045),  # some forms start with zeros in their boxes
    COPIED: Prior(Among.NUMBERS, SLIP_RATE * 0.01),  # rare, but it would be a great coincidence otherwise
    OTHER_CATEGORY: Prior(Among.CATEGORIES, SLIP_RATE * 0.75),  # shared among all the other categories
    NEXT_CATEGORY: Prior(Among.CATEGORIES, SLIP_RATE * 0.25),  # shared among only two
    LEFT_BLANK: Prior(Among.OPTIONAL_CELLS, SLIP_RATE * 0.3),  # nothing warns of a skipped optional question
    DAY_AND_MONTH: Prior(Among.DATES, SLIP_RATE * 0.25),  # both orders are in use
    CENTURY: Prior(Among.DATES, SLIP_RATE * 0.1),  # only where years are written with two digits
    DATE_PART: Prior(Among.DATES, SLIP_RATE * 0.3),  # a date's counterpart of a wrong digit
    NEAR_SWAP: Prior(Among.ROWS, 0.002),  # shared among few pairs, so each is likely
    FAR_SWAP: Prior(Among.ROWS, 0.002),  # as many in all, but shared among many pairs
    ROUNDING: Prior(Among.ROWS, 0.005),  # it takes no mistake, only amounts that are rounded one by one
    UNIT: Prior(Among.ROWS, 0.004),  # half of it is the classic: amounts 1,000 times too large
    HABIT: Prior(Among.ROWS, 0.01),  # only for habits that the file has shown, so they are not rare
}
"""By kind of error, in order."""
KINDS = len(PRIORS)
"""The number of kinds of error."""

SEEN_SHARE = 0.5
"""The share of slips that break a rule. Only those can be counted."""
UNSEEN_SLIP_RATE = SLIP_RATE * (1 - SEEN_SHARE)
"""The share of wrong numbers among those that no broken rule accuses."""
MISLEADING_SLIP_RATE = 0.005
"""The share of rows with a slip in one cell that makes the others look as if they were in a wrong unit."""
WILD = 0.1
"""The share of arbitrary numbers that are unlike the field's values: of any sign, and of any size."""
CLUSTERING = 5
"""A record with one error is this many times as likely to have a second."""
ALL_AMOUNTS = 0.3
"""The share of unit errors that falls on all amounts. Most others fall on blocks that no one knows of."""
OTHER_BLOCK = 0.05
"""The share that falls on any other block that is known."""
LISTED = 5
"""A block that the rules list is this many times as likely as all amounts: the user has seen it go wrong."""
SPILL = 0.5
"""The share of a factor's rate in other blocks that is added to its prior rate for all amounts."""

SLIP_WEIGHT = 15
"""The prior rates of slips count as much as this many errors, among numbers, among categories, and so on."""
ROW_WEIGHT = 300
"""The prior rate of an error that a correction undoes counts as much as this many rows."""
VARIANT_WEIGHT = 10
"""Within a kind, the prior shares of its variants count as much as this many errors."""
FIELD_WEIGHT = 10
"""A field needs clearly more errors than this to count as prone to them."""
MOST_SLIPS = 0.2
"""No greater share of cells is taken to have slips. So many broken rules point to a wrong rule instead."""


class Hypotheses(NamedTuple):
    """Errors that may have befallen some records. The arrays are by hypothesis."""

    kinds: np.ndarray
    variants: np.ndarray  # a key that errors share if they are alike, such as swaps of one pair of fields
    shares: np.ndarray  # its prior probability among the errors of its kind


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """How often each kind of error occurs in one file.

    Some methods take `opportunities`. That is by kind: how many times one row can have such an error. It is
    the number of cells for a slip, and 0 for a kind that no correction undoes.
    """

    rates: np.ndarray  # by kind: the share of the cells or rows that it is `Among`
    proneness: np.ndarray  # by declared field: a factor on the rates of slips
    counts: np.ndarray  # by kind: the errors that corrections would undo in the sample
    variants: np.ndarray  # the sorted keys of the variants that were seen; never empty
    variant_counts: np.ndarray  # by variant: as `counts`
    habits: tuple[FoundHabit, ...] = ()  # those that the file shows beyond chance, the commonest first

    @classmethod
    def prior(cls, fields: int) -> "ErrorModel":
        """The model of a file with so many fields, before its records are seen."""
        return cls(_prior_rates(), np.ones(fields), np.zeros(KINDS), np.zeros(1, np.int64), np.zeros(1))

    @property
    def slip_rates(self) -> np.ndarray:
        """The rates of the slips of one cell, as the kernels take them."""
        return self.rates[:SLIP_KINDS]

    def with_slips(
        self, by_kind: np.ndarray, by_field: np.ndarray, cells: Mapping[Among, float]
    ) -> "ErrorModel":
        """Learn from the expected numbers of slips that broke a rule, among so many cells of each sort."""
        priors = _prior_rates()
        rates = self.rates.copy()
        for among, exposed in cells.items():
            kinds = kinds_among(among)
            found = by_kind[kinds].sum()
            usual = priors[kinds].sum()
            shares = estimate_rate(by_kind[kinds], found, priors[kinds] / usual, SLIP_WEIGHT)
            total = estimate_rate(found / SEEN_SHARE, exposed, usual, SLIP_WEIGHT / usual)
            rates[kinds] = shares * np.minimum(MOST_SLIPS, total)
        # Few errors in a field may only mean that few of its errors break a rule, so only an excess counts.
        typical = np.quantile(by_field, 0.75, method="lower")
        proneness = np.maximum(1, estimate_rate(by_field, typical, 1, FIELD_WEIGHT))
        return replace(self, rates=rates, proneness=proneness)

    def with_corrections(
        self, hypotheses: Hypotheses, chances: np.ndarray, opportunities: np.ndarray, rows: float
    ) -> "ErrorModel":
        """Learn from the posterior probability of each hypothesis, in a sample of so many rows."""
        counts = in_other_records(np.bincount(hypotheses.kinds, chances, KINDS))
        kinds = np.flatnonzero(opportunities)
        rates = self.rates.copy()
        rates[kinds] = estimate_rate(
            counts[kinds] / opportunities[kinds], rows, _prior_rates()[kinds], ROW_WEIGHT
        )
        variants, positions = np.unique(hypotheses.variants, return_inverse=True)
        variant_counts = in_other_records(np.bincount(positions, chances))
        return replace(self, rates=rates, counts=counts, variants=variants, variant_counts=variant_counts)

    def probability(self, hypotheses: Hypotheses, opportunities: np.ndarray) -> np.ndarray:
        """The probability that a row has each of these errors, before its values are seen."""
        kinds = hypotheses.kinds
        at = np.minimum(np.searchsorted(self.variants, hypotheses.variants), len(self.variants) - 1)
        seen = np.where(self.variants[at] == hypotheses.variants, self.variant_counts[at], 0)
        shares = estimate_rate(seen, self.counts[kinds], hypotheses.shares, VARIANT_WEIGHT)
        return self.rates[kinds] * opportunities[kinds] * shares

    def probability_of_second(self, kinds: np.ndarray, opportunities: np.ndarray) -> np.ndarray:
        """The probability that a row with one error also has one of each of these kinds."""
        return np.minimum(1, CLUSTERING * self.rates[kinds] * opportunities[kinds])


def estimate_rate(
    count: np.ndarray | float, exposed: np.ndarray | float, prior: np.ndarray | float, weight: float
) -> np.ndarray:
    """The posterior mean of a rate, given `count` errors in `exposed` cases and a prior worth `weight`."""
    return np.asarray((count + weight * prior) / (exposed + weight))


def in_other_records(counts: np.ndarray) -> np.ndarray:
    """Expected counts less one each, because a record must not be its own evidence."""
    return np.maximum(counts - 1, 0)


def kinds_among(among: Among) -> list[int]:
    """The kinds of error whose rates are shares of these cells, or of rows."""
    return [kind for kind, prior in PRIORS.items() if prior.among is among]


def block_share(complete: bool, listed: bool) -> float:
    """The factor on the rate of unit errors for a block. A complete one has all amounts, or all listed."""
    if not complete:
        return OTHER_BLOCK
    return LISTED * ALL_AMOUNTS if listed else ALL_AMOUNTS


def factor_shares(factors: np.ndarray, count: int) -> np.ndarray:
    """Each factor's share of the unit errors, if `count` are tried. 1,000 times too large is commonest."""
    sizes = np.maximum(factors, 1 / factors)
    by_size = np.where((np.rint(sizes) == 1000) | (count == 1), 1, 0.1)
    by_direction = np.where(factors > 1, 0.5, 0.25)
    return by_size * by_direction


def block_rates(prior: np.ndarray, counts: np.ndarray, rows: int) -> np.ndarray:
    """By factor: the rate of one block's unit errors, given their expected numbers among so many rows.

    The prior is a floor here. One such error can ruin a total, so it is sought even if the sample has none.
    """
    return prior + estimate_rate(in_other_records(counts), max(1, rows), prior, weight=0)


def _prior_rates() -> np.ndarray:
    return np.array([PRIORS[kind].rate for kind in range(KINDS)])
