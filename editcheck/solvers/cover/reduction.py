# FORWARD editcheck.solvers.cover.problem
# ruff: noqa
from editcheck.solvers.cover.problem import split
