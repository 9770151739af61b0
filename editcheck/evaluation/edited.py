# FORWARD editcheck.evaluation.totals
# ruff: noqa
from editcheck.evaluation.totals import EditedChunk
from editcheck.evaluation.totals import brief_log
