# FORWARD editcheck.evaluation.profiles
# ruff: noqa
from editcheck.evaluation.profiles import marked_outliers
