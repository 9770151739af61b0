# FORWARD editcheck.solvers.cover.volume
# ruff: noqa
from editcheck.solvers.cover.volume import bound_and_round
