# FORWARD editcheck.tables.csv.streams
# ruff: noqa
from editcheck.tables.csv.streams import delimiter_for
from editcheck.tables.csv.streams import write_delimited
