# FORWARD editcheck.solvers.sat.local
# ruff: noqa
from editcheck.solvers.sat.local import walksat
