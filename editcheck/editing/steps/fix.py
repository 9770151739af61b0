"""The fix step: the changes that the user spelt out, by a reviewer's values or by `fix` statements."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd

from editcheck.base.decimals import decimal_text
from editcheck.base.times import DAY
from editcheck.editing.cases import Cases
from editcheck.editing.ledger import Change, Method, Reason
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.directions import NO_DIRECTIONS, SETTLED, TO_IMPUTE, Action, Directions
from editcheck.editing.records.evaluator import Amounts, Evaluator
from editcheck.editing.records.features import encode
from editcheck.editing.records.whole_file import evaluator_with_figures
from editcheck.fields.cells import read_column
from editcheck.rules import model as m
from editcheck.rules.normal import has_value


def apply_fixes(
    batch: Batch, frame: pd.DataFrame, directions: Directions = NO_DIRECTIONS
) -> tuple[Batch, list[Change]]:
    """Put in the values that a reviewer typed, and apply each fix once, in file order.

    The batch was taken from `frame`. No fix touches a cell that the reviewer has settled. Returns the changed
    batch, and the changes that made a difference.
    """
    applied = []
    settled = {}
    rows = frame.index.to_numpy()[batch.members]
    for name, (actions, texts) in directions.by_cell(batch.wide, rows).items():
        settled[name] = np.isin(actions, SETTLED)
        records = np.flatnonzero(actions == Action.REPLACE)
        no_rule = np.full(len(records), "", object)
        change = Change(name, records, texts[records], Method.REVIEWED, no_rule, Reason.DECIDED)
        batch, made = apply_change(batch, change)
        applied += made
    for fix in batch.wide.rules.fixes:
        name = fix.target.field
        records, texts = _new_texts(fix, evaluator_with_figures(batch, frame, as_typed=True))
        names = np.full(len(records), batch.wide.statements[fix.name].name, object)
        change = Change(name, records, texts, Method.FIX, names)
        if name in settled:
            change = change.of(~settled[name][records])
        batch, made = apply_change(batch, change)
        applied += made
    return batch, applied


def apply_change(batch: Batch, change: Change) -> tuple[Batch, list[Change]]:
    """Return the changed batch, and the part of the change that made a difference, if any did."""
    old = batch.columns[change.field]
    new = old.with_texts(change.records, change.texts.tolist())
    differs = old.differs_from(new)[change.records]
    if not differs.any():
        return batch, []
    return replace(batch, columns={**batch.columns, change.field: new}), [change.of(differs)]


def _new_texts(fix: m.Fix, evaluator: Evaluator) -> tuple[np.ndarray, np.ndarray]:
    """The records in which the fix fires, and the text that it gives each.

    A cell stays as it is if the value reads a cell that holds no number, divides by zero, or comes out as
    an `also` code.
    """
    fires = evaluator.holds(fix.condition)
    value = fix.value
    field = evaluator.columns[fix.target.field].field
    spelt = partial(_spelt, field)
    if value is None or isinstance(value, str | m.Number):
        text = spelt(value.value) if isinstance(value, m.Number) else value or ""
        return np.flatnonzero(fires), np.full(fires.sum(), text, object)
    fires = fires & ~evaluator.reads_unknown(value) & ~evaluator.reads_code(value)
    copied: m.Expression = value
    while isinstance(copied, m.Apply) and copied.function in ("in_days", "its_day"):
        copied = copied.arguments[0]
    source = evaluator.columns[copied.field] if isinstance(copied, m.Ref) else None
    records = np.flatnonzero(fires if source else fires & evaluator.holds(has_value(value, strict=True)))
    if source and not field.numeric:
        texts = source.take(records).keys()
        is_ordinary = np.array([not field.type.never_written_in(text) for text in texts], bool)
        return records[is_ordinary], texts[is_ordinary]
    texts = np.array(list(map(spelt, Amounts(evaluator, records, exact=True).of(value))), object)
    if source:
        texts = np.where(source.blank[records], "", texts)
    if field.also:
        is_amount = ~read_column(field, pd.Series(texts, dtype="string")).coded
        return records[is_amount], texts[is_amount]
    return records, texts


def _spelt(field: m.Field, value: Fraction) -> str:
    """The cell for the value of an expression, in which dates and times are in days."""
    if field.is_amount:
        return decimal_text(value)
    return field.type.write(value * DAY if field.type.has_clock else value)


def with_following_totals(cases: Cases) -> Cases:
    """Mark as to be imputed the totals above a flagged or reviewed part, as far up as the balances held.

    Such a total was added up from the wrong part. Least cost alone would rather move another part to keep
    it, or deduce the flagged value again.
    """
    moving = np.isin(cases.actions, (*TO_IMPUTE, Action.REPLACE))
    if not moving.any():
        return cases
    compiled = cases.setting.compiled
    as_came = Batch.of(cases.batch.wide, cases.cells, cases.batch.members)
    balances = compiled.balances
    reported = np.stack([encode(as_came.columns[field.name]) for field in compiled.fields], axis=1)
    held = balances.holding(reported)
    free = np.isfinite(cases.costs) & ~cases.forced
    following = np.zeros(moving.shape, bool)
    for b, total in balances.upwards:
        parts = (balances.matrix[b] != 0) & (np.arange(moving.shape[1]) != total)
        following[:, total] |= held[:, b] & (moving | following)[:, parts].any(axis=1) & free[:, total]
    actions = np.where(following, Action.FOLLOW, cases.actions).astype(np.int8)
    return replace(cases, forced=cases.forced | following, actions=actions)
