# FORWARD editcheck.editing.records.whole_file
# ruff: noqa
from editcheck.editing.records.whole_file import Poll
from editcheck.editing.records.whole_file import poll_chunk
from editcheck.editing.records.whole_file import with_spellings_of
