# FORWARD editcheck.editing.proposers.training
# ruff: noqa
from editcheck.editing.proposers.training import class_names
