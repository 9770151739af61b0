"""The solvers. `sat`, `cover` and `linear` know no rules; `logic` turns rules into their terms."""
