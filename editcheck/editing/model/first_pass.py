"""The first pass over the data: which records need work, and bounded samples to learn from.

Chunks are scanned on their own and merged. The result does not depend on how the data were split.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError, RuleError
from editcheck.base.hashing import scramble
from editcheck.base.words import LOWER_BLANKS
from editcheck.editing.options import Options
from editcheck.editing.records.batches import Batch, design_weights, records_by_size
from editcheck.editing.records.breaches import Breaches, count_breaches
from editcheck.editing.records.directions import NO_DIRECTIONS, TO_IMPUTE, Action, Directions
from editcheck.editing.records.evaluator import TRUE
from editcheck.editing.records.features import content_hashes
from editcheck.editing.steps.fix import apply_fixes
from editcheck.fields.cells import Columns, distinct_texts, is_missing_code, read_columns, require_columns
from editcheck.rules import parse_condition
from editcheck.rules.household import widen
from editcheck.rules.model import Rule, RuleSet

POOL_ROWS = 50_000
"""The donor pool is a random sample of at most so many rows. More donors are hardly any nearer."""
POOL_CELLS = 5_000_000
"""The most cells in the donor pool, which bounds its memory for wide records."""
LIMITED_USE_FACTOR = 10
"""With a limit on donor usage, the pool may be this many times as large."""
CLASS_ROWS = (10, 500)
"""However rare an imputation class is, it keeps an equal share of the pool, within these bounds."""
LEARNER_ROWS = 8000
"""The size of the sample that the imputation models learn from. Their time grows with it."""
FAILING_ROWS = 5000
"""The size of the sample of failing rows, which shows the rates of errors and the patterns of gaps."""
OVERALL_ROWS = 5000
"""The size of the sample of all rows, from which outliers and unit errors are learnt."""
SAMPLE_CELLS = 1_000_000
"""The most cells in each of those three samples, so that wide records do not make fitting slow."""
MOST_REPEATS = 2**40
"""No file has as many identical records, so each draw of a multiple imputation numbers them anew."""

MIN_MISREAD = 5
"""A column is refused if most of its filled cells, and at least so many, do not fit the field."""
EMPTY_SHARE = 0.9
"""A required column is also refused if this share of it is unusable: it would be invented."""
MIN_EMPTY = 20
"""In a file of fewer rows, such a share can be chance."""
_NOT_MARKED = re.compile(
    "|".join([*map(re.escape, LOWER_BLANKS), "false|no|n", r"[-+]?(0+[.,]?0*|[.,]0+)(e[-+]?[0-9]+)?"])
)
"""The cells, in lower case, that exclude no donor: blank, a word for no, or zero in any spelling."""


@dataclass(frozen=True)
class Sample:
    """A random sample of records, as they came (bottom-k sampling).

    The rows of one record share a random key, and those with the lowest keys are kept. Samples of
    several chunks can therefore be joined and cut again, with the same result in any order.
    """

    frame: pd.DataFrame
    keys: np.ndarray

    def joined(self, other: "Sample") -> "Sample":
        if not len(self.keys) or not len(other.keys):
            return self if len(self.keys) else other
        return Sample(pd.concat([self.frame, other.frame]), np.concatenate([self.keys, other.keys]))

    def cut(self, rows: int, by: tuple[str, ...] = ()) -> "Sample":
        """Keep about so many rows, and beyond those a quota of each class of the `by` columns."""
        if len(self.keys) <= rows:
            return self
        kept = self.keys <= np.partition(self.keys, rows - 1)[rows - 1]
        if by:
            order = np.argsort(self.keys, kind="stable")
            classes = (
                self.frame[list(by)].iloc[order].groupby(list(by), dropna=False, sort=False, observed=True)
            )
            quota = np.clip(rows // classes.ngroups, *CLASS_ROWS)
            kept |= np.isin(self.keys, self.keys[order[classes.cumcount().to_numpy() < quota]])
        return Sample(self.frame[kept], self.keys[kept])


@dataclass(frozen=True)
class UnusableCells:
    """The blank and the misread cells of each field, which show whether its declaration fits the file."""

    blank: Counter[str] = field(default_factory=Counter)  # codes for no answer count as blank
    misread: Counter[str] = field(default_factory=Counter)  # filled, but unusable
    examples: Mapping[str, tuple[int, str]] = field(default_factory=dict)  # the first such row, and its text

    @classmethod
    def of(cls, frame: pd.DataFrame, cells: Columns, batch: Batch) -> "UnusableCells":
        """Count those of a batch that was taken from `frame`, whose fields have been read as `cells`."""
        blank = Counter[str]()
        misread = Counter[str]()
        examples: dict[str, tuple[int, str]] = {}
        for wide_name, (name, member) in batch.wide.fields.items():
            column = batch.columns[wide_name]
            positions = batch.members[:, member[0]] if member else batch.members
            blank[name] += positions[column.blank].size
            bad = positions[column.unusable & ~column.blank].ravel()
            bad = bad[cells[name].unusable[bad] & ~cells[name].blank[bad]]
            if cells[name].field.missing:
                coded = is_missing_code(cells[name].field, frame[name].iloc[bad])
                blank[name] += int(coded.sum())
                bad = bad[~coded]
            if len(bad):
                misread[name] += len(bad)
                example = int(frame.index[bad.min()]), str(frame[name].iloc[bad.min()])
                examples[name] = min(example, examples.get(name, example))
        return cls(blank, misread, examples)

    def __add__(self, other: "UnusableCells") -> "UnusableCells":
        examples = dict(self.examples)
        for name, example in other.examples.items():
            examples[name] = min(example, examples.get(name, example))
        return UnusableCells(self.blank + other.blank, self.misread + other.misread, examples)


@dataclass(frozen=True)
class FirstPass:
    """What the first pass found in some or all of the data."""

    rows: int
    sizes: Counter[int]  # records by their number of members
    passing: int  # records, once the fixes are applied
    donors: Sample  # records that pass and may donate, with a reviewer's values
    learners: Sample  # records that may donate, whether they pass or not
    failing: Sample  # records that need work
    sample: Sample  # all records, whatever the user has excluded or listed
    pending: pd.DataFrame  # by 0-based row of a record that needs work: its first row, and its content's hash
    unusable: UnusableCells
    breaches: Breaches  # once the fixes are applied

    @property
    def records(self) -> int:
        return self.sizes.total()

    @property
    def failing_share(self) -> float:
        """The share of the rows that need work which are in the sample `failing`."""
        return len(self.failing.keys) / max(1, len(self.pending))


class _Checked(NamedTuple):
    """The records of one size, once the fixes are applied. The masks are by record."""

    members: np.ndarray
    batch: Batch | None  # None for households that are too large to check
    passing: np.ndarray  # it has no fault, and the user has asked for no change
    pending: np.ndarray  # it does not pass, or a fix changes it
    breaches: Breaches


def pending_records(frame: pd.DataFrame, rules: RuleSet, directions: Directions, seed: int) -> pd.DataFrame:
    """The rows of the records that need work, as in `FirstPass.pending`."""
    cells = read_columns(rules.fields, frame)
    checked = list(_check(frame, cells, rules, directions))
    return _identities(frame, cells, checked, seed)[_pending_rows(frame, checked)]


def random_numbers(pending: pd.DataFrame, draw: int | None) -> pd.Series:
    """By pending row: its record's random number, which comes from its content and not from its place.

    Identical records are numbered first. Otherwise they would all be imputed alike.
    """
    pending = pending.sort_index()
    firsts = pending[pending.index == pending["first"]]
    repeats = firsts.groupby("hash", sort=False).cumcount().to_numpy() + (draw or 0) * MOST_REPEATS
    numbers = scramble(firsts["hash"].to_numpy() + scramble(repeats)).view(np.int64)
    by_first_row = pd.Series(numbers, firsts.index)
    return pd.Series(by_first_row.loc[pending["first"]].to_numpy(), pending.index)


def scan_chunk(
    frame: pd.DataFrame, rules: RuleSet, options: Options, directions: Directions = NO_DIRECTIONS
) -> FirstPass:
    """Scan whole records; the frame's index gives their rows' 0-based positions in the file."""
    require_columns(frame, options.columns(rules))
    cells = read_columns(rules.fields, frame)
    design_weights(frame, options.design_weight)  # refuses unusable ones before the long work
    checked = list(_check(frame, cells, rules, directions))
    identities = _identities(frame, cells, checked, options.seed)
    pending = _pending_rows(frame, checked)
    listed = frame.index.isin(directions.listed_rows)
    outlying = frame.index.isin(directions.rows_with(*TO_IMPUTE, Action.FTE))
    checkable = np.zeros(len(frame), bool)
    may_teach = np.zeros(len(frame), bool)
    may_donate = np.zeros(len(frame), bool)
    unusable = UnusableCells()
    for members, batch, passing, *_ in checked:
        if batch is None:
            continue
        barred = _excluded(frame, batch, rules, options.exclude_donors) | listed[members].any(axis=1)
        checkable[members] = True
        may_teach[members] = ~barred[:, None]
        may_donate[members] = (passing & ~barred & ~outlying[members].any(axis=1))[:, None]
        unusable += UnusableCells.of(frame, cells, batch)
    keys = scramble(scramble(identities["first"].to_numpy()) + np.uint64(options.seed))
    wanted = frame[options.columns(rules)]
    teaching = directions.for_learning(wanted)
    whole = FirstPass(
        rows=len(frame),
        sizes=Counter({records.members.shape[1]: len(records.members) for records in checked}),
        passing=sum(int(records.passing.sum()) for records in checked),
        donors=Sample(teaching[may_donate], keys[may_donate]),
        learners=Sample(teaching[may_teach], keys[may_teach]),
        failing=Sample(wanted[pending], keys[pending]),
        sample=Sample(teaching[checkable], keys[checkable]),
        pending=identities[pending],
        unusable=unusable,
        breaches=sum((records.breaches for records in checked), Breaches()),
    )
    return _cut(whole, rules, options)


def merge_scans(chunks: Iterable[FirstPass], rules: RuleSet, options: Options) -> FirstPass:
    """Put the scans of several chunks together. There is at least one."""

    def merged(a: FirstPass, b: FirstPass) -> FirstPass:
        whole = FirstPass(
            rows=a.rows + b.rows,
            sizes=a.sizes + b.sizes,
            passing=a.passing + b.passing,
            donors=a.donors.joined(b.donors),
            learners=a.learners.joined(b.learners),
            failing=a.failing.joined(b.failing),
            sample=a.sample.joined(b.sample),
            pending=pd.concat([a.pending, b.pending]),
            unusable=a.unusable + b.unusable,
            breaches=a.breaches + b.breaches,
        )
        return _cut(whole, rules, options)

    return reduce(merged, chunks)


def scan_donors(frames: Iterable[pd.DataFrame], rules: RuleSet, options: Options) -> FirstPass:
    """Scan a separate file of donors."""
    rules = replace(rules, asserts=(), warns=())
    chunks: list[FirstPass] = []
    for frame in frames:
        require_columns(frame, options.columns(rules), "the donors")
        chunks = [merge_scans([*chunks, scan_chunk(frame, rules, options)], rules, options)]
    return chunks[0]


def refuse_unusable_columns(found: FirstPass, rules: RuleSet) -> None:
    """Refuse a column that is mostly unusable: it was misread or misdeclared, and would be invented."""
    faults = []
    for name, declared in rules.fields.items():
        blank = found.unusable.blank[name]
        misread = found.unusable.misread[name]
        if misread >= min(MIN_MISREAD, max(3, found.rows)) and 2 * misread > found.rows - blank:
            row, text = found.unusable.examples[name]
            faults.append(
                f"{misread:,} of the {found.rows - blank:,} filled cells of '{name}' do not fit the field "
                f"({declared.source}), such as '{text}' in row {row + 1}. Check {declared.type.advice}."
            )
        elif not declared.optional and found.rows >= MIN_EMPTY and blank + misread > EMPTY_SHARE * found.rows:
            faults.append(
                f"{blank + misread:,} of the {found.rows:,} cells of '{name}' are blank or unusable. "
                "If blank is a legal answer, declare the field optional."
            )
    if faults:
        raise DataError("\n".join([*faults, "To impute such a column all the same, give --allow-unusable."]))


def _check(frame: pd.DataFrame, cells: Columns, rules: RuleSet, directions: Directions) -> Iterator[_Checked]:
    to_change = frame.index.isin(np.append(directions.listed_rows, directions.rows_with(*TO_IMPUTE)))
    for members in records_by_size(rules, frame):
        try:
            as_came = Batch.of(widen(rules, members.shape[1]), cells, members)
            batch, fixes = apply_fixes(as_came, frame, directions)
            breaches, failing = count_breaches(batch, batch.evaluator())
        except RuleError:  # too large a household: it is reported when its turn comes
            yield _Checked(
                members, None, np.zeros(len(members), bool), np.ones(len(members), bool), Breaches()
            )
            continue
        for column in batch.columns.values():
            failing |= column.unusable
        passing = ~failing & ~to_change[members].any(axis=1)
        pending = ~passing
        for change in fixes:
            pending[change.records] = True
        yield _Checked(members, batch, passing, pending, breaches)


def _identities(frame: pd.DataFrame, cells: Columns, checked: Sequence[_Checked], seed: int) -> pd.DataFrame:
    """By row: the first row of its record, and a hash of the record's content."""
    rows = frame.index.to_numpy()
    firsts = rows.copy()
    hashes = content_hashes(cells, len(frame), seed)
    for records in checked:
        firsts[records.members] = rows[records.members].min(axis=1, keepdims=True)
        hashes[records.members] = hashes[records.members].sum(axis=1, keepdims=True)
    return pd.DataFrame({"first": firsts, "hash": hashes}, rows)


