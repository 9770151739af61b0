"""The rules in compiled form, and what they still allow in the fields that may change.

- `compiler` makes the `rules`, and finds their `balances`.
- `intervals`, `functions` and `propagation` decide in floats whether a record can be completed, and
  `implied_edits` says why not. They say so when floats cannot decide, and `exact` then takes the record over.
- The `adjuster` moves proposed values into the rules, by the policy in `adjustment`.
"""
