"""Weighted set covering: choose elements of least total cost so that each set holds one."""

from editcheck.cover.problem import Cover
from editcheck.cover.solver import Engine, solve

__all__ = ["Cover", "Engine", "solve"]
