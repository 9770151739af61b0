"""The samples of the first pass, encoded for the models that learn from them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.editing.cases import Cases, lay_out
from editcheck.editing.learning.training import TrainingRows
from editcheck.editing.model.editor import Editor, Workload
from editcheck.editing.records.batches import Batch, records_by_size
from editcheck.editing.records.directions import NO_DIRECTIONS
from editcheck.editing.records.features import content_hashes
from editcheck.editing.records.layout import Layout
from editcheck.editing.steps.fix import apply_fixes
from editcheck.fields.cells import Columns, read_columns
from editcheck.rules.household import widen
from editcheck.rules.model import RuleSet

LARGEST_SAMPLED = 12
"""Larger households are left out of the samples unless all are so large, since their rules compile slowly."""


def training_rows(
    frame: pd.DataFrame, rules: RuleSet, layout: Layout, seed: int, failing: bool = False
) -> TrainingRows:
    """Encode whole records, with the fixes applied. Those with numbers beyond floats are left out.

    If some may be `failing`, the cells that a broken rule accuses are encoded as unknown.
    """
    cells = read_columns(rules.fields, frame)
    hashes = content_hashes(cells, len(frame), seed)
    firsts = frame.index.to_numpy().copy()
    encoded = np.zeros((len(frame), len(layout.features)))
    classes = np.zeros((len(frame), len(layout.classes) + 1))
    record_hashes = hashes.copy()
    left_out = np.zeros(len(frame), bool)
    for members in records_by_size(rules, frame):
        batch = apply_fixes(Batch.of(widen(rules, members.shape[1]), cells, members), frame)[0]
        batch = batch.without_accused() if failing else batch
        encoded[members] = layout.encode(batch, frame)
        classes[members] = layout.encode_classes(batch, frame)
        record_hashes[members] = hashes[members].sum(axis=1, keepdims=True)
        firsts[members] = firsts[members].min(axis=1, keepdims=True)
        left_out[members[batch.beyond_floats()]] = True
    order = np.lexsort((frame.index, hashes, firsts, record_hashes, *classes.T[::-1]))
    order = order[~left_out[order]]
    rows = frame.index.to_numpy()[order] + 1
    return TrainingRows(encoded[order], classes[order], rows, pd.factorize(firsts[order])[0])


def failing_cases(editor: Editor, work: Workload) -> list[Cases]:
    """Lay out a sample of the records that need work, one size at a time, as the editor will see them."""
    found = []
    for members, _ in _sorted_records(editor, work.frame, work.cells, work.draws):
        try:
            cases, _ = editor.fix_and_correct(work, members)
        except RuleError:  # too large a household: it is reported when its turn comes
            continue
        kept = np.flatnonzero(~cases.beyond_floats)
        if len(kept):
            # The directions are now in the arrays, and their tables must not become a part of the model.
            found.append(replace(cases.take(kept), directions=NO_DIRECTIONS))
    return found


def learner_cases(editor: Editor, frame: pd.DataFrame, jobs: int) -> Iterator[tuple[Cases, np.ndarray]]:
    """Lay out a sample to learn from, with its accused cells made unusable. Also marks those that were so."""
    cells = read_columns(editor.compiler.rules.fields, frame)
    for members, draws in _sorted_records(editor, frame, cells, None):
        try:
            setting = editor.setting(members.shape[1], jobs)
        except RuleError:
            continue
        batch, _ = apply_fixes(Batch.of(setting.compiled.wide, cells, members), frame)
        unusable = np.stack([batch.columns[field.name].unusable for field in setting.compiled.fields], axis=1)
        batch = batch.without_accused()
        kept = np.flatnonzero(~batch.beyond_floats())
        if len(kept):
            yield lay_out(setting, batch.take(kept), frame, cells, NO_DIRECTIONS, draws[kept]), unusable[kept]


def _sorted_records(
    editor: Editor, frame: pd.DataFrame, cells: Columns, known: pd.Series | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each size: the records, sorted by their random numbers, and those. Both depend on content alone."""
    hashes = content_hashes(cells, len(frame), editor.options.seed)
    by_size = records_by_size(editor.compiler.rules, frame, hashes)
    small = [members for members in by_size if members.shape[1] <= LARGEST_SAMPLED]
    for members in small or by_size[:1]:
        rows = frame.index.to_numpy()[members].min(axis=1)
        draws = hashes[members].sum(axis=1).view(np.int64) if known is None else known.loc[rows].to_numpy()
        order = np.lexsort((rows, draws))
        yield members[order], draws[order]
