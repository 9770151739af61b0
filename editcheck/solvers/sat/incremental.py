# FORWARD editcheck.solvers.sat.cdcl
# ruff: noqa
from editcheck.solvers.sat.cdcl import minisat
