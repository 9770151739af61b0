"""`check`, `locate`, `impute`, `outliers` and `review` on DataFrames."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from editcheck.api.frames import as_fields_read, imputed_frame
from editcheck.api.keywords import as_check, as_impute, as_locate, as_outliers, as_review
from editcheck.base.clock import no_progress
from editcheck.editing.options import Task, thread_count
from editcheck.editing.results import CheckResult, ImputeResult, LocateResult, located_only, with_data
from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult
from editcheck.fields.cells import standardised
from editcheck.options import Directing, Drawing, Request, Running, Selecting, Units
from editcheck.rules import RulesLike, as_rule_set
from editcheck.runs.job import Job
from editcheck.runs.outliers import find_outliers, outlier_plan
from editcheck.runs.partitions import InMemory
from editcheck.runs.preparing import Plan, plan_for, prepared, require_amounts
from editcheck.runs.previous import PreviousPeriod, check_previous
from editcheck.runs.workers import Workers


@as_check
def check(data: pd.DataFrame, rules: RulesLike, *, request: Request) -> CheckResult:
    """Find the records that break the rules. No `fix` is applied first.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. Cells may be text or numbers.
    rules : RuleSet or path
        The rules, or the file that holds them.

    Returns
    -------
    CheckResult
        The counts, and a listing of every failure. Its rows are counted from 1.

    Raises
    ------
    RuleError
        If the rule file cannot be read, has mistakes, or reads a previous period that is not given.
    DataError
        If `data` is no DataFrame, lacks a column that the rules declare, or shares no id with `previous`.
    EditcheckError
        If `rules` is neither rules nor a path.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules('''
    ... field age: integer 0..120
    ... field marital: {single, married}
    ... edit child_married: marital = married and age < 14
    ... ''')
    >>> data = pd.DataFrame({"age": [40, 7], "marital": ["married", "married"]})
    >>> editcheck.check(data, rules)
    2 records: 1 passed, 1 failed.
    Broken rules: child_married (1)
    """
    job, counts = open_job(data, plan_for(request, as_rule_set(rules)))
    return replace(job.check(), previous=counts)


@as_locate
def locate(data: pd.DataFrame, rules: RulesLike, *, request: Request) -> LocateResult:
    """Error localisation: find the least-cost set of fields to change in each failing record.

    Where several sets cost the same, the one that the data make most plausible is taken.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. Cells may be text or numbers.
    rules : RuleSet or path
        The rules, or the file that holds them.

    Returns
    -------
    LocateResult
        Its `errors` list the fields, their cost and a status for each failing record.

    Raises
    ------
    RuleError
        If the rules have mistakes, or let no record pass.
    DataError
        If a table lacks a column or does not fit the data, or most of a column is unusable.
    EditcheckError
        If another argument is wrong.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules('''
    ... field age: integer 0..120
    ... field marital: {single, married} weight 3
    ... edit child_married: marital = married and age < 14
    ... ''')
    >>> data = pd.DataFrame({"age": [40, 7], "marital": ["married", "married"]})
    >>> editcheck.locate(data, rules).errors
       row   status  cost fields
    0    2  optimal   1.0    age
    """
    job, counts = open_job(data, plan_for(request, as_rule_set(rules)))
    result = job.edit(Task.LOCATE)
    return replace(located_only(result), previous=counts)


@as_impute
def impute(data: pd.DataFrame, rules: RulesLike, *, request: Request) -> ImputeResult | list[ImputeResult]:
    """Locate the errors of each failing record, and impute them from similar records so that it passes.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. It is not changed.
    rules : RuleSet or path
        The rules, or the file that holds them.

    Returns
    -------
    ImputeResult, or with `draws` a list of them
        The imputed `data`, the log of `changes`, the `implausible` values among those, and the records
        that were left unresolved.

    Raises
    ------
    RuleError
        If the rules have mistakes, or let no record pass.
    DataError
        If a table lacks a column or does not fit the data, or most of a column is unusable.
    EditcheckError
        If another argument is wrong.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules('''
    ... for x in {sales, costs, profit}: field x: integer
    ... rule balance: profit = sales - costs
    ... ''')
    >>> data = pd.DataFrame({"sales": [90, 50], "costs": [70, None], "profit": [20, 15]})
    >>> editcheck.impute(data, rules).changes[["row", "field", "new", "method"]]
       row  field new   method
    0    2  costs  35  deduced
    """
    draws = request.of(Drawing).draws
    job, counts = open_job(data, plan_for(request, as_rule_set(rules)))

    def imputation(draw: int | None) -> ImputeResult:
        tasks = Task.EDIT | Task.COUNT_CORRECTABLE if draw in (None, 1) else Task.EDIT
        found = job.edit(tasks, draw=draw)
        imputed = imputed_frame(data, found.changes, job.rules)
        return replace(with_data(found, imputed), previous=counts)

    if draws is None:
        return imputation(None)
    return [imputation(draw) for draw in range(1, draws + 1)]


@as_outliers
def outliers(data: pd.DataFrame, rules: RulesLike | None = None, *, request: Request) -> OutlierResult:
    """Find the amounts that are suspect, whether or not they break a rule.

    The arguments from `impute_at` to `reject_zero` belong to the methods "hb" and "gap", which flag the
    same cells as Banff's procedure `outlier`. Given `previous`, they judge each value's ratio to its
    previous one. A `design_weight` multiplies the value that they judge.

    Parameters
    ----------
    data : pandas.DataFrame
        The records. Cells may be text or numbers.
    rules : RuleSet or path, optional
        The rules, or the file that holds them. Without any, the numeric fields are drafted from the data.

    Returns
    -------
    OutlierResult
        Its `flags` list the suspect cells, the most suspect first. `impute` takes them as its `flags`.

    Raises
    ------
    RuleError
        If the rules have mistakes, or read a previous period that is not given.
    DataError
        If a table lacks a column, most of a column is unusable, or no id is in the previous period.
    EditcheckError
        If another argument is wrong, or does not belong to the method.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> data = pd.DataFrame({"sales": [90, 95, 100, 102, 105, 110, 118, 125, 160, 400]})
    >>> result = editcheck.outliers(data, fields="sales", method="hb", impute_at=6, exclude_at=1.5)
    >>> result.flags[["row", "value", "status"]]
       row value status
    0   10   400    FTI
    1    1    90    FTE
    2    9   160    FTE
    """
    rule_set = None if rules is None else as_rule_set(rules)
    plan, fields, parameters = outlier_plan(request, rule_set, lambda: [standardised(data, "the data")])
    job, counts = open_job(data, plan)
    return replace(find_outliers(job, fields, parameters), previous=counts)


@as_review
def review(data: pd.DataFrame, rules: RulesLike, *, request: Request) -> ReviewResult:
    """Selective editing: rank the records by the error that they are expected to leave in the totals.

    The totals are those after `impute`, so give the arguments that `impute` will get. The classes of `by`
    are also the domains whose totals matter. What earlier `decisions` settle is left out, so `impute` needs
    the worklists of all rounds.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. It is not changed.
    rules : RuleSet or path
        The rules, or the file that holds them.

    Returns
    -------
    ReviewResult
        Its `worklist` has a line for each doubtful cell. Write "keep", "impute" or the right value under
        `decision`, and give it to `impute` as its `decisions`.

    Raises
    ------
    RuleError
        If the rules have mistakes, or let no record pass.
    DataError
        If a table lacks a column or does not fit the data, or most of a column is unusable.
    EditcheckError
        If another argument is wrong, or both `top` and `accuracy` are given.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field rent: integer 0..")
    >>> data = pd.DataFrame({"rent": [*range(400, 900, 10), 650_000]})
    >>> worklist = editcheck.review(data, rules, top=1).worklist
    >>> worklist["decision"] = "655"
    >>> editcheck.impute(data, rules, decisions=worklist).changes[["row", "old", "new"]]
       row     old  new
    0   51  650000  655
    """
    selecting = request.of(Selecting)
    rule_set = as_rule_set(rules)
    require_amounts(rule_set, selecting.fields)
    job, counts = open_job(data, plan_for(request, rule_set))
    result = job.review(top=selecting.top, accuracy=selecting.accuracy, fields=selecting.fields)
    return replace(result, previous=counts)


def open_job(data: pd.DataFrame, plan: Plan) -> tuple[Job, Mapping[str, Any] | None]:
    """The plan's job on DataFrames, and the counts of the matching with the previous period."""
    rules = plan.rules
    previous = plan.request.of(Units).previous
    donors = plan.request.of(Directing).donors
    workers = Workers(thread_count(plan.request.of(Running).jobs), no_progress)

    def partitions(frame: pd.DataFrame, name: str) -> list[InMemory]:
        return [InMemory(as_fields_read(standardised(frame, name), rules))]

    records = partitions(data, "the data")
    # A DataFrame may bring its own columns called previous(f).
    columns = records[0].frame.columns
    brings_previous = all(name in columns for name, field in rules.fields.items() if field.previous_of)
    if previous is not None or not brings_previous:
        check_previous(rules, previous is not None, plan.id_column)
    if previous is not None and plan.id_column is not None:
        name = "the previous period"
        earlier = [InMemory(standardised(previous, name))]
        period = PreviousPeriod(name, earlier, plan.id_column, rules.declared_fields, plan.previous_needed)
        plan = replace(plan, previous=period, donors_are_previous=donors is previous)
    return prepared(plan, records, None if donors is None else partitions(donors, "the donors"), workers)
