"""Narrows the drafted fields: blanks, misspelt categories, codes, signs and bounds."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from editcheck.base.decimals import as_fraction
from editcheck.base.words import agreeing
from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.balances import Balance
from editcheck.discovery.suggesting.evidence import Candidate, Family, number_text, rounded
from editcheck.discovery.suggesting.levels import Factor
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.rules.printer import category_text

GAP_SHARE = 0.05
"""Blanks that nothing explains are taken for gaps up to this share, or more where most columns have gaps."""
MAX_GAP_SHARE = 0.3
"""Beyond this share they may be answers in any file."""
SKIPPED = 0.75
"""A level of another field explains the blanks if this share of its rows are blank."""
MISSPELT_SHARE = 0.02
"""A misspelling has at most this share of the cells."""
COMMONER = 10
"""The right spelling is at least so many times as common."""
SHORTEST_WORD = 4
"""Shorter words differ in one letter without being misspelt."""
MAX_CODES = 12
"""Whole numbers with more values than this are not listed as codes."""
CODE_ROWS = 5
"""A number that occurs so often is no slip of the finger."""
CODE_SHARE = 0.02
"""A run of numbers whose last has a smaller share is a count that tails off, and no list of codes."""
STRAY_SHARE = 0.02
"""At most this share of the cells may lie outside a narrowed domain."""
NEGATIVE_SHARE = 0.005
"""Negative amounts up to this share are taken for errors, unless something speaks for them."""
BOUND_ROWS = 100
"""With fewer numbers, no bound but zero is set."""
REACH = 3
"""A bound lies so many times as far beyond the 98th percentile as that is from the 80th, in logarithms."""
SHORT_TAIL = 6
"""A bound is set only within this multiple of the 98th percentile. Amounts with long tails get none."""
ENDING_TAIL = 1.5
"""Numbers come to an end, as ages do, if their 98th percentile is within this multiple of the 80th."""
HEADROOM = 1.25
"""Their bound is then at most this multiple of the greatest that is plausible."""
_PLAUSIBLE = "the plausible range"
"""The words for a bound that is set at a distance from the numbers."""
EDGE_ROWS = 8
"""Whole numbers end at an edge if each of the last three has so many rows, and the next three hardly any."""


def settle_blanks(sample: Sample, factors: list[Factor], balances: list[Balance]) -> None:
    """Drop `optional` where blanks look like gaps, and keep it where they look like answers."""
    shares = [variable.blank.mean() for variable in sample.variables]
    limit = np.clip(2 * np.quantile(shares, 0.25), GAP_SHARE, MAX_GAP_SHARE)
    is_zero = {}
    for balance in balances:
        if balance.hard and balance.low == -balance.high:
            is_zero.update(zip(balance.terms, balance.blank_is_zero, strict=True))
    for variable in sample.variables:
        field = variable.field
        if not variable.may_be_narrowed or not variable.blank.any() or field.type.is_opaque:
            continue
        share = variable.blank.mean()
        if is_zero.get(variable):
            variable.narrow("a blank stands for zero in its balance", optional=True)
        elif share > MAX_GAP_SHARE:
            continue
        elif _is_skipped(variable, factors):
            variable.narrow("" if field.optional else "other answers explain the blanks", optional=True)
        elif field.optional and (share <= limit or variable in is_zero):
            variable.narrow("the blanks are taken for gaps", optional=False)


def _is_skipped(variable: Variable, factors: list[Factor]) -> bool:
    """Whether many of its blanks are in rows in which some other answer nearly always comes with a blank."""
    rows = np.flatnonzero(variable.blank)
    if len(rows) < CODE_ROWS:
        return False
    for factor in factors:
        if factor.variable is not variable:
            blanks = np.bincount(factor.codes[rows] + 1, minlength=factor.size + 1)[1:]
            skipping = (blanks >= SKIPPED * factor.counts) & (blanks >= 3) & ~factor.blank
            if blanks[skipping].sum() >= max(len(rows) / 3, CODE_ROWS):
                return True
    return False


def drop_misspellings(sample: Sample) -> None:
    """Leave out the rare categories that are one slip away from a common one."""
    for position, variable in enumerate(sample.variables):
        categories = variable.field.categories
        if not variable.may_be_narrowed or not variable.field.is_category:
            continue
        counts = np.bincount(variable.numbers.astype(np.intp), minlength=len(categories))
        common = np.flatnonzero(counts >= max(COMMONER, MISSPELT_SHARE * counts.sum() / 4))
        rare = np.flatnonzero(counts <= max(1, MISSPELT_SHARE * counts.sum()))
        meant = {}
        for i in rare:
            for j in common:
                if counts[j] >= COMMONER * counts[i] and _is_slip(categories[i], categories[j]):
                    meant[categories[i]] = categories[j]
        # In a list with many rare names, such as of countries, some resemble a common one by chance.
        if meant and len(rare) - len(meant) <= max(len(meant), 2):
            kept = tuple(category for category in categories if category not in meant)
            slips = [f"{category_text(typed)} ({category_text(right)})" for typed, right in meant.items()]
            more = f" and {len(slips) - MAX_CODES:,} more" if len(slips) > MAX_CODES else ""
            variable.narrow(f"left out as misspelt: {', '.join(slips[:MAX_CODES])}{more}", categories=kept)
            sample.variables[position].values = Variable.read(
                variable.field, sample.frame[variable.name]
            ).values


def _is_slip(typed: str, meant: str) -> bool:
    """Whether one letter was left out, added, replaced, or swapped with the next."""
    typed = typed.casefold()
    meant = meant.casefold()
    if len(meant) < SHORTEST_WORD or abs(len(typed) - len(meant)) > 1:
        return False
    pairs = enumerate(zip(typed, meant, strict=False))
    start = next((i for i, (a, b) in pairs if a != b), min(len(typed), len(meant)))
    # "type 1" and "type 2", "class A" and "class B", or "stage II" and "stage III" are different codes.
    word = meant[meant.rfind(" ", 0, start) + 1 :].split(" ")[0]
    if len(word) < SHORTEST_WORD or not all(
        text[start : start + 1].isalpha() or start == len(text) for text in (typed, meant)
    ):
        return False
    if any(map(str.isdigit, word)) or not word[max(start - meant.rfind(" ", 0, start) - 2, 0)].isalpha():
        return False
    typed = typed[start:]
    meant = meant[start:]
    is_swap = typed[:2] == meant[1::-1] and typed[2:] == meant[2:]
    return is_swap or typed[1:] in (meant, meant[1:]) or typed == meant[1:]


def narrow_numbers(sample: Sample, calculated: set[Variable]) -> Iterator[Candidate]:
    """Narrow the numeric fields. Yields the bounds that are in doubt, and those for the user's own fields.

    The variables in `calculated` stand in some arithmetic, so they are not codes.
    """
    for variable in sample.amounts:
        if (
            variable not in calculated
            and variable.may_be_narrowed
            and not variable.field.also
            and _list_codes(sample, variable)
        ):
            continue
        if variable.field.fixed:
            continue  # a cell outside its domain could not be changed
        for is_upper in (False, True):
            if candidate := _bound(sample, variable, is_upper=is_upper):
                yield candidate


def _list_codes(sample: Sample, variable: Variable) -> bool:
    """Make the field categorical if its few whole numbers are codes, and say whether they are."""
    values, counts = np.unique(variable.numbers, return_counts=True)
    is_code = counts >= CODE_ROWS
    if counts.sum() > 2000:
        is_code = counts >= CODE_ROWS * counts.sum() / 2000
    codes = values[is_code]
    strays = values[~is_code]
    if variable.field.kind != "integer" or not 2 <= len(codes) <= MAX_CODES or counts.sum() < BOUND_ROWS / 2:
        return False
    if len(strays) and not evidence.errors_explain(counts[~is_code].sum(), counts.sum(), STRAY_SHARE / 2):
        return False
    is_run = np.ptp(codes) + 1 == len(codes)
    if len(codes) > 2:
        # A run with one peak may as well be a scale or a count, and as a number it keeps its order.
        rows = counts[is_code]
        peaks = np.minimum(np.maximum.accumulate(rows), np.maximum.accumulate(rows[::-1])[::-1])
        is_jagged = (2 * rows + 3 * np.sqrt(peaks) < peaks).any() and codes[0] > 0
        has_gaps = not is_run and codes[0] + 1 == codes[1] and rows[:-1].min() >= CODE_SHARE * counts.sum()
        if not (has_gaps or (is_jagged and codes[-1] + 1 not in strays)):
            return False
    elif is_run and codes[-1] + 1 in strays and counts[is_code][-1] < counts[is_code][0] / 2:
        return False  # 0, 1 and now and then 2
    remark = "taken for codes"
    if len(strays):
        remark += (
            f", so {agreeing(int(counts[~is_code].sum()), 'other number is', 'other numbers are')} wrong"
        )
    variable.narrow(remark, kind="category", categories=tuple(map(number_text, codes)), low=None, high=None)
    variable.values = Variable.read(variable.field, sample.frame[variable.name]).values
    return True


def _bound(sample: Sample, variable: Variable, *, is_upper: bool) -> Candidate | None:
    """Set the tightest bound at one end that is sure, or else return one in doubt as a warning."""
    field = variable.field
    declared = field.high if is_upper else field.low
    doubtful = None
    for bound, reason in (_upper_bounds if is_upper else _lower_bounds)(variable.numbers):
        if reason == _PLAUSIBLE and variable.confirmed.any():
            continue  # its balance finds the errors, without any guess
        if declared is not None and (bound >= declared if is_upper else bound <= declared):
            continue
        outside = variable.values > bound if is_upper else variable.values < bound
        count = int(outside.sum())
        if count > STRAY_SHARE * variable.known.sum() or np.sum(outside & variable.confirmed) > count / 4:
            continue
        is_sure = evidence.errors_explain(count, variable.known.sum() / 2, sample.error_rate)
        if bound == 0 and not is_upper:
            is_sure = is_sure or count <= NEGATIVE_SHARE * variable.known.sum()
            is_sure = is_sure and not _continues_below_zero(variable.numbers)
        is_sure = is_sure or np.sum(outside & variable.suspect) > count / 2
        candidate = _bound_rule(variable, bound, outside, is_upper=is_upper, hard=bool(is_sure))
        if is_sure and variable.is_declared:
            return candidate
        if is_sure:
            remark = (
                f"{agreeing(count, 'cell is', 'cells are')} {'above' if is_upper else 'below'} {reason}"
                if count
                else ""
            )
            limit: Fraction = as_fraction(float(bound))
            variable.field = replace(field, high=limit) if is_upper else replace(field, low=limit)
            variable.narrow(remark)
            variable.values = np.where(outside, np.nan, variable.values)
            return None
        doubtful = candidate
    return doubtful


def _bound_rule(
    variable: Variable, bound: float, outside: np.ndarray, *, is_upper: bool, hard: bool
) -> Candidate:
    limit = number_text(bound)
    return Candidate(
        Family.RANGES,
        f"{variable.name}_{'high' if is_upper else 'low'}",
        f"{variable.text} {'<=' if is_upper else '>='} {limit}",
        f"{variable.label} is {'at most' if is_upper else 'at least'} {limit}",
        variable.known & ~outside,
        hard,
        error=f"{variable.text} {'>' if is_upper else '<'} {limit}",
        as_edit=True,
    )


def _upper_bounds(numbers: np.ndarray) -> Iterator[tuple[float, str]]:
    """The bounds that the numbers suggest, from the tightest, each with the words for it."""
    if len(numbers) < BOUND_ROWS:
        return
    if (edge := _edge(numbers)) is not None:
        yield edge, "the point at which the numbers stop"
    for full in (1, 100):
        last_step = np.sum((numbers > 0.95 * full) & (numbers <= full))
        next_step = np.sum((numbers > full) & (numbers <= 1.1 * full))
        is_share = np.mean((numbers > 0) & (numbers < 0.95 * full)) > 0.2
        if is_share and last_step >= max(EDGE_ROWS, 0.02 * len(numbers), 20 * next_step):
            yield full, "the greatest possible share"
    positive = numbers[numbers > 0]
    if len(positive) >= BOUND_ROWS:
        usual, high = np.quantile(positive, [0.8, 0.98])
        reach = max((high / usual) ** REACH, 2 if np.quantile(positive, 0.02) < high / 1.2 else 1.05)
        if reach <= SHORT_TAIL and usual < high:
            if high < ENDING_TAIL * usual and len(positive) >= 3 * BOUND_ROWS:
                reach = min(reach, HEADROOM * positive[positive <= high * reach].max() / high)
            yield _round_bound(high * reach + 2 * (high == round(high)), reach, up=True), _PLAUSIBLE


def _lower_bounds(numbers: np.ndarray) -> Iterator[tuple[float, str]]:
    if len(numbers) >= BOUND_ROWS:
        if (edge := _edge(-numbers)) is not None:
            yield -edge, "the point at which the numbers start"
        low, usual, high = np.quantile(numbers, [0.02, 0.2, 0.98])
        if low > high / 4 > 0 and low < usual:
            reach = max((usual / low) ** REACH, 2 if low < high / 1.2 else 1.05)
            if reach <= SHORT_TAIL:
                yield _round_bound(low / reach, reach, up=False), _PLAUSIBLE
    yield 0, "zero"


def _round_bound(bound: float, reach: float, *, up: bool) -> float:
    """A round number beyond the bound. It has two digits where one would move it too far."""
    coarse = rounded(bound, up=up, digits=1)
    is_near = reach >= 2 and max(coarse / bound, bound / coarse) < 1.35
    return coarse if is_near else rounded(bound, up=up)


def _continues_below_zero(numbers: np.ndarray) -> bool:
    """Whether the negative numbers look like the low tail of the others, as frosts do among temperatures."""
    negative = numbers[numbers < 0]
    low, usual = np.quantile(numbers[numbers >= 0], [0.01, 0.1])
    return bool(len(negative) and np.median(negative) >= low - 2 * (usual - low))


def _edge(numbers: np.ndarray) -> float | None:
    """The greatest of a run of common whole numbers, if the run ends abruptly, as an age limit does."""
    values, counts = np.unique(numbers, return_counts=True)
    is_common = counts >= max(EDGE_ROWS, len(numbers) / 200)
    if not is_common.any() or (values != np.round(values)).any():
        return None
    last = values[is_common][-1]
    inside = counts[(values > last - 3) & (values <= last)]
    beyond = counts[(values > last) & (values <= last + 3)].sum()
    if len(inside) < 3 or inside.min() < EDGE_ROWS:
        return None
    # The counts that would follow if they went on falling as they do.
    decline = min(np.sqrt(inside[2] / inside[0]), inside[2] / inside[1], 1.0)
    expected = min(inside[2], inside.mean()) * (decline + decline**2 + decline**3)
    return float(last) if expected >= 2 * EDGE_ROWS and beyond <= 0.1 * expected else None
