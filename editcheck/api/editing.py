"""`check`, `locate` and `impute` on DataFrames."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypedDict, Unpack, overload

import pandas as pd

from editcheck.api.frames import imputed_frame
from editcheck.api.jobs import Listing, open_job
from editcheck.base.errors import require_whole
from editcheck.editing.options import MIN_DONORS, TIME_LIMIT, ImputationMethod, Task
from editcheck.editing.results import CheckResult, ImputeResult, LocateResult
from editcheck.rules import RulesLike
from editcheck.solvers.cover import Engine


def check(
    data: pd.DataFrame, rules: RulesLike, *, id: str | None = None, previous: pd.DataFrame | None = None
) -> CheckResult:
    """Find the records that break the rules. No `fix` is applied first.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. Cells may be text or numbers.
    rules : RuleSet or path
        The rules, or the file that holds them.
    id : str, optional
        The column that identifies a row. It is added to every listing.
    previous : pandas.DataFrame, optional
        The same units in an earlier period, matched by `id`. Rules read it with `previous(f)`.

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
    job, counts = open_job(data, rules, id=id, previous=previous, jobs=1)
    return replace(job.check(), previous=counts)


def locate(
    data: pd.DataFrame,
    rules: RulesLike,
    *,
    id: str | None = None,
    previous: pd.DataFrame | None = None,
    engine: Engine = "auto",
    correct: str | Sequence[str] | None = None,
    design_weight: str | None = None,
    flags: Listing | None = None,
    decisions: Listing | Sequence[Listing] | None = None,
    donors: pd.DataFrame | None = None,
    weights: pd.DataFrame | None = None,
    max_changes: int | None = None,
    time_limit: float | None = TIME_LIMIT,
    allow_unusable: bool = False,
    seed: int = 0,
    jobs: int | None = None,
) -> LocateResult:
    """Error localisation: find the least-cost set of fields to change in each failing record.

    Where several sets cost the same, the one that the data make most plausible is taken.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. Cells may be text or numbers.
    rules : RuleSet or path
        The rules, or the file that holds them.
    id : str, optional
        The column that identifies a row. It is added to every listing.
    previous : pandas.DataFrame, optional
        The same units in an earlier period, matched by `id`. Rules read it with `previous(f)`.
    engine : {"auto", "volume", "bnb"}, default "auto"
        The set-covering solver: the volume algorithm, branch and bound, or whichever suits the record.
    correct : str or sequence of str, optional
        The systematic errors to undo first, in place of the rules' `correct` statements: "all", "none", or
        some of "units", "swaps", "signs" and "rounding".
    design_weight : str, optional
        The column of sampling weights.
    flags : pandas.DataFrame or path, optional
        The `flags` of `outliers`, or Banff's status table. FTI cells are imputed, and FTE cells are kept
        but teach nothing.
    decisions : pandas.DataFrame, path or list of them, optional
        The `worklist` of `review`, filled in. A value that was kept or typed is never changed. Decisions
        win over flags, and a later worklist over an earlier one.
    donors : pandas.DataFrame, optional
        Records to learn what is plausible from, instead of those in `data`.
    weights : pandas.DataFrame, optional
        The cost of changing single cells, in place of their fields' weights. It has the columns `row`
        (counted from 1), `field` and `weight`, or is laid out like `data`.
    max_changes : int, optional
        A record that needs more changes than this is left unresolved.
    time_limit : float or None, default 30
        Seconds for one record, or None for no limit.
    allow_unusable : bool, default False
        Go on even if most cells of a column are unusable, which usually means a wrong declaration.
    seed : int, default 0
        Decides between equally plausible sets. The same seed gives the same result.
    jobs : int, optional
        The number of threads; by default one for each core. It does not change the result.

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
    job, counts = open_job(
        data,
        rules,
        id=id,
        previous=previous,
        design_weight=design_weight,
        flags=flags,
        decisions=decisions,
        correct=correct,
        engine=engine,
        donors=donors,
        weights=weights,
        max_changes=max_changes,
        time_limit=time_limit,
        allow_unusable=allow_unusable,
        seed=seed,
        jobs=jobs,
    )
    result = job.edit(Task.LOCATE)
    return LocateResult(result.records, result.errors, previous=counts)


class _ImputeOptions(TypedDict, total=False):
    """The options of `impute` for type checkers, which need them to tell its two kinds of result apart."""

    id: str | None
    previous: pd.DataFrame | None
    method: ImputationMethod
    engine: Engine
    correct: str | Sequence[str] | None
    design_weight: str | None
    flags: Listing | None
    decisions: Listing | Sequence[Listing] | None
    by: str | Sequence[str]
    min_donors: int
    match: str | Sequence[str] | Mapping[str, float]
    max_donor_uses: int | None
    donors: pd.DataFrame | None
    exclude_donors: str | None
    weights: pd.DataFrame | None
    errors: pd.DataFrame | None
    max_changes: int | None
    time_limit: float | None
    allow_unusable: bool
    seed: int
    jobs: int | None


@overload
def impute(
    data: pd.DataFrame, rules: RulesLike, *, draws: None = None, **options: Unpack[_ImputeOptions]
) -> ImputeResult: ...
@overload
def impute(
    data: pd.DataFrame, rules: RulesLike, *, draws: int, **options: Unpack[_ImputeOptions]
) -> list[ImputeResult]: ...
def impute(
    data: pd.DataFrame,
    rules: RulesLike,
    *,
    id: str | None = None,
    previous: pd.DataFrame | None = None,
    method: ImputationMethod = "minimal",
    engine: Engine = "auto",
    correct: str | Sequence[str] | None = None,
    design_weight: str | None = None,
    flags: Listing | None = None,
    decisions: Listing | Sequence[Listing] | None = None,
    by: str | Sequence[str] = (),
    min_donors: int = MIN_DONORS,
    match: str | Sequence[str] | Mapping[str, float] = (),
    max_donor_uses: int | None = None,
    donors: pd.DataFrame | None = None,
    exclude_donors: str | None = None,
    weights: pd.DataFrame | None = None,
    errors: pd.DataFrame | None = None,
    max_changes: int | None = None,
    time_limit: float | None = TIME_LIMIT,
    allow_unusable: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    draws: int | None = None,
) -> ImputeResult | list[ImputeResult]:
    """Locate the errors of each failing record, and impute them from similar records so that it passes.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. It is not changed.
    rules : RuleSet or path
        The rules, or the file that holds them.
    id : str, optional
        The column that identifies a row. It is added to every listing.
    previous : pandas.DataFrame, optional
        The same units in an earlier period, matched by `id`. Rules read it with `previous(f)`.
    method : {"minimal", "donor"}, default "minimal"
        "minimal" changes a least-cost set of fields. "donor" takes all new values from one near donor.
    engine : {"auto", "volume", "bnb"}, default "auto"
        The set-covering solver, as in `locate`.
    correct : str or sequence of str, optional
        The systematic errors to undo first, in place of the rules' `correct` statements: "all", "none", or
        some of "units", "swaps", "signs" and "rounding".
    design_weight : str, optional
        The column of sampling weights.
    flags : pandas.DataFrame or path, optional
        The `flags` of `outliers`, or Banff's status table. FTI cells are imputed, and FTE cells are kept
        but teach nothing.
    decisions : pandas.DataFrame, path or list of them, optional
        The `worklist` of `review`, filled in. A value that was kept or typed is never changed. Decisions
        win over flags, and a later worklist over an earlier one.
    by : str or sequence of str, optional
        The columns that define imputation classes. A donor must be in its recipient's class.
    min_donors : int, default 3
        While a class has fewer donors than this, it is widened by dropping the last column of `by`.
    match : str, sequence of str or mapping of str to float, optional
        Further columns to predict from, beside the fields. But if it gives weights or names a field, each
        recipient takes the values of the donor that is nearest in just these columns.
    max_donor_uses : int, optional
        The most times that one donor may serve.
    donors : pandas.DataFrame, optional
        Records to learn from and take values from, instead of those in `data`.
    exclude_donors : str, optional
        A column that marks the records that may not donate, or a condition that those records meet.
    weights : pandas.DataFrame, optional
        The cost of changing single cells, as in `locate`.
    errors : pandas.DataFrame, optional
        The `errors` of `locate`, after review. Just the cells that it lists, and unusable ones, are changed.
    max_changes : int, optional
        A record that needs more changes than this is left unresolved.
    time_limit : float or None, default 30
        Seconds for one record, or None for no limit.
    allow_unusable : bool, default False
        Go on even if most cells of a column are unusable, which usually means a wrong declaration.
    seed : int, default 0
        Settles every random choice. The same seed gives the same result.
    jobs : int, optional
        The number of threads; by default one for each core. It does not change the result.
    draws : int, optional
        Multiple imputation: the number of imputations to make. `evaluate` combines them.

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
    job, counts = open_job(
        data,
        rules,
        id=id,
        previous=previous,
        design_weight=design_weight,
        flags=flags,
        decisions=decisions,
        correct=correct,
        engine=engine,
        donors=donors,
        weights=weights,
        max_changes=max_changes,
        time_limit=time_limit,
        allow_unusable=allow_unusable,
        seed=seed,
        jobs=jobs,
        method=method,
        by=by,
        min_donors=min_donors,
        match=match,
        max_donor_uses=max_donor_uses,
        exclude_donors=exclude_donors,
        errors=errors,
    )

    def imputation(draw: int | None) -> ImputeResult:
        tasks = Task.EDIT | Task.COUNT_CORRECTABLE if draw in (None, 1) else Task.EDIT
        found = job.edit(tasks, draw=draw)
        imputed = imputed_frame(data, found.changes, job.rules)
        return ImputeResult(
            found.records,
            found.errors,
            found.changes,
            imputed,
            implausible=found.implausible,
            overused_donors=found.overused_donors,
            correctable=found.correctable,
            broken_asserts=found.broken_asserts,
            previous=counts,
        )

    if draws is None:
        return imputation(None)
    require_whole("draws", draws, 1)
    return [imputation(draw) for draw in range(1, draws + 1)]
