"""The first pass over the data: which records need work, and bounded samples to learn from.

Chunks are scanned on their own and merged. The result does not depend on how the data were split.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError, RuleError
from editcheck.base.hashing import scramble
from editcheck.base.words import LOWER_BLANKS
from editcheck.editing.options import Options
from editcheck.editing.records.batches import Batch, records_by_size
from editcheck.editing.records.design_weights import design_weights
from editcheck.editing.records.directions import TO_IMPUTE, Action, as_directed, rows_with
from editcheck.editing.records.evaluator import TRUE
from editcheck.editing.records.features import content_hashes
from editcheck.editing.steps.fix import apply_fixes
from editcheck.fields.cells import distinct_texts, is_missing_code, read_columns, require_columns
from editcheck.rules import parse_condition
from editcheck.rules.household import widen
from editcheck.rules.model import Rule, RuleSet

POOL_ROWS = 50_000
POOL_CELLS = 5_000_000
"""The donor pool is a random sample of at most so many rows and cells."""
LIMITED_USE_FACTOR = 10
"""With a limit on donor usage, the pool may be this many times as large."""
CLASS_ROWS = (10, 500)
"""However rare an imputation class is, it keeps an equal share of the pool, within these bounds."""
LEARNER_ROWS = 8000
FAILING_ROWS = 5000
OVERALL_ROWS = 5000
SAMPLE_CELLS = 1_000_000
"""The sizes of the samples of rows to learn from, of failing rows and of all, and the most cells in each."""

MIN_MISREAD = 5
"""A column is refused if most of its filled cells, and at least so many, do not fit the field."""
MIN_EMPTY = 20
EMPTY_SHARE = 0.9
"""In a file of at least so many rows, a column is also refused if this share of it is unusable."""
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
    blank: Counter[str]  # cells, by field
    misread: Counter[str]  # filled cells that are unusable, by field
    examples: dict[str, tuple[int, str]]  # the row and text of each field's first misread cell

    @property
    def records(self) -> int:
        return self.sizes.total()


def scan_chunk(frame: pd.DataFrame, rules: RuleSet, options: Options) -> FirstPass:
    """Scan whole records; the frame's index gives their rows' 0-based positions in the file."""
    require_columns(frame, options.columns(rules))
    cells = read_columns(rules.fields, frame)
    rows = frame.index.to_numpy()
    firsts = rows.copy()
    hashes = content_hashes(cells, len(frame), options.seed)
    pending, passing, may_teach, may_donate, checked = (np.zeros(len(frame), bool) for _ in range(5))
    listed = np.isin(rows, [] if options.reviewed is None else options.reviewed["row"])
    directions = options.directions
    flagged = np.isin(rows, rows_with(directions, *TO_IMPUTE))
    outlying = flagged | np.isin(rows, rows_with(directions, Action.FTE))
    design_weights(frame, options.design_weight)  # refuses unusable ones before the long work
    sizes = Counter[int]()
    blank = Counter[str]()
    misread = Counter[str]()
    examples: dict[str, tuple[int, str]] = {}
    for members in records_by_size(rules, frame):
        sizes[members.shape[1]] = len(members)
        firsts[members] = rows[members].min(axis=1, keepdims=True)
        hashes[members] = hashes[members].sum(axis=1, keepdims=True)
        try:
            batch, fixed = apply_fixes(
                Batch.of(widen(rules, members.shape[1]), cells, members), frame, directions
            )
            failing = batch.failing()
        except RuleError:  # too large a household: it is reported when its turn comes
            pending[members] = True
            continue
        passes = ~failing & ~(listed | flagged)[members].any(axis=1)
        passing[members] = passes[:, None]
        pending[members] = ~passes[:, None]
        for change in fixed:
            pending[members[change.records]] = True
        barred = _excluded(frame, batch, rules, options.exclude_donors) | listed[members].any(axis=1)
        may_teach[members] = ~barred[:, None]
        checked[members] = True
        may_donate[members] = (passes & ~barred & ~outlying[members].any(axis=1))[:, None]
        for name, (field, member) in batch.wide.fields.items():
            column = batch.columns[name]
            places = members[:, member[0]] if member else members
            blank[field] += places[column.blank].size
            bad = places[column.unusable & ~column.blank].ravel()
            bad = bad[cells[field].unusable[bad] & ~cells[field].blank[bad]]
            if rules.fields[field].missing:  # no answer, and no sign that the column was misread
                coded = is_missing_code(rules.fields[field], frame[field].iloc[bad])
                blank[field] = blank[field] + int(coded.sum())
                bad = bad[~coded]
            if len(bad):
                misread[field] += len(bad)
                example = int(rows[bad.min()]), str(frame[field].iloc[bad.min()])
                examples[field] = min(example, examples.get(field, example))
    keys = scramble(scramble(firsts) + np.uint64(options.seed))
    wanted = frame[options.columns(rules)]
    teaching = as_directed(wanted, directions)
    return FirstPass(
        len(frame),
        sizes,
        int((passing & (firsts == rows)).sum()),
        Sample(teaching[may_donate], keys[may_donate]).cut(_pool_rows(rules, options), options.by),
        Sample(teaching[may_teach], keys[may_teach]).cut(_sample_rows(rules, LEARNER_ROWS), options.by),
        Sample(wanted[pending], keys[pending]).cut(_sample_rows(rules, FAILING_ROWS)),
        Sample(teaching[checked], keys[checked]).cut(_sample_rows(rules, OVERALL_ROWS)),
        pd.DataFrame({"first": firsts[pending], "hash": hashes[pending]}, rows[pending]),
        blank,
        misread,
        examples,
    )


def merge_scans(chunks: Iterable[FirstPass], rules: RuleSet, options: Options) -> FirstPass:
    """Put the scans of several chunks together. There is at least one."""

    def merged(a: FirstPass, b: FirstPass) -> FirstPass:
        return FirstPass(
            a.rows + b.rows,
            a.sizes + b.sizes,
            a.passing + b.passing,
            a.donors.joined(b.donors).cut(_pool_rows(rules, options), options.by),
            a.learners.joined(b.learners).cut(_sample_rows(rules, LEARNER_ROWS), options.by),
            a.failing.joined(b.failing).cut(_sample_rows(rules, FAILING_ROWS)),
            a.sample.joined(b.sample).cut(_sample_rows(rules, OVERALL_ROWS)),
            pd.concat([a.pending, b.pending]),
            a.blank + b.blank,
            a.misread + b.misread,
            {
                field: min(s.examples[field] for s in (a, b) if field in s.examples)
                for field in a.misread + b.misread
            },
        )

    return reduce(merged, chunks)


def scan_donors(frames: Iterable[pd.DataFrame], rules: RuleSet, options: Options) -> FirstPass:
    """Scan a separate file of donors."""
    options = replace(options, reviewed=None, directions=None)
    rules = replace(rules, asserts=(), warns=())
    chunks: list[FirstPass] = []
    for frame in frames:
        require_columns(frame, options.columns(rules), "the donors")
        chunks = [merge_scans([*chunks, scan_chunk(frame, rules, options)], rules, options)]
    return chunks[0]


def refuse_unusable_columns(found: FirstPass, rules: RuleSet) -> None:
    """Refuse a column that is mostly unusable: it was misread or misdeclared, and would be invented."""
    faults = []
    for name, field in rules.fields.items():
        blank = found.blank[name]
        misread = found.misread[name]
        if misread >= min(MIN_MISREAD, max(3, found.rows)) and 2 * misread > found.rows - blank:
            row, text = found.examples[name]
            cure = "its bounds, the decimal mark and codes for blank" if field.numeric else "its categories"
            cure = {"date": "its format and bounds", "text": "its pattern"}.get(field.form, cure)
            faults.append(
                f"{misread:,} of the {found.rows - blank:,} filled cells of '{name}' do not fit the field "
                f"({field.source}), such as '{text}' in row {row + 1}. Check {cure}."
            )
        elif not field.optional and found.rows >= MIN_EMPTY and blank + misread > EMPTY_SHARE * found.rows:
            faults.append(
                f"{blank + misread:,} of the {found.rows:,} cells of '{name}' are blank or unusable. "
                "If blank is a legal answer, declare the field optional."
            )
    if faults:
        raise DataError("\n".join([*faults, "To impute such a column all the same, give --allow-unusable."]))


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
