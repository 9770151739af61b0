# FORWARD editcheck.evaluation.distributions
# ruff: noqa
from editcheck.evaluation.distributions import Estimate
from editcheck.evaluation.distributions import Moments
from editcheck.evaluation.distributions import NUMBER
