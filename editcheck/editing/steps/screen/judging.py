# FORWARD editcheck.editing.steps.screen.step
# ruff: noqa
from editcheck.editing.steps.screen.step import RIVAL
from editcheck.editing.steps.screen.step import UNIT
