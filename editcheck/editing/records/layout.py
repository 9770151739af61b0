# FORWARD editcheck.editing.records.features
# ruff: noqa
from editcheck.editing.records.features import Layout
