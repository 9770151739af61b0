"""Linear systems over reals and integers, decided exactly: feasibility, proofs and bounds."""

from editcheck.solvers.linear.simplex import End, Number, Terms, plain
from editcheck.solvers.linear.system import System

__all__ = ["End", "Number", "System", "Terms", "plain"]