def _pending_rows(frame: pd.DataFrame, checked: Sequence[_Checked]) -> np.ndarray:
    pending = np.zeros(len(frame), bool)
    for records in checked:
        pending[records.members] = records.pending[:, None]
    return pending


def _cut(found: FirstPass, rules: RuleSet, options: Options) -> FirstPass:
    """Cut each sample down to its size."""
    return replace(
        found,
        donors=found.donors.cut(_pool_rows(rules, options), options.by),
        learners=found.learners.cut(_sample_rows(rules, LEARNER_ROWS), options.by),
        failing=found.failing.cut(_sample_rows(rules, FAILING_ROWS)),
        sample=found.sample.cut(_sample_rows(rules, OVERALL_ROWS)),
    )


def _sample_rows(rules: RuleSet, rows: int) -> int:
    return max(1, min(rows, SAMPLE_CELLS // max(1, len(rules.fields))))


def _pool_rows(rules: RuleSet, options: Options) -> int:
    rows = max(1, min(POOL_ROWS, POOL_CELLS // max(1, len(rules.fields))))
    return rows * (LIMITED_USE_FACTOR if options.max_donor_uses else 1)


def _excluded(frame: pd.DataFrame, batch: Batch, rules: RuleSet, exclusion: str | None) -> np.ndarray:
    """By record: it may not donate, being marked in the column `exclusion` or meeting that condition."""
    if exclusion is None:
        return np.zeros(len(batch), bool)
    if exclusion in frame.columns:
        positions, texts = distinct_texts(frame[exclusion])
        marked = np.array([not _NOT_MARKED.fullmatch(text.lower()) for text in texts.to_pylist()])
        return marked[positions][batch.members].any(axis=1)
    try:
        condition = parse_condition(exclusion, rules)
    except RuleError as error:
        raise RuleError(f"the donors to exclude are neither a column nor a condition:\n{error}") from None
    asked = RuleSet(rules.fields, warns=(Rule("excluded", "warn", condition),), group=rules.group)
    evaluator = batch.evaluator()
    return np.any(
        [evaluator.truth_values(warn.condition) == TRUE for warn in widen(asked, batch.size).rules.warns],
        axis=0,
    )
