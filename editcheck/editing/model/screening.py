"""The pass that judges every number of the data, for `outliers` and for `review`.

A `Screener` holds all that a chunk needs, so chunks can be judged anywhere and in any order.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.editing.cases import Cases, on_threads, rows_of
from editcheck.editing.compiled.compiler import RuleCompiler
from editcheck.editing.ledger import Ledger
from editcheck.editing.model.model import Editor, Outcome
from editcheck.editing.options import Options
from editcheck.editing.records.batches import Batch, household_ids, records_by_size
from editcheck.editing.records.design_weights import design_weights
from editcheck.editing.records.directions import SETTLED, rows_with
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.records.layout import Layout
from editcheck.editing.steps.correct.changes import Change
from editcheck.editing.steps.fix import apply_fixes
from editcheck.editing.steps.screen.doubts import imputation_errors
from editcheck.editing.steps.screen.judging import SUSPECT, Judge
from editcheck.editing.steps.screen.outlier_model import Judgement
from editcheck.editing.steps.screen.rows import Rows, corrected_rows, edited_rows, reported_rows
from editcheck.editing.steps.screen.selection import GROUP, Doubts
from editcheck.editing.steps.screen.wording import RIVAL
from editcheck.fields.cells import distinct_texts, read_columns

LARGE_FILE = 20_000
NEGLIGIBLE = 1e-4
NEGLIGIBLE_SHARE = 0.05
"""In a file of more rows, a review saves time and memory. Ordinary values in a balance that holds are taken
to be right. And of a cell's doubt only the variance is kept if it is below both these shares: of the mean
amount times the root of the number of rows, and of the cell's own amount."""
PART_CELLS = 500_000

Known = list[tuple[np.ndarray, Rows]]
"""What editing made of some rows, with their 0-based positions in the file."""


