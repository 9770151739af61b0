"""Finds balances: sums and differences of columns that are zero, or a constant, but for rounding."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.regression import MIN_ROWS, Regression
from editcheck.discovery.suggesting.sample import MAX_DECIMALS, Sample, Variable

MAX_PER_COLUMN = 5
"""The most balances that are sought for one column."""
REFINING_CELLS = 400_000
"""Terms are added and dropped by their effect on a table of at most this many cells."""
MIN_GAIN = 2.0
"""A term is added if it brings at least so many rows' worth of misses to nothing."""
TELLING_MISS = 10
"""A miss of so many units hardly equals a rare column's cell by chance, so one is enough."""
RARE_PART_SHARE = 0.25
"""A rare part must make up for a miss in this share of the rows in which it is not zero."""
MIN_HOLDING = 0.5
"""A relation that holds in a smaller share of the rows is no balance, however many cells it reads."""
MAX_ERROR_RATE = 0.04
"""A balance is hard if errors in this share of its cells would explain its misses."""
MAX_EQUAL_MISSES = 0.05
"""Two columns may agree by habit, so `a = b` is hard only with at most this share of misses."""
WARN_MISSES = 0.3
"""A sum that is not hard becomes a warning if at most this share of the rows miss it."""
WARN_EQUAL_MISSES = 0.1
"""The same for two columns that are equal."""
ONE_SIDED = 0.92
"""If this share of many misses lie on one side, a part is lacking from the file, and they are no errors."""
FEW_MISSES = 0.03
"""Up to this share, misses on one side are taken for a common mistake."""
ROUNDING_SHARE = 0.025
"""Near misses are rounding if at least this share of the rows have them."""
SMALL_COUNTS = 50
"""Errors in totals below this look like rounding, so there it takes `SMALL_ROUNDING_SHARE` of the rows."""
SMALL_ROUNDING_SHARE = 0.08
"""See `SMALL_COUNTS`."""
ABOVE_BACKGROUND = 4
"""Rounding makes a near miss so many times as common as a miss that is a little larger."""
BLANKS_ADDING_UP = 0.7
"""A term's blanks stand for zero if the sum holds in this share of their rows."""
INEXACT_SHARE = 0.01
"""A sum gets a slack of one unit if this share of the rows meet it only when they are rounded."""
FLOAT_NOISE = 1e-13
"""A miss of this share of the terms' size is none for `check`."""
NEGATIVE_SHARE = 0.05
"""A term that is negative in this share of the rows is a difference, as a profit is."""
MAX_CHANCE = 0.5
"""The share of rows in which a balance may hold when its columns are shuffled."""
MAX_CHANCE_WITH_SLACK = 0.3
"""The same where there is slack. Answers on a short scale are often within 1 of each other."""
MANY_BLANKS = 0.2
"""A greater share of blanks is more than nonresponse."""
BLANKS_PER_ZERO = 2
"""They may stand for zero if they are so many times as common as the zeros that are written out."""
MIN_GAIN_SHARE = 0.02
"""A term that is added must also remove this share of the misses."""
CHOSEN_TERMS = 4
"""A long sum counts as picked from all sets of so many columns. Its further terms follow from those."""
NEAR_UNITS = 2
"""Misses of up to so many units more than rounding allows show how common near misses are without it."""
EXACT_SHARE = 0.2
"""A sum that is met exactly in this share of the rows has no constant, even if rounding leans to one side."""
FEWEST_ROUNDED = 3
"""Fewer rows that miss by one unit on the same side are no sign of rounding."""
DEPENDENT = 1e-6
"""A balance follows from others if they leave no more than this of its vector, which is noise."""
MORE_MISSES = 1.2
"""A sum with a further part has more cells that may be wrong, so it may have so many times the misses."""


@dataclass(eq=False)
class Balance:
    """The sum of `sign * term` lies between `low` and `high`."""

    terms: list[Variable]
    signs: np.ndarray
    low: float
    high: float
    blank_is_zero: list[Variable]  # the terms whose blanks stand for zero
    tested: np.ndarray  # by row: it has the cells, and they are not all zero
    broken: np.ndarray
    hard: bool = True
    at_least: int = 0  # 1 or -1 if a part is lacking, so that the sum is only known to have this sign

    @property
    def error_rate(self) -> float:
        """The share of wrong cells that would explain the misses."""
        holding = 1 - self.broken.sum() / self.tested.sum()
        return float(1 - holding ** (1 / len(self.terms)))

    @property
    def holds(self) -> np.ndarray:
        return self.tested & ~self.broken


