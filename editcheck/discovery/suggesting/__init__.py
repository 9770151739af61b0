"""Finds the rules that raw data follow, for `editcheck suggest`.

`run` starts from the draft of the fields and a `sample` of the records. `domains` and `bounds` narrow the
fields, and `open_lists` widens those whose codes the data show only in part. Each of `balances`, `products`,
`households`, `dependencies`, `implications`, `orders` and `ratios` searches for one family of rules, and
asks `evidence` whether they are more than chance. `pruning` proves the set consistent and minimal. The
search holds no wording: `conditions` and `statements` word the rules, `remarks` the comments, and `writing`
lays out the file.
"""

from editcheck.discovery.suggesting.results import SuggestedRule, Suggestion
from editcheck.discovery.suggesting.run import household_column, suggest_rules
from editcheck.discovery.suggesting.sample import Sampler

__all__ = ["Sampler", "SuggestedRule", "Suggestion", "household_column", "suggest_rules"]
