"""Satisfiability: complete solvers, local search and model counting. `editcheck.sat` is their public face."""
