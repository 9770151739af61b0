"""The passes that settle what only the whole file can show: its spelling of dates, and its figures."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from editcheck.base.words import counted
from editcheck.editing.options import needed_columns
from editcheck.editing.records.figures import Tallies, figures_of, tally_chunk
from editcheck.editing.records.spellings import Poll, poll_chunk, with_spellings_of
from editcheck.editing.results import CheckResult
from editcheck.editing.steps.check import broken_asserts, check_chunk, merge_checks
from editcheck.fields.cells import cell_texts, require_columns
from editcheck.rules.model import Field, RuleSet
from editcheck.runs.partitions import Partition
from editcheck.runs.workers import Workers

log = logging.getLogger("editcheck")


@dataclass(frozen=True, eq=False)
class Changed:
    """A partition with the lines of a change log applied."""

    partition: Partition
    changes: pd.DataFrame

    @property
    def name(self) -> str:
        return self.partition.name

    def frames(self) -> Iterator[pd.DataFrame]:
        for frame in self.partition.frames():
            frame, lines = frame.copy(deep=False), self.changes[(self.changes["row"] - 1).isin(frame.index)]
            for name, own in lines.groupby("field"):
                texts = cell_texts(frame[name])
                texts[frame.index.get_indexer(own["row"] - 1)] = own["new"].to_numpy(object)
                frame[name] = pd.array(texts, "string")
            yield frame


def with_spellings(rules: RuleSet, files: Sequence[Sequence[Partition]], workers: Workers) -> RuleSet:
    """The rules, knowing how dates and lists of answers are spelt. The first of the files is the data."""
    fields = {name: own for name, own in rules.declared_fields.items() if own.form in ("date", "multiple")}
    if not fields:
        return rules
    polls = [list(workers.map("Reading dates and lists", _poll, own, fields)) for own in files]
    files_polled = [{name: sum((part[name] for part in own), Poll()) for name in fields} for own in polls]
    return with_spellings_of(rules, files_polled)


def with_figures(rules: RuleSet, partitions: Sequence[Partition], workers: Workers) -> RuleSet:
    """The rules, with the totals, means, medians and counts that their statements read."""
    if not rules.statistics:
        return rules
    found = workers.map("Adding up", _tally, partitions, replace(rules, figures={}))
    return replace(rules, figures=figures_of([tally for own in found for tally in own]))


def asserts_broken_after(
    changes: pd.DataFrame, rules: RuleSet, partitions: Sequence[Partition], workers: Workers
) -> tuple[str, ...]:
    """Warn of the asserts that the data fail once these changes are made, and return their names."""
    if not rules.asserts:
        return ()
    changed = [Changed(own, changes[["row", "field", "new"]]) for own in partitions]
    rules = with_figures(replace(rules, rules=(), warns=(), fixes=()), changed, workers)
    found = workers.map("Checking the asserts", _check, changed, rules)
    result = merge_checks([chunk for own in found for chunk in own], rules)
    for name in (broken := broken_asserts(result, rules)):
        rows = result.failures["row"][result.failures["rule"] == name]
        where = f" in {counted(len(rows), 'row')}, first in row {rows.iloc[0]}" if len(rows) else ""
        log.warning(f"the imputed data fail the assert {name}{where}. `check` on them lists the rows.")
    return broken


def _poll(partition: Partition, fields: Mapping[str, Field]) -> dict[str, Poll]:
    polls = {name: Poll() for name in fields}
    for frame in partition.frames():
        for name, own in poll_chunk(frame, fields).items():
            polls[name] += own
    return polls


def _tally(partition: Partition, rules: RuleSet) -> list[Tallies]:
    found = []
    for frame in partition.frames():
        require_columns(frame, needed_columns(rules))
        found.append(tally_chunk(frame, rules))
    return found


def _check(partition: Partition, rules: RuleSet) -> list[CheckResult]:
    return [check_chunk(frame, rules) for frame in partition.frames()]
