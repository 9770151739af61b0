# FORWARD editcheck.rules.linear_comparisons
# ruff: noqa
from editcheck.rules.linear_comparisons import balances_by_field
