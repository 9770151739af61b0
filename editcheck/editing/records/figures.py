# FORWARD editcheck.editing.records.whole_file
# ruff: noqa
from editcheck.editing.records.whole_file import Tallies
from editcheck.editing.records.whole_file import evaluator_with_figures
from editcheck.editing.records.whole_file import figures_of
from editcheck.editing.records.whole_file import tally_chunk
