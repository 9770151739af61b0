"""`outliers` and `review` on DataFrames."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from editcheck.api.jobs import Listing, column_names, open_job
from editcheck.editing.options import MIN_DONORS, TIME_LIMIT, ImputationMethod
from editcheck.editing.steps.screen.classical import OutlierMethod, Parameters, Side, Sigma
from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult
from editcheck.fields.cells import composed, standardised
from editcheck.rules import RulesLike, as_rule_set
from editcheck.runs.outliers import find_outliers, outlier_rules, require_amounts
from editcheck.runs.reviewing import check_selection
from editcheck.solvers.cover import Engine


def outliers(
    data: pd.DataFrame,
    rules: RulesLike | None = None,
    *,
    fields: str | Sequence[str] = (),
    id: str | None = None,
    previous: pd.DataFrame | None = None,
    by: str | Sequence[str] = (),
    design_weight: str | None = None,
    method: OutlierMethod = "model",
    impute_at: float | None = None,
    exclude_at: float | None = None,
    against: str | None = None,
    exponent: float | None = None,
    side: Side | None = None,
    min_obs: int | None = None,
    mdm: float | None = None,
    sigma: Sigma | None = None,
    start_centile: float | None = None,
    accept_negative: bool = False,
    reject_zero: bool = False,
    allow_unusable: bool = False,
    seed: int = 0,
    jobs: int | None = None,
) -> OutlierResult:
    """Find the amounts that are suspect, whether or not they break a rule.

    The arguments from `impute_at` to `reject_zero` belong to the methods "hb" and "gap", which flag the
    same cells as Banff's procedure `outlier`.

    Parameters
    ----------
    data : pandas.DataFrame
        The records. Cells may be text or numbers.
    rules : RuleSet or path, optional
        The rules, or the file that holds them. Without any, the numeric fields are drafted from the data.
    fields : str or sequence of str, optional
        The fields to judge; by default all numeric ones.
    id : str, optional
        The column that identifies a row. It is added to the flags.
    previous : pandas.DataFrame, optional
        The same units in an earlier period, matched by `id`. "hb" and "gap" then judge each value's ratio
        to its previous one.
    by : str or sequence of str, optional
        The columns that define the groups within which values are judged.
    design_weight : str, optional
        The column of sampling weights. For "hb" and "gap", it multiplies the value that is judged.
    method : {"model", "hb", "gap"}, default "model"
        A model of each amount given the rest of its record, Hidiroglou-Berthelot, or sigma-gap.
    impute_at, exclude_at : float, optional
        The multipliers beyond which a cell is flagged FTI or FTE. At least one is needed. Banff calls them
        mii and mei for "hb", and beta_i and beta_e for "gap".
    against : str, optional
        Judge each value's ratio to this column. A ratio is judged only where both values are positive.
    exponent : float, default 0
        For "hb" on ratios: from 0 to 1, how much more the ratio of a large unit counts.
    side : {"both", "left", "right"}, default "both"
        Flag low values, high ones, or both.
    min_obs : int, default 10
        A group with fewer usable values is not judged.
    mdm : float, default 0.05
        For "hb": the least quartile distance, as a share of the median.
    sigma : {"mad", "std"}, default "mad"
        For "gap": estimate the standard deviation from the median absolute deviation, or in the usual way.
    start_centile : float, optional
        For "gap": where the search for a gap starts; by default 75, or 0 if only one side is flagged.
    accept_negative : bool, default False
        Let negative values take part.
    reject_zero : bool, default False
        Leave zeros out.
    allow_unusable : bool, default False
        Go on even if most cells of a column are unusable, which usually means a wrong declaration.
    seed : int, default 0
        Settles the model's random choices. The same seed gives the same result.
    jobs : int, optional
        The number of threads; by default one for each core. It does not change the result.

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
    parameters = Parameters(
        method,
        impute_at=impute_at,
        exclude_at=exclude_at,
        against=composed(against),
        exponent=exponent,
        side=side,
        min_obs=min_obs,
        mdm=mdm,
        sigma=sigma,
        start_centile=start_centile,
        accept_negative=bool(accept_negative),
        reject_zero=bool(reject_zero),
    )
    parameters.check_basis(previous is not None)
    rule_set, judged = outlier_rules(
        None if rules is None else as_rule_set(rules),
        column_names("fields", fields),
        parameters,
        [*column_names("by", by), *(composed(name) for name in (id, design_weight) if isinstance(name, str))],
        lambda: [standardised(data, "the data")],
    )
    job, counts = open_job(
        data,
        rule_set,
        id=id,
        previous=previous,
        previous_needed=judged if parameters.classical else (),
        by=by,
        design_weight=design_weight,
        allow_unusable=allow_unusable,
        seed=seed,
        jobs=jobs,
    )
    return replace(find_outliers(job, judged, parameters), previous=counts)


def review(
    data: pd.DataFrame,
    rules: RulesLike,
    *,
    top: int | None = None,
    accuracy: float | None = None,
    fields: str | Sequence[str] = (),
    id: str | None = None,
    previous: pd.DataFrame | None = None,
    design_weight: str | None = None,
    by: str | Sequence[str] = (),
    flags: Listing | None = None,
    decisions: Listing | Sequence[Listing] | None = None,
    correct: str | Sequence[str] | None = None,
    method: ImputationMethod = "minimal",
    engine: Engine = "auto",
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
) -> ReviewResult:
    """Selective editing: rank the records by the error that they are expected to leave in the totals.

    The totals are those after `impute`, so give the arguments that `impute` will get.

    Parameters
    ----------
    data : pandas.DataFrame
        The records, with a column for each declared field. It is not changed.
    rules : RuleSet or path
        The rules, or the file that holds them.
    top : int, optional
        List this many records.
    accuracy : float, optional
        Instead of `top`: list records until the error expected to be left in each total is this share of
        it, such as 0.01.
    fields : str or sequence of str, optional
        The fields whose totals matter; by default all numeric ones.
    id : str, optional
        The column that identifies a row. It is added to the worklist.
    previous : pandas.DataFrame, optional
        The same units in an earlier period, matched by `id`.
    design_weight : str, optional
        The column of sampling weights, by which each row counts in the totals.
    by : str or sequence of str, optional
        The imputation classes. They are also the domains whose totals matter.
    flags : pandas.DataFrame or path, optional
        Outlier flags, as in `impute`.
    decisions : pandas.DataFrame, path or list of them, optional
        The worklists of earlier rounds. What they settle is left out, so `impute` needs all of them.
    correct, method, engine, min_donors, match, max_donor_uses, donors, exclude_donors : optional
        As in `impute`.
    weights, errors, max_changes, time_limit, allow_unusable, seed, jobs : optional
        As in `impute`.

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
    check_selection(top, accuracy)
    rule_set = as_rule_set(rules)
    totals = column_names("fields", fields)
    require_amounts(rule_set, totals)
    job, counts = open_job(
        data,
        rule_set,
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
    return replace(job.review(top=top, accuracy=accuracy, fields=totals), previous=counts)
