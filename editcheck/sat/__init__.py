"""Solvers for formulas of integer clauses, as in a DIMACS file."""
