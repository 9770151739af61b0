# FORWARD editcheck.solvers.logic.oracle
# ruff: noqa
from editcheck.solvers.logic.oracle import least
from editcheck.solvers.logic.oracle import satisfy
