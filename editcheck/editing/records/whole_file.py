"""What only the whole file shows: the figures that statements read, and how the columns spell their values.

The figures are totals, means, medians and counts, by group. Each chunk is tallied on its own. The sums are
exact, so the figures do not depend on how the data were split. A statement then looks its figure up by the
group's *key*, which joins the cells of the `by` columns. For the spellings, see `fields.spellings`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd

from editcheck.base import tolerance
from editcheck.base.decimals import as_fraction, decimal_text
from editcheck.editing.records.batches import Batch, records_by_size
from editcheck.editing.records.evaluator import TRUE, Amounts, Evaluator
from editcheck.editing.records.unit_ids import unit_ids
from editcheck.fields.cells import Column, distinct_texts, read_column, read_columns
from editcheck.fields.spellings import Poll as Poll
from editcheck.fields.spellings import usual_offset
from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.rules.household import shared_columns, widen
from editcheck.rules.model import Field, RuleSet

_NO_KEY = "none"
"""The key of a row with an unusable cell in a `by` column. No group has it: their keys end in a separator."""
_ONE = m.Number(Fraction(1))
"""The term of a statistic that only counts records."""

Tallies = dict[m.Statistic, pd.DataFrame]
"""For each statistic: lines with a key, a count of cells, and their sum or, for a median, their one value."""


def tally_chunk(frame: pd.DataFrame, rules: m.RuleSet) -> Tallies:
    """Tally whole records, over their usable cells as they came."""
    found = {}
    for statistic in rules.statistics:
        keys = _keys(statistic, frame, rules.fields)
        lines = [pd.DataFrame({"key": keys[:0], "value": np.zeros(0), "exact": None})]
        lines += _cells(statistic, frame, keys, rules)
        cells = pd.concat(lines, ignore_index=True)
        found[statistic] = _tallied(statistic, cells[cells["key"] != _NO_KEY])
    return found


def figures_of(tallies: Sequence[Tallies]) -> dict[m.Statistic, pd.Series]:
    """For each statistic, its figure as text by key. There is at least one tally."""
    return {
        statistic: _figures(statistic, pd.concat([tally[statistic] for tally in tallies]))
        for statistic in tallies[0]
    }


def evaluator_with_figures(batch: Batch, frame: pd.DataFrame, *, as_typed: bool = False) -> Evaluator:
    """An evaluator for statements that may read figures of the whole file. The batch is from `frame`."""
    fields = {origin.name: batch.wide.rules.fields[name] for name, origin in batch.wide.fields.items()}

    def figure(statistic: m.Statistic) -> Column:
        keys = _keys(statistic, frame.iloc[batch.members[:, statistic.member]], fields)
        texts = batch.wide.rules.figures[replace(statistic, member=0)].reindex(keys).to_numpy(object)
        if statistic.function not in ("mean", "median"):  # the sum or count of nothing
            texts = np.where(pd.isna(texts) & (keys != _NO_KEY), "0", texts)
        return read_column(m.Field("", "real"), pd.Series(texts, dtype="string").fillna("no figure"))

    return Evaluator(batch.columns, len(batch), as_typed=as_typed, figure=figure)


def poll_chunk(frame: pd.DataFrame, fields: Mapping[str, Field]) -> dict[str, Poll]:
    """Poll the columns of those fields whose spelling varies."""
    polls = {}
    for name, field in fields.items():
        if field.type.spelling_varies and isinstance(frame.get(name), pd.Series):
            positions, texts = distinct_texts(frame[name])
            polls[name] = field.type.poll(texts, positions)
    return polls


def with_spellings_of(rules: RuleSet, files: Sequence[Mapping[str, Poll]]) -> RuleSet:
    """The rules, knowing how the polled columns are spelt. The first of the files is the data."""
    found = dict(rules.fields)
    for name in files[0]:
        field = rules.fields[name]
        settled = field.type.settled([polls.get(name, Poll()) for polls in files])
        found[name] = replace(field, format=settled.format, spelling=settled.spelling, clock=settled.clock)
    # Datetimes are subtracted from each other, so they must all be on one clock.
    moments = [name for name in files[0] if found[name].type.is_calendar and found[name].type.has_clock]
    offset = usual_offset(files[0][name] for name in moments)
    for name in moments:
        found[name] = replace(found[name], offset=offset)
    for name, field in rules.fields.items():
        if now := found.get(field.previous_of):
            found[name] = replace(
                field, format=now.format, spelling=now.spelling, clock=now.clock, offset=now.offset
            )
    return replace(rules, fields=found)


def _keys(statistic: m.Statistic, frame: pd.DataFrame, fields: Mapping[str, m.Field]) -> np.ndarray:
    keys = np.full(len(frame), "", object)
    unusable = np.zeros(len(frame), bool)
    for name in statistic.by:
        if name in fields:
            column = read_column(fields[name], frame[name])
            texts = column.keys()
            unusable = unusable | column.unusable
        else:
            texts = unit_ids(frame[name]).fill_null("").to_numpy(zero_copy_only=False)
        keys = keys + texts + "\x1f"
    return np.where(unusable, _NO_KEY, keys)


def _cells(
    statistic: m.Statistic, frame: pd.DataFrame, keys: np.ndarray, rules: m.RuleSet
) -> Iterator[pd.DataFrame]:
    """The key and the value of each cell that counts. What belongs to a whole household counts once."""
    if statistic.function == "copies" and not shared_columns(rules).issuperset(statistic.by):
        yield pd.DataFrame({"key": keys, "value": 1.0, "exact": None})
        return
    # Written as a rule, the term gets a copy for each member if it reads a member's field.
    asked = m.And((m.Compare(statistic.term or _ONE, "=", _ONE), statistic.where or m.And(())))
    fields = {name: rules.fields[name] for name in m.reads(asked)}
    alone = m.RuleSet(fields, (m.Rule("", "rule", asked),), group=rules.group)
    columns = read_columns(fields, frame)
    for members in records_by_size(rules, frame):
        batch = Batch.of(widen(alone, members.shape[1]), columns, members)
        evaluator = batch.evaluator()
        for copy in batch.wide.rules.rules:
            comparison, where = m.children(copy.condition)
            assert isinstance(comparison, m.Compare) and isinstance(where, m.Condition)
            counted = evaluator.truth_values(m.And((where, normal.has_value(comparison.left, True)))) == TRUE
            for name in m.reads(comparison):
                counted &= ~batch.columns[name].unusable
            records = np.flatnonzero(counted & ~evaluator.reads_code(comparison))
            member = batch.wide.statements[copy.name].members
            row_keys = keys[members[records][:, list(member) or slice(None)]]
            times = row_keys.shape[1]
            lines = pd.DataFrame(
                {"key": row_keys.ravel(), **_values(evaluator, comparison.left, records, times)}
            )
            yield lines[~lines[["key"]].assign(record=records.repeat(times)).duplicated()]


def _values(
    evaluator: Evaluator, term: m.Expression, records: np.ndarray, times: int
) -> dict[str, np.ndarray]:
    """The term in floats, and in fractions wherever the float is not surely its value with four decimals."""
    values = Amounts(evaluator, records).of(term)
    exact = np.full(len(records), None, object)
    sure = tolerance.is_short(values) & (np.abs(values) < tolerance.ALL_SHORT)
    for name in m.reads(term):
        sure &= ~np.isin(records, list(evaluator.columns[name].exact))
    exact[~sure] = Amounts(evaluator, records[~sure], exact=True).of(term)
    return {"value": values.repeat(times), "exact": exact.repeat(times)}


def _tallied(statistic: m.Statistic, cells: pd.DataFrame) -> pd.DataFrame:
    long = cells["exact"].notna().to_numpy()
    if statistic.function == "median":
        values = cells["value"].to_numpy(copy=True)
        values[long] = [float(max(-1e300, min(number, 1e300))) for number in cells["exact"][long]]
        return cells.assign(value=values).groupby(["key", "value"]).size().reset_index(name="count")
    groups, keys = pd.factorize(cells["key"])
    tally = pd.DataFrame({"key": keys, "count": np.bincount(groups, minlength=len(keys))})
    if statistic.term is None:
        return tally
    # In units of the fourth decimal, and in two halves, so that no sum overflows.
    units = tolerance.fixed_point(np.where(long, 0, cells["value"])).view(np.int64)
    halves = divmod(units, 2**26)
    high = pd.Series(halves[0]).groupby(groups).sum().to_numpy(object)
    low = pd.Series(halves[1]).groupby(groups).sum().to_numpy(object)
    sums = high * 2**26 + low
    for group, number in zip(groups[long].tolist(), cells["exact"][long], strict=True):
        sums[group] += number * tolerance.SCALE
    return tally.assign(value=pd.Series(sums, dtype=object))


def _figures(statistic: m.Statistic, tally: pd.DataFrame) -> pd.Series:
    if statistic.function == "median":
        tally = tally.sort_values(["key", "value"], ignore_index=True)
        counts = tally.groupby("key")["count"]
        reached = 2 * counts.cumsum()
        total = counts.transform("sum")
        low = tally[reached >= total].groupby("key")["value"].first()
        high = tally[reached > total].groupby("key")["value"].first()
        middles = ((as_fraction(a) + as_fraction(b)) / 2 for a, b in zip(low, high, strict=True))
        return pd.Series(list(map(decimal_text, middles)), low.index, object)
    sums = tally.groupby("key", sort=False).sum()
    if statistic.function == "copies":  # only the repeated keys are kept, and a blank id repeats nothing
        sums = sums[sums["count"] > 1].drop("\x1f" * len(statistic.by), errors="ignore")
    if statistic.term is None:
        return sums["count"].astype(str)
    divisors = sums["count"].tolist() if statistic.function == "mean" else [1] * len(sums)
    numbers = (Fraction(units, tolerance.SCALE * n) for units, n in zip(sums["value"], divisors, strict=True))
    return pd.Series(list(map(decimal_text, numbers)), sums.index, object)
