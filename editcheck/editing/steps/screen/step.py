"""The screening step: assess every number, also in the records that pass, for `outliers` and for `review`.

It adds three tables to the ledger. `suspects` and `doubts` have a line for each cell, with its `row` and
`field`, its `number`, and the `log_odds`, `kind`, `likeliest` and `expected` of its `Assessment`. A suspect
also has its `value` as it was reported. A doubt has its `record` (the first row), its `domain`, the weighted
`size`, `bias` and `variance` of its error, and whether it only `follows` its parts. Its `total` names the
field that it matters for: its own, or one that it is a part of. `totals` has, by field and domain, the
weighted `total`, that of the magnitudes (`base`), and the `variance` of the other cells.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.editing.cases import Cases, on_threads, rows_of
from editcheck.editing.compiled.compiler import RuleCompiler
from editcheck.editing.ledger import ClosedLedger, Ledger
from editcheck.editing.options import Options
from editcheck.editing.records.batches import Batch, design_weights, household_ids, records_by_size
from editcheck.editing.records.directions import SETTLED, Directions
from editcheck.editing.records.features import BLANK_VALUE, Layout
from editcheck.editing.steps.fix import apply_fixes
from editcheck.editing.steps.screen.assessor import ALTERNATIVE, DOMINANT, SUSPECT, Assessor
from editcheck.editing.steps.screen.outlier_model import (
    Assessment,
)
from editcheck.editing.steps.screen.rows import (
    ScreenedRows,
    corrected_rows,
    edited_rows,
    imputation_errors,
    reported_rows,
)
from editcheck.fields.cells import cell_texts, distinct_texts, read_columns

DOMINANT_SHARE = 0.05
"""An amount far above its prediction is an outlier, even if probably right, from this share of the total."""
LARGE_FILE = 20_000
"""In a file of more rows, a review saves time: ordinary values in a balance that holds are taken as right."""
NEGLIGIBLE = 1e-4
"""There it also saves memory. Of a cell's doubt only the variance is kept if it is below this share of the
mean amount times the root of the number of rows ..."""
NEGLIGIBLE_SHARE = 0.05
"""... and below this share of the cell's own amount."""
PART_CELLS = 500_000
"""The most cells that one thread assesses at a time, which bounds the memory."""


class Evidence(NamedTuple):
    """What the ledger of one batch says about its rows."""

    rows: np.ndarray  # 0-based, in the file
    corrected: ScreenedRows | None  # once the corrections are made, if outliers are sought
    edited: ScreenedRows | None  # as `impute` writes them, if errors are to be expected


