# FORWARD editcheck.rules.analysis
# ruff: noqa
from editcheck.rules.analysis import rejected_blanks
