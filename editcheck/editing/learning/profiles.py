# FORWARD editcheck.editing.learning.amounts
# ruff: noqa
from editcheck.editing.learning.amounts import LinearPredictor
from editcheck.editing.learning.amounts import NumberProfile
