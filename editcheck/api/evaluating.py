"""`evaluate` on DataFrames."""

from collections.abc import Sequence

import pandas as pd

from editcheck.api.frames import as_fields_read
from editcheck.api.keywords import HasData, as_evaluate
from editcheck.base.errors import EditcheckError
from editcheck.editing.options import needed_columns, require_fields
from editcheck.editing.records.whole_file import poll_chunk, with_spellings_of
from editcheck.evaluation.comparing import (
    AFTER,
    BEFORE,
    TRUTH,
    Comparison,
    compare_chunk,
    id_columns,
    record_rules,
    refuse_other_count,
    refuse_other_ids,
    without_previous,
)
from editcheck.evaluation.figures import Evaluation, evaluation, pooled_evaluation
from editcheck.fields.cells import require_columns, standardised
from editcheck.options import Comparing, Request
from editcheck.rules import RulesLike, as_rule_set

_NAMES = {BEFORE: "the raw data", AFTER: "the imputed data", TRUTH: "the truth"}
"""What messages call each version of the data."""


@as_evaluate
def evaluate(
    raw: pd.DataFrame,
    imputed: pd.DataFrame | HasData | Sequence[pd.DataFrame | HasData],
    rules: RulesLike,
    *,
    request: Request,
) -> Evaluation:
    """Compare data before and after imputation: failures, changes, totals, means and distributions.

    Parameters
    ----------
    raw : pandas.DataFrame
        The data as they came.
    imputed : pandas.DataFrame or ImputeResult, or a list of them
        The same records in the same order, after imputation. Two or more are taken as the draws of a
        multiple imputation, and combined by Rubin's rules. The sampling variance is then that of records
        drawn with replacement, without strata.
    rules : RuleSet or path
        The rules, or the file that holds them. Those that read `previous(f)` are left out, with a warning.

    Returns
    -------
    Evaluation
        The headline figures, and tables by field, rule and category. With several imputations, also each
        total, mean and share with its standard error and its 95% interval.

    Raises
    ------
    RuleError
        If the rules have mistakes, or declare no field.
    DataError
        If a frame lacks a column, the frames hold different records, or a weight is missing or negative.
    EditcheckError
        If another argument is wrong.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field pay: integer 0..")
    >>> raw, imputed = pd.DataFrame({"pay": [30, -1]}), pd.DataFrame({"pay": [30, 20]})
    >>> editcheck.evaluate(raw, imputed, rules).fields[["field", "total_before", "total_after"]]
      field  total_before  total_after
    0   pay          30.0         50.0

    Three imputations of the same gap show how uncertain the total is:

    >>> draws = [pd.DataFrame({"pay": [30, pay]}) for pay in (17, 20, 23)]
    >>> editcheck.evaluate(raw, draws, rules).estimates[["statistic", "estimate", "imputation_variance"]]
      statistic  estimate  imputation_variance
    0     total      50.0                 12.0
    1      mean      25.0                  3.0
    """
    rules = without_previous(record_rules(as_rule_set(rules)))
    require_fields(rules)
    comparing = request.of(Comparing)
    truth = comparing.truth
    id = comparing.id
    weight = comparing.weight if comparing.design_weight is None else comparing.design_weight
    if comparing.weight not in (None, weight):
        raise EditcheckError("weight and design_weight name different columns. Give only design_weight.")
    draws = list(imputed) if isinstance(imputed, list | tuple) else [imputed]
    if not draws:
        raise EditcheckError("imputed is an empty list. Give the imputed data, or a list of draws.")

    def compare(draw: object, name: str | None) -> Comparison:
        names = _NAMES | ({AFTER: name} if name else {})
        given = {BEFORE: raw, AFTER: _frame_of(draw)} | ({} if truth is None else {TRUTH: truth})
        frames = {
            side: as_fields_read(standardised(frame, names[side]), rules) for side, frame in given.items()
        }
        for side, frame in frames.items():
            further = filter(None, [id, weight if side == AFTER else None])
            require_columns(frame, [*needed_columns(rules), *further], names[side])
        named = {names[side]: frame for side, frame in frames.items()}
        refuse_other_count({name: len(frame) for name, frame in named.items()})
        refuse_other_ids(named, id_columns(rules, id, frames[BEFORE]))
        polls = [poll_chunk(frame, rules.fields) for frame in frames.values()]
        return compare_chunk(frames, with_spellings_of(rules, polls), weight, name)

    if len(draws) == 1:
        return evaluation(compare(draws[0], None))
    by_name = {f"draw {number}": draw for number, draw in enumerate(draws, 1)}
    return pooled_evaluation((name, compare(draw, name)) for name, draw in by_name.items())


def _frame_of(draw: object) -> object:
    """The data of a result. Anything else stays as it is, including a frame with a column named "data"."""
    data = getattr(draw, "data", None)
    return data if isinstance(data, pd.DataFrame) and not isinstance(draw, pd.DataFrame) else draw
