"""Solvers for formulas of integer clauses, as in a DIMACS file.

>>> solve([[1, 2], [-1], [-2, 3]]).model
(-1, 2, 3)
"""

from editcheck.solvers.sat.answer import Answer
from editcheck.solvers.sat.api import SOLVERS, count, orthogonalize, solve
from editcheck.solvers.sat.dimacs import read_dimacs, write_dimacs

__all__ = ["SOLVERS", "Answer", "count", "orthogonalize", "read_dimacs", "solve", "write_dimacs"]
