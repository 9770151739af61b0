# FORWARD editcheck.validation.coverage
# ruff: noqa
from editcheck.validation.coverage import disjoint_edits
from editcheck.validation.coverage import with_edits
