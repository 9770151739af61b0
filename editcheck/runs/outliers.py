"""Outlier detection as a job: which fields are judged, and the pass that the classical methods need.

Their percentiles are exact, so they gather the few columns that they compare, as numbers, in one place.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError, EditcheckError
from editcheck.base.words import counted
from editcheck.discovery import draft_fields
from editcheck.editing.options import Options
from editcheck.editing.records.batches import design_weights, household_ids
from editcheck.editing.records.unit_ids import unit_ids
from editcheck.editing.steps.screen.classical import MIN_OBS, Parameters, classical_outliers
from editcheck.editing.steps.screen.results import FLAGS, OutlierResult
from editcheck.fields.cells import BLANK, USABLE, read_column, require_columns
from editcheck.options import Detecting, Request, Scope, Units
from editcheck.rules import parse_rules
from editcheck.rules.model import Field, RuleSet, previous_name
from editcheck.runs.job import Job
from editcheck.runs.partitions import Partition
from editcheck.runs.preparing import Plan, plan_for, require_amounts
from editcheck.tables.header import listed

DIGITS = 6
"""The significant digits to which expected values and scores are listed."""

log = logging.getLogger("editcheck")


class OutlierPlan(NamedTuple):
    """The plan of the job, and what to give `find_outliers` with it."""

    plan: Plan
    fields: Sequence[str]
    parameters: Parameters


class _Gathered(NamedTuple):
    """What the classical methods need of one chunk."""

    numbers: pd.DataFrame
    units: pd.DataFrame  # each row's weight and group
    unusable: dict[str, int]  # cells, by column


def outlier_plan(
    request: Request, rules: RuleSet | None, frames: Callable[[], Iterable[pd.DataFrame]]
) -> OutlierPlan:
    """Plan the detection that the request asks for. `frames` gives the data, in case there are no rules."""
    units = request.of(Units)
    scope = request.of(Scope)
    parameters = Parameters(**vars(request.of(Detecting)))
    parameters.check_basis(units.previous is not None)
    options = replace(request.of(Options), by=scope.by)
    others = [units.id, options.design_weight, *options.by]
    rules, fields = _rules_and_fields(rules, scope.fields, parameters, others, frames)
    plan = replace(plan_for(request, rules), options=options)
    if parameters.classical:
        plan = replace(plan, previous_needed=[*plan.previous_needed, *fields])
    return OutlierPlan(plan, fields, parameters)


def _rules_and_fields(
    rules: RuleSet | None,
    fields: Sequence[str],
    given: Parameters,
    others: Iterable[str | None],
    frames: Callable[[], Iterable[pd.DataFrame]],
) -> tuple[RuleSet, list[str]]:
    """The rules to read the data by, and the fields to judge; for the model, none means all.

    Without rules, the numeric fields are drafted from the `frames`, apart from the columns in `others`.
    """
    if rules is None:
        rules = RuleSet({}) if given.classical and fields else _drafted(frames(), {*others, given.against})
        rules = replace(rules, fields={**{name: _amount(name) for name in fields}, **rules.fields})
    declared = rules.declared_fields
    if not given.classical:
        require_amounts(rules, fields)
        return rules, list(fields)
    usual = [name for name, field in declared.items() if field.is_amount and not field.fixed]
    judged = list(fields) or [name for name in usual if name not in (given.against, *others)]
    if not judged:
        raise EditcheckError("there is no numeric field to judge. Name a column with --field.")
    if given.against in judged:
        raise EditcheckError(f"'{given.against}' cannot be judged against itself. Name another column.")
    # Only these columns are read, and they need not be declared.
    needed = {name: declared.get(name, _amount(name)) for name in filter(None, [*judged, given.against])}
    needed |= {name: declared[name] for name in filter(None, others) if name in declared}
    narrowed = RuleSet(needed, group=rules.group, files=rules.files)
    require_amounts(narrowed, list(filter(None, [*judged, given.against])))
    return narrowed, judged


def find_outliers(job: Job, fields: Sequence[str], given: Parameters) -> OutlierResult:
    """Judge the fields by the method that was asked for."""
    if not given.classical:
        return job.outliers(fields)
    names = [*fields, *filter(None, [given.against])]
    names += [previous_name(name) for name in fields if job.options.previous]
    gathered = job.workers.map("Reading", _gather, job.partitions, job.rules, job.options, names)
    chunks = [chunk for partition in gathered for chunk in partition]
    numbers = pd.concat([chunk.numbers for chunk in chunks]).sort_index()
    units = pd.concat([chunk.units for chunk in chunks]).sort_index()
    for name in names:
        unusable = sum(chunk.unusable[name] for chunk in chunks)
        _check_usable(name, unusable, int(numbers[name].notna().sum()), job.options)
    classes = [units[i] for i in range(len(job.options.by))]
    groups = (
        units.groupby(classes, dropna=False).ngroup().to_numpy() if classes else np.zeros(len(units), int)
    )
    found = pd.concat([_judged(job, name, numbers, units, groups, given) for name in fields])
    found = found.sort_values(["status", "score", "row", "field"], ascending=[False, False, True, True])
    return OutlierResult(int(units["first"].sum()), _flags(job, found.reset_index(drop=True)))


def _amount(name: str) -> Field:
    return Field(name, "real", optional=True)


def _drafted(frames: Iterable[pd.DataFrame], others: set[str | None]) -> RuleSet:
    declared = parse_rules(draft_fields(frames, "the data", find_codes=False).text).fields
    fields = {name: field for name, field in declared.items() if field.is_amount and name not in others}
    if not fields:
        raise DataError(
            "there are no rules, and no column of the data holds amounts. Name a rule file with -r."
        )
    log.info(f"There are no rules, so the numeric fields were drafted from the data: {listed(list(fields))}.")
    return RuleSet(fields)


def _gather(partition: Partition, rules: RuleSet, options: Options, names: Sequence[str]) -> list[_Gathered]:
    fields = {**rules.fields, **{previous_name(name): field for name, field in rules.fields.items()}}
    found = []
    for frame in partition.frames():
        require_columns(
            frame, [*names, *options.by, *options.predictors, *([rules.group.column] if rules.group else [])]
        )
        households = pd.factorize(household_ids(rules, frame))[0] if rules.group else np.arange(len(frame))
        first = ~pd.Index(households).duplicated()
        numbers = {}
        unusable = {}
        for name in names:
            column = read_column(fields[name], frame[name])
            values = np.where(column.state == USABLE, column.values, np.nan)
            unusable[name] = int((column.state > BLANK).sum())
            if fields[name].per_group:
                # It is unusable where the household's rows disagree.
                values[np.isin(households, households[values != values[first][households]])] = np.nan
            numbers[name] = values
        units: dict[str | int, Any] = {"weight": design_weights(frame, options.design_weight), "first": first}
        units |= {i: _classes(frame[name], rules.fields.get(name)) for i, name in enumerate(options.by)}
        found.append(
            _Gathered(pd.DataFrame(numbers, frame.index), pd.DataFrame(units, frame.index), unusable)
        )
    return found


def _classes(cells: pd.Series, field: Field | None) -> pd.arrays.ArrowStringArray:
    """The cells as the names of groups. Spellings of one declared category are one group."""
    if field and field.is_category:
        column = read_column(field, cells)
        labels = np.array([*field.categories, "", *column.strays], object)
        return pd.array(labels[column.values.astype(np.intp)], "string[pyarrow]")
    return pd.arrays.ArrowStringArray(unit_ids(cells))


def _check_usable(name: str, unusable: int, usable: int, options: Options) -> None:
    found = f"'{name}' has {counted(unusable, 'cell')} without a number that fits the field"
    if unusable > usable and not options.allow_unusable:
        raise DataError(
            f"{found}, which is most of them. Check the column, its decimal mark and its codes for blank, "
            "or give --allow-unusable."
        )
    if unusable:
        log.warning(f"{found}. Such cells are not judged.")


def _judged(
    job: Job, name: str, numbers: pd.DataFrame, units: pd.DataFrame, groups: np.ndarray, given: Parameters
) -> pd.DataFrame:
    """The outliers of one field, with their reasons."""
    basis = previous_name(name) if job.options.previous else given.against
    values = numbers[name].to_numpy()
    if job.rules.fields[name].per_group:  # a household counts once
        values = np.where(units["first"], values, np.nan)
    bases = numbers[basis].to_numpy() if basis else None
    found, unjudged = classical_outliers(values, bases, units["weight"].to_numpy(), groups, given)
    if unjudged:
        log.warning(
            f"{counted(unjudged, 'value')} of '{name}' could not be judged, because a group needs "
            f"{given.min_obs or MIN_OBS} usable values. Use wider groups, or lower --min-obs."
        )
    skipped = 0 if bases is None else int((~np.isnan(values) & ~((values > 0) & (bases > 0))).sum())
    if skipped:
        log.info(f"{counted(skipped, 'value')} of '{name}' not judged: a ratio needs two positive numbers.")
    reasons = [
        _reason(high, score, None if bases is None else values[at] / bases[at], job.options, given)
        for at, high, score in zip(found.index, found["high"], found["score"], strict=True)
    ]
    return found.assign(row=numbers.index[found.index] + 1, field=name, reason=reasons)


def _reason(high: bool, score: float, ratio: float | None, options: Options, given: Parameters) -> str:
    what = "unusually high" if high else "unusually low"
    if ratio is not None:
        basis = "the previous value" if options.previous else given.against
        times = np.format_float_positional(ratio, 3, fractional=False, trim="-")
        what = f"{times} times {basis}, which is {what}"
    if options.design_weight:
        what += " once weighted"
    if not np.isfinite(score):
        return f"{what}: most of its group are exactly alike"
    if given.method == "hb":
        return f"{what}: {score:,.1f} quartile distances from the median"
    return f"{what}: beyond a gap, {score:,.1f} standard deviations from the median"


def _flags(job: Job, found: pd.DataFrame) -> pd.DataFrame:
    """The listing, with each value and id as the data spell it."""
    ids = [] if job.id_column is None else [job.id_column]
    rows = found["row"].to_numpy(np.int64) - 1
    records = job.records_as_text(rows, list(dict.fromkeys([*found["field"].unique(), *ids])))
    at = records.index.get_indexer(rows)
    found["value"] = records.to_numpy()[at, records.columns.get_indexer(found["field"])]
    for name in ("expected", "score"):
        found[name] = [float(f"{x:.{DIGITS}g}") if np.isfinite(x) else np.nan for x in found[name]]
    flags = found[list(FLAGS)].astype(FLAGS)
    for name in ids:
        flags.insert(1, f"{name} (id)" if name in FLAGS else name, pd.array(records[name].iloc[at], "string"))
    return flags
