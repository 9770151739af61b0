# FORWARD editcheck.editing.proposers.proposer
# ruff: noqa
from editcheck.editing.proposers.proposer import Completion