@dataclass(frozen=True, eq=False)
class Screener:
    """The part of a `Model` that assesses numbers."""

    compiler: RuleCompiler
    options: Options
    layout: Layout
    for_outliers: Assessor | None  # None if no outliers are sought
    for_errors: Assessor | None  # None if no errors are to be expected
    negligible: np.ndarray  # by declared field: a weighted error that cannot matter; 0 in a small file
    totals: np.ndarray  # by declared field: that of the magnitudes in the whole file, without weights

    def evidence(self, cases: Cases, ledger: Ledger) -> Evidence:
        """Read from the ledger of a batch what `screen` needs, so that the batch need not be kept."""
        corrected = None
        edited = None
        if self.for_outliers and self.compiler.rules.corrections:
            corrected = corrected_rows(cases, ledger)
        if self.for_errors:
            errors = imputation_errors(
                cases, ledger, self.for_errors.model, self.layout, bool(self.for_errors.assessed)
            )
            edited = edited_rows(cases, ledger, errors)
        return Evidence(cases.rows.ravel(), corrected, edited)

    def screen(
        self, frame: pd.DataFrame, directions: Directions, evidence: Sequence[Evidence], jobs: int
    ) -> list[ClosedLedger]:
        """Assess whole records, of which editing has left this evidence. Returns a ledger for each part."""

        def screen_part(part: pd.DataFrame) -> ClosedLedger:
            reported, firsts = self._reported(part, directions)
            ledger = ClosedLedger.empty()
            if self.for_outliers:
                corrected = [(batch.rows, batch.corrected) for batch in evidence if batch.corrected]
                rows = self._overlaid(part, reported, firsts, corrected)
                ledger = replace(ledger, suspects=self._suspects(self.for_outliers, part, rows))
            if self.for_errors:
                edited = [(batch.rows, batch.edited) for batch in evidence if batch.edited]
                rows = self._overlaid(part, reported, firsts, edited)
                doubts, totals = self._doubts(self.for_errors, part, rows, firsts, directions)
                ledger = replace(ledger, doubts=doubts, totals=totals)
            return ledger

        return on_threads(screen_part, self._parts(frame), jobs)

    def _parts(self, frame: pd.DataFrame) -> list[pd.DataFrame]:
        """Cut a chunk into parts of whole records, to bound the memory and to share among threads."""
        rules = self.compiler.rules
        count = frame.size // PART_CELLS + 1
        records = pd.factorize(household_ids(rules, frame))[0] if rules.group else np.arange(len(frame))
        parts = records * count // (records.max(initial=0) + 1)
        return [frame[parts == k] for k in range(count)]

    def _reported(self, frame: pd.DataFrame, directions: Directions) -> tuple[ScreenedRows, np.ndarray]:
        """The rows with the fixes applied, and for each the position of its record's first."""
        rules = self.compiler.rules
        firsts = np.arange(len(frame))
        rows = ScreenedRows.unknown(len(frame), self.layout)
        cells = read_columns(rules.fields, frame)
        for members in records_by_size(rules, frame):
            earliest = frame.index.to_numpy()[members].argmin(axis=1)
            firsts[members] = members[np.arange(len(members)), earliest, None]
            with suppress(RuleError):  # too large a household to check
                compiled = self.compiler.for_size(members.shape[1])
                batch, fixes = apply_fixes(Batch.of(compiled.wide, cells, members), frame, directions)
                rows.put(members.ravel(), reported_rows(compiled, self.layout, batch, frame, fixes))
        return rows, firsts

    def _overlaid(
        self,
        frame: pd.DataFrame,
        reported: ScreenedRows,
        firsts: np.ndarray,
        known: Sequence[tuple[np.ndarray, ScreenedRows]],
    ) -> ScreenedRows:
        """A copy of the reported rows, with what editing made of some of them, which are given by row."""
        rows = rows_of(reported, np.arange(len(frame)))
        for file_rows, edited in known:
            positions = frame.index.get_indexer(file_rows)
            rows.put(positions[positions >= 0], rows_of(edited, positions >= 0))
        # A field of the whole household is assessed on its first row only.
        repeated = np.ix_(firsts != np.arange(len(frame)), [field.per_group for field in self.layout.fields])
        rows.exposure[repeated] = 0
        rows.corrected[repeated] = 0
        return rows

    def _suspects(self, assessor: Assessor, frame: pd.DataFrame, rows: ScreenedRows) -> pd.DataFrame:
        found = [_lines(frame.index[:0], "", Assessment.none(0), np.zeros(0)).assign(value="")]
        for feature, assessment in assessor.suspicions(rows):
            suspect = assessment.log_odds >= np.log(SUSPECT / (1 - SUSPECT))
            large = np.abs(rows.encoded[:, feature]) > DOMINANT_SHARE * self.totals[feature]
            dominant = assessment.far_above & large & ~suspect
            assessment.kind[dominant] = DOMINANT
            at = np.flatnonzero(suspect | dominant)
            name = self.layout.fields[feature].name
            lines = _lines(frame.index[at], name, rows_of(assessment, at), rows.encoded[at, feature])
            found.append(lines.assign(value=cell_texts(frame[name].iloc[at])))
        return pd.concat(found)

    def _doubts(
        self,
        assessor: Assessor,
        frame: pd.DataFrame,
        rows: ScreenedRows,
        firsts: np.ndarray,
        directions: Directions,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The ledger's tables `doubts` and `totals` for these rows."""
        weights = design_weights(frame, self.options.design_weight)
        is_first = firsts == np.arange(len(frame))
        codes, domains = pd.factorize(self._domains(frame, rows))
        doubts = []
        totals = []
        parts = assessor.parts(rows)
        for feature, assessment in assessor.doubts(rows, 1 if self.negligible.any() else 0):
            field = self.layout.fields[feature]
            values = rows.encoded[:, feature]
            total, where = parts.get(feature, (feature, True))
            from_editing = rows.edited(feature)
            weight = weights * is_first if field.per_group else weights
            amounts = weight * np.where(values < BLANK_VALUE, values, 0) if assessor.assessed else weight
            weight = weight * ~frame.index.isin(directions.rows_with(*SETTLED, field=field.name))
            errors = assessment.errors.plus(from_editing)
            size = weight * errors.size * where
            variance = weight**2 * np.maximum(errors.square - errors.bias**2, 0)
            least = np.minimum(self.negligible[feature], NEGLIGIBLE_SHARE * np.abs(amounts))
            kept = size > np.maximum(least, self.negligible[feature] / 100)
            assessment.kind[from_editing.size > assessment.errors.size] = ALTERNATIVE
            lines = _lines(frame.index[kept], field.name, rows_of(assessment, kept), values[kept]).assign(
                record=frame.index[firsts[kept]] + 1,
                total=self.layout.fields[total].name,
                domain=domains[codes[kept]],
                size=size[kept],
                bias=(weight * errors.bias)[kept],
                variance=variance[kept],
                follows=(rows.summed[:, feature] & (assessment.kind >= 0))[kept],
            )
            doubts.append(lines)
            if feature in parts:  # its own total is of no interest
                continue
            terms = {"total": amounts, "base": np.abs(amounts), "variance": variance * ~kept}
            index = pd.MultiIndex.from_product([[field.name], domains], names=["field", "domain"])
            totals.append(pd.DataFrame({name: np.bincount(codes, terms[name]) for name in terms}, index))
        return pd.concat(doubts), pd.concat(totals)

    def _domains(self, frame: pd.DataFrame, rows: ScreenedRows) -> np.ndarray:
        """Each row's domain by name, or "" without domains. An imputed category counts as imputed."""
        names = np.full(len(frame), "", object)
        declared = [field.name for field in self.layout.fields]
        for k, name in enumerate(self.options.by):
            field = self.layout.fields[declared.index(name)] if name in declared else None
            if field and field.is_category:
                codes = np.nan_to_num(rows.encoded[:, declared.index(name)], nan=len(field.categories))
                codes = codes.astype(np.intp)
                labels = [*field.categories, ""]
            else:
                codes, texts = distinct_texts(frame[name])
                labels = texts.to_pylist()
            separator = ", " if k else ""
            names += np.array([separator + (label or "(blank)") for label in labels], object)[codes]
        return names


def _lines(rows: pd.Index, field: str, assessment: Assessment, values: np.ndarray) -> pd.DataFrame:
    found = {name: getattr(assessment, name) for name in ("log_odds", "kind", "likeliest", "expected")}
    return pd.DataFrame({"row": rows + 1, "field": field, "number": values, **found})