def find_balances(sample: Sample) -> list[Balance]:
    """The shortest balances from which all the others that were found follow."""
    variables = sample.amounts
    if len(variables) < 2:
        return []
    table = np.column_stack([variable.values for variable in variables])
    refiner = _Refiner(variables, table)
    found: dict[bytes, tuple[np.ndarray, Balance]] = {}
    tried: set[bytes] = set()

    def is_new(vector: np.ndarray | None) -> bool:
        """Refine and test a vector, and keep it if it gives a balance that was not known."""
        if vector is None or _key(vector) in tried:
            return False
        tried.add(_key(vector))
        refined = refiner.refined(vector)
        # Refining takes many blanks for zeros, which misleads it where they are skipped questions.
        for signs in [refined] if _key(refined) == _key(vector) else [refined, vector]:
            if _key(signs) in found:
                return False
            balance = _tested(sample, variables, signs)
            if balance:
                found[_key(signs)] = (signs, balance)
                return True
        return False

    regression = Regression(table[sample.learning], relative=True)
    unexplained = []
    for target in range(len(variables)):
        # A subtotal stands in several balances. Without the partners that are known, the next one shows.
        for _ in range(MAX_PER_COLUMN):
            partners = {int(i) for signs, _ in found.values() if signs[target] for i in np.flatnonzero(signs)}
            if not is_new(regression.signed_sum(target, sorted(partners - {target}))):
                break
        if not partners:
            unexplained.append(target)
    # Two columns that say the same, as age and year of birth do, share a coefficient. So try each alone.
    twins = [np.flatnonzero(signs) for signs, _ in found.values() if np.count_nonzero(signs) == 2]
    unexplained = [target for target in unexplained if regression.used[target] & set(np.ravel(twins))]
    for without in np.transpose(twins).tolist():
        for target in unexplained:
            if target not in without:
                is_new(regression.signed_sum(target, without))
    count = 0
    while count < len(found):
        count = len(found)
        for vector in _shorter_combinations([signs for signs, _ in _independent(found.values())]):
            is_new(vector)
    balances = [balance for _, balance in _independent(found.values())]
    _define_each_once(balances)
    _mark_cells(balances)
    return balances


def _define_each_once(balances: list[Balance]) -> None:
    """Where a total has two balances, write the short one as a difference, as `net = assets - debts`."""
    totals = Counter(balance.terms[0] for balance in balances)
    uses = Counter(term for balance in balances for term in balance.terms)
    for balance in balances:
        free = [i for i, term in enumerate(balance.terms) if uses[term] == 1]
        if (
            totals[balance.terms[0]] > 1
            and len(free) == 1
            and balance.low == -balance.high
            and not balance.at_least
        ):
            order = [*free, *(i for i in range(len(balance.terms)) if i not in free)]
            balance.terms = [balance.terms[i] for i in order]
            balance.signs = balance.signs[order] * balance.signs[free[0]]


def _mark_cells(balances: list[Balance]) -> None:
    for balance in balances:
        for term in balance.terms if balance.hard else ():
            term.confirmed |= balance.holds
            term.suspect = (term.suspect | balance.broken) & ~term.confirmed


def _key(signs: np.ndarray) -> bytes:
    """The same for a vector and its negative."""
    return max(signs.astype(np.int8).tobytes(), (-signs).astype(np.int8).tobytes())


