# FORWARD editcheck.editing.records.evaluator
# ruff: noqa
from editcheck.editing.records.evaluator import Amounts
