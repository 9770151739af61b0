# FORWARD editcheck.editing.learning.plausibility
# ruff: noqa
from editcheck.editing.learning.plausibility import slip_odds
