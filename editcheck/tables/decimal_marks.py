# FORWARD editcheck.tables.notation
# ruff: noqa
from editcheck.tables.notation import DecimalMarks
