# FORWARD editcheck.rules.model
# ruff: noqa
from editcheck.rules.model import with_previous