@dataclass(frozen=True, eq=False)
class Screener:
    """The rules, the options and the models of correct and of wrong numbers."""

    compiler: RuleCompiler
    options: Options
    layout: Layout
    judge: Judge
    negligible: np.ndarray  # by declared field: a weighted error that cannot matter; 0 in a small file

    def outliers(self, frame: pd.DataFrame, editor: Editor | None, jobs: int) -> pd.DataFrame:
        """The suspect cells of a chunk. If an editor corrects some, the others are judged after that."""
        known: Known = []
        if editor:
            failing = editor.needing_work(frame)
            for members in editor.batches(failing, cells := read_columns(editor.rules.fields, failing)):
                with suppress(RuleError):  # too large a household to check
                    cases, made = editor.cases(failing, cells, members, jobs)
                    known.append((cases.rows.ravel(), corrected_rows(cases, made)))

        def suspects(part: pd.DataFrame) -> list[pd.DataFrame]:
            rows = self._rows(part, known)[0]
            found = [_lines(part.index[:0], "", Judgement.none(0), np.zeros(0))]
            for feature, judgement in self.judge.suspicions(rows):
                at = np.flatnonzero(judgement.log_odds >= np.log(SUSPECT / (1 - SUSPECT)))
                name = self.layout.fields[feature].name
                values = rows.encoded[at, feature]
                found.append(_lines(part.index[at], name, rows_of(judgement, at), values))
            return found

        return pd.concat([own for found in on_threads(suspects, self._parts(frame), jobs) for own in found])

    def doubts(self, frame: pd.DataFrame, editor: Editor, jobs: int) -> tuple[Doubts, Outcome]:
        """Edit a chunk, and find the errors that are expected to remain in it."""
        known: Known = []

        def observe(cases: Cases, ledger: Ledger, made: Sequence[Change]) -> None:
            errors = imputation_errors(cases, ledger, self.judge.model, made, bool(self.judge.judged))
            known.append((cases.rows.ravel(), edited_rows(cases, ledger, errors)))

        outcome = editor.edit(editor.needing_work(frame), jobs, logged=True, observe=observe)
        parts = on_threads(lambda part: self._doubts(part, known), self._parts(frame), jobs)
        return Doubts.joined(parts), outcome

    def _parts(self, frame: pd.DataFrame) -> list[pd.DataFrame]:
        """Cut a chunk into parts of whole records, to bound the memory and to share among threads."""
        rules = self.compiler.rules
        count = frame.size // PART_CELLS + 1
        records = pd.factorize(household_ids(rules, frame))[0] if rules.group else np.arange(len(frame))
        parts = records * count // (records.max(initial=0) + 1)
        return [frame[parts == k] for k in range(count)]

    def _rows(self, frame: pd.DataFrame, known: Known) -> tuple[Rows, np.ndarray]:
        """The rows of a part as they are to be judged, and for each the position of its record's first."""
        layout = self.layout
        rules = self.compiler.rules
        firsts = np.arange(len(frame))
        rows = Rows.unknown(len(frame), layout)
        cells = read_columns(rules.fields, frame)
        for members in records_by_size(rules, frame):
            earliest = frame.index.to_numpy()[members].argmin(axis=1)
            firsts[members] = members[np.arange(len(members)), earliest, None]
            with suppress(RuleError):  # too large a household to check
                compiled = self.compiler.for_size(members.shape[1])
                batch, fixes = apply_fixes(
                    Batch.of(compiled.wide, cells, members), frame, self.options.directions
                )
                rows.put(members.ravel(), reported_rows(compiled, layout, batch, frame, fixes))
        for positions, own in known:
            at = frame.index.get_indexer(positions)
            rows.put(at[at >= 0], rows_of(own, at >= 0))
        # A field of the whole household is judged on its first row only.
        repeated = np.ix_(firsts != np.arange(len(frame)), [field.per_group for field in layout.fields])
        rows.exposure[repeated] = rows.corrected[repeated] = 0
        return rows, firsts

    def _doubts(self, frame: pd.DataFrame, known: Known) -> Doubts:
        (rows, firsts) = self._rows(frame, known)
        weights = design_weights(frame, self.options.design_weight)
        (codes, domains) = pd.factorize(self._domains(frame, rows))
        cells = []
        sums = []
        for feature, judgement in self.judge.doubts(rows, 1 if self.negligible.any() else 0):
            field = self.layout.fields[feature]
            values = rows.encoded[:, feature]
            edited = rows.edited(feature)
            weight = weights * ((firsts == np.arange(len(frame))) | (not field.per_group))
            amounts = weight * (np.where(values < BLANK_VALUE, values, 0) if self.judge.judged else 1)
            weight = weight * ~frame.index.isin(
                rows_with(self.options.directions, *SETTLED, field=field.name)
            )
            errors = judgement.errors.plus(edited)
            size = weight * errors.size
            variance = weight**2 * np.maximum(errors.square - errors.bias**2, 0)
            least = np.minimum(self.negligible[feature], NEGLIGIBLE_SHARE * np.abs(amounts))
            kept = size > np.maximum(least, self.negligible[feature] / 100)
            judgement.kind[edited.size > judgement.errors.size] = RIVAL
            lines = _lines(frame.index[kept], field.name, rows_of(judgement, kept), values[kept])
            moments = {"size": size[kept], "bias": (weight * errors.bias)[kept], "variance": variance[kept]}
            moments["follows"] = (rows.summed[:, feature] & (judgement.kind >= 0))[kept]
            cells.append(
                lines.assign(record=frame.index[firsts[kept]] + 1, domain=domains[codes[kept]], **moments)
            )
            added = {"total": amounts, "base": np.abs(amounts), "variance": variance * ~kept}
            index = pd.MultiIndex.from_product([[field.name], domains], names=GROUP)
            sums.append(pd.DataFrame({name: np.bincount(codes, own) for name, own in added.items()}, index))
        return Doubts(pd.concat(cells), pd.concat(sums))

    def _domains(self, frame: pd.DataFrame, rows: Rows) -> np.ndarray:
        """Each row's domain by name, or "" without domains. An imputed category counts as imputed."""
        names = np.full(len(frame), "", object)
        declared = [field.name for field in self.layout.fields]
        for k, name in enumerate(self.options.by):
            if name in declared and (field := self.layout.fields[declared.index(name)]).is_category:
                codes = np.nan_to_num(rows.encoded[:, declared.index(name)], nan=len(field.categories))
                codes = codes.astype(np.intp)
                labels = [*field.categories, ""]
            else:
                codes, texts = distinct_texts(frame[name])
                labels = texts.to_pylist()
            names += np.array([", " * (k > 0) + (own or "(blank)") for own in labels], object)[codes]
        return names


def _lines(rows: pd.Index, field: str, judgement: Judgement, values: np.ndarray) -> pd.DataFrame:
    found = {name: getattr(judgement, name) for name in ("log_odds", "kind", "likeliest", "expected")}
    return pd.DataFrame({"row": rows + 1, "field": field, "number": values, **found})
