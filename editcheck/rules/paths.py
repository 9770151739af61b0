# FORWARD editcheck.rules.layout
# ruff: noqa
from editcheck.rules.layout import with_moved_tables
