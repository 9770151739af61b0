# FORWARD editcheck.editing.steps.impute.step
# ruff: noqa
from editcheck.editing.steps.impute.step import impute_special_cells