class _Refiner:
    """Adds and drops single terms while that explains misses. This finds the rare and the small parts.

    It reads the held-out rows too, since a rare part may show nowhere else, and an exact match is no chance.
    """

    def __init__(self, variables: list[Variable], table: np.ndarray) -> None:
        self._units = np.array([variable.unit for variable in variables])
        self._table = np.nan_to_num(table)
        # Where a column has many blanks and few zeros, a blank may well stand for zero.
        blanks = np.column_stack([variable.blank for variable in variables])
        may_be_zero = blanks.mean(axis=0) > np.maximum(
            MANY_BLANKS, BLANKS_PER_ZERO * (table == 0).mean(axis=0)
        )
        self._gaps = np.isnan(table) & ~(blanks & may_be_zero)

    def refined(self, start: np.ndarray) -> np.ndarray:
        signs = start.copy()
        added = np.zeros(len(signs), bool)
        for _ in range(len(signs)):
            step = self._best_step(signs, added)
            if step is None:
                break
            column, change = step
            added[column] = signs[column] == 0
            signs[column] += change
        return signs

    def _best_step(self, signs: np.ndarray, added: np.ndarray) -> tuple[int, int] | None:
        """The column and the change of its sign. A term that has been `added` stays."""
        terms = np.flatnonzero(signs)
        rows = np.flatnonzero(~self._gaps[:, terms].any(axis=1))
        if len(terms) < 2 or len(rows) < MIN_ROWS:
            return None
        unit = self._units[terms].min()
        residual = self._table[np.ix_(rows, terms)] @ signs[terms] / unit
        # Misses are what shows a rare part, so they get up to half of the rows.
        room = REFINING_CELLS // len(signs) // 2
        misses = np.abs(residual - np.median(residual)) > 0.5
        if not misses.any():
            return None
        picked = []
        weights = []
        for part in (np.flatnonzero(misses), np.flatnonzero(~misses)):
            picked.append(part[:room])
            weights.append(np.full(len(part[:room]), max(len(part) / room, 1.0)))
        chosen = np.concatenate(picked)
        weight = np.concatenate(weights)
        cells = self._table[rows[chosen]] / unit
        centres = {0.0, float(np.median(residual))}
        now = min(float(weight @ _loss(residual[chosen] - centre)) for centre in centres)
        best = None
        # In a sum that is far from holding, some column always helps a little by chance.
        most = max(MIN_GAIN, MIN_GAIN_SHARE * now)
        for change in (1, -1):
            for centre in centres:
                gains = now - weight @ _loss((residual[chosen] - centre)[:, None] + change * cells)
                gains[(signs == change) | added] = 0
                if gains.max() > most:
                    most = gains.max()
                    best = (int(gains.argmax()), change)
        return best or _rare_part(residual[chosen], cells, weight, signs)


def _rare_part(
    residual: np.ndarray, cells: np.ndarray, weight: np.ndarray, signs: np.ndarray
) -> tuple[int, int] | None:
    """A column that is nearly always zero, and just makes up for some misses. Its other values are errors."""
    is_filled = cells != 0
    filled = weight @ is_filled
    for change in (1, -1):
        is_match = is_filled & (np.abs(residual[:, None] + change * cells) < 0.5)
        matches = weight @ is_match
        is_telling = (matches >= MIN_GAIN) | is_match[np.abs(residual) >= TELLING_MISS].any(axis=0)
        is_part = (signs == 0) & is_telling & (matches >= RARE_PART_SHARE * filled)
        is_part &= filled <= FEW_MISSES * weight.sum()
        if is_part.any():
            return int(np.argmax(matches * is_part)), change
    return None


def _loss(misses: np.ndarray) -> np.ndarray:
    """About 1 for a miss of a few units, and growing so slowly that gross errors do not decide."""
    return np.log1p(np.log1p(np.abs(misses, dtype=np.float32)))


