"""Which records break which rules, as the data came."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.editing.ledger import by_row
from editcheck.editing.options import needed_columns
from editcheck.editing.records.batches import TOO_LARGE, Batch, Unusable, faults_by_name, records_by_size
from editcheck.editing.records.breaches import Breaches, count_breaches
from editcheck.editing.records.evaluator import FALSE, TRUE, UNKNOWN, Evaluator
from editcheck.editing.records.whole_file import evaluator_with_figures
from editcheck.editing.results import CheckResult, RuleCount
from editcheck.fields.cells import read_columns, require_columns
from editcheck.rules.household import Origin, widen
from editcheck.rules.model import OverMembers, Ref, RuleSet, Statistic, walk

Verdicts = list[tuple[Origin, np.ndarray]]
"""Statements, each with its truth value in every record of a batch."""

log = logging.getLogger("editcheck")


def check_chunk(frame: pd.DataFrame, rules: RuleSet) -> CheckResult:
    """Check whole records; the frame's index gives their rows' 0-based positions in the file."""
    require_columns(frame, needed_columns(rules))
    cells = read_columns(rules.fields, frame)
    rows = frame.index.to_numpy() + 1
    checked = (*rules.rules, *rules.asserts)
    failures = _Findings(list(faults_by_name(rules)))
    flagged = _Findings([warn.name for warn in rules.warns])
    undecided = _Findings([rule.name for rule in checked])
    records = 0
    breaches = Breaches()
    for members in records_by_size(rules, frame):
        places = rows[members]
        try:
            batch = Batch.of(widen(rules, members.shape[1]), cells, members)
            evaluator = evaluator_with_figures(batch, frame)
            broken, raised = _evaluated(batch, evaluator)
            breaches += count_breaches(batch, evaluator)[0]
        except RuleError as error:
            if members.shape[1] == 1:
                raise
            batch = Batch.of(
                widen(replace(rules, rules=(), warns=(), fixes=(), asserts=()), members.shape[1]),
                cells,
                members,
            )
            unknown = np.full(len(batch), UNKNOWN)
            broken = [(Origin(rule.name, ()), unknown) for rule in checked]
            raised = []
            failures.add(Origin(TOO_LARGE.name, ()), places, np.ones(len(batch), bool))
            for row in places[:, 0].tolist():
                log.warning(f"the household in row {row} is not checked, and counts as failing: {error}")
        for name, (field, member) in batch.wide.fields.items():
            failures.add(Origin(Unusable(field).name, member), places, batch.columns[name].unusable)
        for origin, truth_values in broken:
            failures.add(origin, places, truth_values == FALSE)
            undecided.add(origin, places, truth_values == UNKNOWN)
        for origin, truth_values in raised:
            flagged.add(origin, places, truth_values == TRUE)
        records += len(batch)
    unusable = {field: len(failures.rows(Unusable(field).name)) for field in rules.fields}
    return CheckResult(
        records,
        len(failures.records(failures.found)),
        {rule.name: _rule_count(rule.name, failures, undecided) for rule in checked},
        {warn.name: len(flagged.records([warn.name])) for warn in rules.warns},
        {field: count for field, count in unusable.items() if count},
        failures.listing(),
        flagged.listing(),
        _breaches=breaches,
    )


def _evaluated(batch: Batch, evaluator: Evaluator) -> tuple[Verdicts, Verdicts]:
    """The rules that some record of the batch does not pass, and the warnings that flag one."""
    wide = batch.wide
    checked = (*wide.rules.rules, *wide.rules.asserts)
    rules = ((rule.name, evaluator.truth_values(rule.requirement)) for rule in checked)
    warns = ((warn.name, evaluator.truth_values(warn.condition)) for warn in wide.rules.warns)
    return (
        [(wide.statements[name], values) for name, values in rules if values.min() != TRUE],
        [(wide.statements[name], values) for name, values in warns if values.max() == TRUE],
    )


def merge_checks(chunks: Sequence[CheckResult], rules: RuleSet) -> CheckResult:
    """Put the results of several chunks together. There is at least one."""
    unusable = sum((Counter(chunk.unusable) for chunk in chunks), Counter[str]())
    return CheckResult(
        sum(chunk.records for chunk in chunks),
        sum(chunk.failed for chunk in chunks),
        {
            name: RuleCount(*map(sum, zip(*(chunk.rules[name] for chunk in chunks), strict=True)))
            for name in chunks[0].rules
        },
        {name: sum(chunk.warnings[name] for chunk in chunks) for name in chunks[0].warnings},
        {field: unusable[field] for field in rules.fields if field in unusable},
        by_row([chunk.failures for chunk in chunks]),
        by_row([chunk.flagged for chunk in chunks]),
        _breaches=sum((chunk._breaches for chunk in chunks), Breaches()),
    )


def broken_asserts(result: CheckResult, rules: RuleSet) -> tuple[str, ...]:
    """The asserts that fail. One about the whole file alone can fail although there is no row to list."""
    if result.records:
        return tuple(statement.name for statement in rules.asserts if result.rules[statement.name].failed)
    one_row = np.zeros((1, 1), np.intp)
    alone = [statement for statement in rules.asserts if not any(map(_reads_rows, walk(statement.condition)))]
    batch = Batch(widen(RuleSet({}, figures=rules.figures), 1), {}, one_row)
    evaluator = evaluator_with_figures(batch, pd.DataFrame(index=[0]))
    return tuple(
        statement.name for statement in alone if evaluator.truth_values(statement.condition)[0] == FALSE
    )


def _reads_rows(node: object) -> bool:
    return isinstance(node, Ref | OverMembers) or (isinstance(node, Statistic) and bool(node.by))


def _rule_count(name: str, failures: "_Findings", undecided: "_Findings") -> RuleCount:
    if name not in failures.found and name not in undecided.found:
        return RuleCount(0, 0)
    failed = failures.records([name])
    return RuleCount(len(failed), int(np.isin(undecided.records([name]), failed, invert=True).sum()))


class _Findings:
    """Collects, for each rule or fault, the rows where it was found and the first rows of their records."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}

    def add(self, origin: Origin, places: np.ndarray, where: np.ndarray) -> None:
        """Note a finding in the records `where`. `places` holds the rows by record and member."""
        hit = places[where.nonzero()[0]]
        if len(hit):
            member = origin.members[0] if origin.members else 0
            self.found.setdefault(origin.name, []).append((hit[:, member], hit[:, 0]))

    def rows(self, name: str) -> np.ndarray:
        return _distinct([rows for rows, _ in self.found.get(name, ())])

    def records(self, names: Iterable[str]) -> np.ndarray:
        return _distinct([firsts for name in names for _, firsts in self.found.get(name, ())])

    def listing(self) -> pd.DataFrame:
        names = [name for name in self.names if name in self.found]
        rows = [self.rows(name) for name in names]
        rules = pd.array(names, dtype="string").take(np.repeat(np.arange(len(names)), list(map(len, rows))))
        return by_row([pd.DataFrame({"row": np.concatenate([_distinct([]), *rows]), "rule": rules})])


def _distinct(chunks: list[np.ndarray]) -> np.ndarray:
    return pd.unique(np.concatenate(chunks)) if chunks else np.zeros(0, np.int64)
