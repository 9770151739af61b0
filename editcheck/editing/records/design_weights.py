# FORWARD editcheck.editing.records.batches
# ruff: noqa
from editcheck.editing.records.batches import design_weights