def _tested(sample: Sample, variables: list[Variable], vector: np.ndarray) -> Balance | None:
    """The balance with these signs, if the data follow it."""
    positions = np.flatnonzero(vector)
    if len(positions) < 2 or all(len(np.unique(variables[i].numbers)) <= 2 for i in positions):
        return None
    terms, signs = _total_first([variables[i] for i in positions], vector[positions])
    unit = min(term.unit for term in terms)
    cells, blank_is_zero = _cells(terms, signs, unit)
    tested = ~np.isnan(cells).any(axis=1) & (cells != 0).any(axis=1)
    learnt_from = tested & sample.learning
    if learnt_from.sum() < MIN_ROWS:
        return None
    residual = np.round(cells @ signs / unit)
    centre = float(np.quantile(residual[learnt_from], 0.5, method="nearest"))
    if centre < -len(terms):
        signs = -signs
        residual = -residual
        centre = -centre
    is_small = np.median(np.abs(cells[learnt_from]).max(axis=1)) < SMALL_COUNTS * unit
    low, high = _band(residual[learnt_from], centre, len(terms), is_small=bool(is_small))
    if signs[0] < 0 and low == -high:
        signs = -signs
        residual = -residual
    broken = tested & ((residual < low) | (residual > high))
    mixed = sum(evidence.shuffled(column[tested], turn) for turn, column in enumerate((cells * signs).T))
    mixed = np.round(mixed / unit)
    chance = float(np.mean((mixed >= low) & (mixed <= high)))
    if chance > (MAX_CHANCE if low == high else MAX_CHANCE_WITH_SLACK):
        return None
    if broken.sum() > (1 - MIN_HOLDING) * tested.sum():
        return None
    tests = len(variables) ** min(len(terms), CHOSEN_TERMS)
    if not evidence.beats_chance(broken, tested, 1 - chance, sample.held_out, tests):
        return None
    if not np.ptp(cells[tested & ~broken], axis=0).all():
        return None  # a term is constant wherever the sum holds
    near_misses = np.sum(broken & (residual >= low - NEAR_UNITS) & (residual <= high + NEAR_UNITS))
    if low < high and near_misses >= max(MIN_ROWS, broken.sum() / 2):
        return None  # rounding ends at once, whereas these differences tail off
    if low == high and _is_inexact(cells[tested & ~broken], signs, unit):
        low -= 1
        high += 1
    balance = Balance(terms, signs, low * unit, high * unit, blank_is_zero, tested, broken)
    return _graded(balance, residual)


def _graded(balance: Balance, residual: np.ndarray) -> Balance | None:
    """Decide whether the misses are errors, or the sign of a part that the file lacks, or neither."""
    misses = residual[balance.broken] - np.median(residual[balance.holds])
    share = len(misses) / balance.tested.sum()
    above = float(np.mean(misses > 0)) if len(misses) else 0.5
    is_one_sided = len(misses) >= MIN_ROWS and max(above, 1 - above) >= ONE_SIDED
    if is_one_sided and len(balance.terms) == 2:
        return None  # one is a part of the other, and their order is found elsewhere
    if is_one_sided and share > FEW_MISSES:
        if balance.low or balance.high:
            return None
        balance.at_least = 1 if above > 0.5 else -1
        balance.broken = balance.broken & (residual * balance.at_least < 0)
        balance.hard = False
        return balance
    allowed = 1 - (1 - MAX_ERROR_RATE) ** len(balance.terms)
    if len(balance.terms) == 2 and not (balance.low or balance.high):
        allowed = MAX_EQUAL_MISSES
    expected = allowed * balance.tested.sum()
    balance.hard = bool(len(misses) <= min(expected + np.sqrt(expected), evidence.ERROR_MARGIN * expected))
    is_warning = share <= (WARN_MISSES if len(balance.terms) > 2 else WARN_EQUAL_MISSES)
    return balance if balance.hard or is_warning else None


def _total_first(terms: list[Variable], signs: np.ndarray) -> tuple[list[Variable], np.ndarray]:
    """Put first, with a plus sign, the term that a person would calculate from the others."""
    differences = [i for i, term in enumerate(terms) if np.mean(term.numbers < 0) >= NEGATIVE_SHARE]
    alone = [int((signs == sign).sum() == 1) for sign in signs]
    sizes = [np.median(np.abs(term.numbers)) for term in terms]
    if 0 < len(differences) <= min(2, len(terms) - 1):
        first = min(differences, key=lambda i: np.median(terms[i].numbers))  # what is left in the end
    else:
        first = max(range(len(terms)), key=lambda i: (alone[i], sizes[i]))
    order = [first, *(i for i in range(len(terms)) if i != first)]
    return [terms[i] for i in order], signs[order] * signs[first]


