"""Weighted set covering: choose elements of least total cost so that each set holds one."""

from editcheck.solvers.cover.problem import Cover
from editcheck.solvers.cover.quotas import Arc, Demands, Flow, Quota, solve_demands
from editcheck.solvers.cover.solver import Engine, prepare, solve

__all__ = ["Arc", "Cover", "Demands", "Engine", "Flow", "Quota", "prepare", "solve", "solve_demands"]
