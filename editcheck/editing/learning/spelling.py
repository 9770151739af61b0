# FORWARD editcheck.editing.learning.slips
# ruff: noqa
from editcheck.editing.learning.slips import match_words
