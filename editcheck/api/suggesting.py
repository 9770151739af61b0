"""`suggest` on a DataFrame."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from editcheck.api.keywords import with_keywords
from editcheck.discovery import draft_fields
from editcheck.discovery.suggesting import Sampler, Suggestion, household_column, suggest_rules
from editcheck.fields.cells import standardised
from editcheck.options import Request, Settings, Suggesting
from editcheck.rules import RulesLike, as_rule_set

_SOURCE = "the data frame"
"""What the rule file and the messages call the data."""


class _Suggest(Protocol):
    def __call__(
        self,
        data: pd.DataFrame,
        rules: RulesLike | None = ...,
        *,
        seed: int = ...,
        household: str | None = ...,
        time_limit: float | None = ...,
    ) -> Suggestion: ...


_as_suggest: Callable[[Callable[..., Any]], _Suggest] = with_keywords


@_as_suggest
def suggest(data: pd.DataFrame, rules: RulesLike | None = None, *, request: Request) -> Suggestion:
    """Find the fields and the rules that raw data follow, but for a few errors.

    This narrows the fields, and looks for balances, products, skip patterns, forbidden combinations, codes
    that determine others, orders, ratios and rules within households. It takes no hint from the order of
    the columns. Each rule is tested on records that it was not learnt from, and the set is proved
    consistent and free of redundancy. What may have true exceptions becomes a `warn`. The data cannot
    prove a rule true, so read the rules before you impute with them.

    Parameters
    ----------
    data : pandas.DataFrame
        At least 50 records. Of more than 20,000 rows, or fewer if they are wide, a sample is examined.
    rules : RuleSet or path, optional
        The rules that you have. Only what they do not imply is suggested, and those that the data
        contradict are pointed out. If this is a path, the new text includes that file.

    Returns
    -------
    Suggestion
        The text of a rule file, the same as a `RuleSet`, and the evidence for each rule.

    Raises
    ------
    RuleError
        If the given rules have mistakes.
    DataError
        If there are too few records, a declared column is missing, or a row has no household id.
    EditcheckError
        If no record can pass the given rules, or another argument is wrong.

    Examples
    --------
    >>> import editcheck, numpy as np, pandas as pd
    >>> shops = pd.DataFrame(np.random.default_rng(0).lognormal(8, 1, (200, 2)).round(), columns=["a", "b"])
    >>> shops["c"] = shops["a"] + shops["b"]
    >>> shops.loc[7, "b"] *= 10
    >>> result = editcheck.suggest(shops)
    >>> balance = result.suggested[0]
    >>> balance.condition, balance.support, balance.broken
    ('c = a + b', 199, 1)
    >>> editcheck.check(shops, result.rules).failed
    1
    """
    suggesting = request.of(Suggesting)
    given = None if rules is None else as_rule_set(rules)
    include = Path(rules).resolve().as_posix() if isinstance(rules, str | PathLike) else None
    sampler = Sampler(household_column(suggesting.household, given), request.of(Settings).seed)
    draft = draft_fields(sampler.passing([standardised(data, "the data")]), _SOURCE)
    return suggest_rules(
        draft, sampler, _SOURCE, given=given, include=include, time_limit=suggesting.time_limit
    )