def _cells(terms: list[Variable], signs: np.ndarray, unit: float) -> tuple[np.ndarray, list[Variable]]:
    """The terms' values by row, and the terms whose blanks stand for zero, as they then do here."""
    cells = np.column_stack([term.values for term in terms])
    misses = np.abs(np.nan_to_num(cells) @ signs)
    says_something = np.nan_to_num(cells).any(axis=1)
    blank_is_zero = []
    for column, term in zip(cells.T, terms, strict=True):
        rows = term.blank & says_something
        adds_up = misses <= min(unit * len(terms), np.median(np.abs(term.numbers[term.numbers != 0]))) / 2
        # A gap in a part that is mostly zero also adds up, but then zeros are written out elsewhere.
        is_written_out = np.sum(term.values == 0) > rows.sum()
        if rows.any() and not is_written_out and adds_up[rows].mean() >= BLANKS_ADDING_UP:
            blank_is_zero.append(term)
            column[term.blank] = 0
    return cells, blank_is_zero


def _is_inexact(cells: np.ndarray, signs: np.ndarray, unit: float) -> bool:
    """Whether these rows have decimals finer than the unit, by which they miss their sum."""
    sums = cells @ signs
    is_off = np.abs(sums - np.round(sums / unit) * unit) > FLOAT_NOISE * np.abs(cells).sum(axis=1)
    is_unrounded = unit == 10.0**-MAX_DECIMALS
    return bool(unit <= 1 and is_off.mean() > (0 if is_unrounded else INEXACT_SHARE))


def _band(residual: np.ndarray, centre: float, terms: int, *, is_small: bool) -> tuple[float, float]:
    """The least and the greatest residual, in units, that rounding explains."""
    reach = max(terms // 2, 1)
    if abs(centre) <= reach and np.mean(residual == 0) > EXACT_SHARE:
        centre = 0.0
    distance = residual - centre
    is_further = (np.abs(distance) > reach) & (np.abs(distance) <= reach + NEAR_UNITS)
    further = is_further.sum() / (2 * NEAR_UNITS)  # the rows for each such miss, on either side
    commonest_near = max(np.sum(distance == 1), np.sum(distance == -1))
    share = np.mean(np.abs(distance) == 1)
    needed = SMALL_ROUNDING_SHARE if is_small else ROUNDING_SHARE
    if share < needed or commonest_near < max(ABOVE_BACKGROUND * further, FEWEST_ROUNDED):
        return centre, centre
    steps = [
        step for step in range(-reach, reach + 1) if np.sum(distance == step) > ABOVE_BACKGROUND * further + 1
    ]
    if centre == 0 and not is_small:
        slack = min(max(map(abs, steps), default=0) + 1, reach)
        return -slack, slack
    return centre + min(steps, default=0), centre + max(steps, default=0)


def _shorter_combinations(vectors: list[np.ndarray]) -> list[np.ndarray]:
    """The sums and differences of two balances that are shorter than one of them, as subtotals make them."""
    shorter = []
    for first, second in combinations(vectors, 2):
        longest = max(np.count_nonzero(first), np.count_nonzero(second))
        for combined in (first + second, first - second):
            if np.count_nonzero(combined) < longest and np.abs(combined).max() == 1:
                shorter.append(combined)
    return shorter


def _independent(found: Iterable[tuple[np.ndarray, Balance]]) -> list[tuple[np.ndarray, Balance]]:
    """The shortest balances of which none follows from others, or is a poorer version of another."""
    ranked = sorted(found, key=lambda pair: _rank(pair[1]))
    kept = []
    basis: list[np.ndarray] = []
    for signs, balance in ranked:
        if any(_lacks_a_part(balance, other) for _, other in ranked):
            continue
        rest = signs.astype(float)
        for direction in basis:
            rest = rest - (rest @ direction) * direction
        if np.linalg.norm(rest) > DEPENDENT:
            basis.append(rest / np.linalg.norm(rest))
            kept.append((signs, balance))
    return kept


def _rank(balance: Balance) -> tuple[bool, int, float, float]:
    return not balance.hard, len(balance.terms), balance.high - balance.low, balance.error_rate


def _lacks_a_part(balance: Balance, other: Balance) -> bool:
    """Whether the other has the same terms and more, mends some misses, and adds few."""
    both = balance.tested & other.tested
    return (
        set(balance.terms) < set(other.terms)
        and np.sum(both & balance.broken & ~other.broken) >= MIN_GAIN
        and other.broken[both].sum() < MORE_MISSES * balance.broken[both].sum()
    )
