"""How large a rule set may be. Each limit lies well above real use; past it comes a quick refusal."""

FILE_BYTES = 32 * 2**20
"""A rule file together with all that it includes; 75,000 edits take about 4 MB."""

LINES = 1_000_000
LINE_CHARACTERS = 2_000_000

UNPACKED_BYTES = 256 * 2**20
"""A workbook, once unzipped."""

SHEET_ROWS = 2**20
SHEET_COLUMNS = 64
"""Columns read from a sheet of a rule workbook."""

INCLUDED_FILES = 1_000
INCLUDE_DEPTH = 20

STATEMENTS = 300_000
"""Counted after explosion."""

TOKENS = 10_000_000
"""Words and signs in all statements, counted after explosion."""

STATEMENT_TOKENS = 250_000

NESTING = 64
"""Levels in one statement. Later stages recurse over conditions, at several frames a level."""

MEMBER_VARIABLES = 4
"""Household variables in force at one place; the work grows as the household's size to this power."""

CATEGORIES = 100_000

DIGITS = 400
EXPONENT = 300
"""A number other than 0 lies between 1e-300 and 1e300 in size, so that a float can hold it."""

PEER_BYTES = 8 * 2**20
"""The R rules of one conversion."""

PEER_TOKEN_COST = 5
"""An R token counts as so many against TOKENS, being that much slower to convert."""

NAMES_COMPARED = 200_000
"""In all the searches for a nearest name that one message makes."""

MISTAKES_SHOWN = 200
MISTAKES_FOUND = 5_000
"""After so many, reading stops: it is probably no rule file at all."""
