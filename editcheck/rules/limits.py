"""Size limits for rule sets. Each is well above real use, and makes absurd input fail quickly."""

FILE_BYTES = 32 * 2**20
"""A rule file together with all that it includes; 75,000 edits take about 4 MB."""

LINES = 1_000_000
"""The lines of one file. One with more is probably a data file."""
LINE_CHARACTERS = 2_000_000
"""Enough for a list of the most categories on one line."""

UNPACKED_BYTES = 256 * 2**20
"""The size of a rule workbook after unzipping."""

SHEET_ROWS = 2**20
"""The rows that a sheet of Excel has."""
SHEET_COLUMNS = 64
"""Columns read from a sheet of a rule workbook."""

INCLUDED_FILES = 1_000
"""The files that one rule set may include, all told."""
INCLUDE_DEPTH = 20
"""How deeply includes may nest. Each level takes frames of the stack."""

STATEMENTS = 300_000
"""The number of statements after each `for` has been expanded."""

TOKENS = 10_000_000
"""The number of tokens in all statements after each `for` has been expanded."""

STATEMENT_TOKENS = 250_000
"""The tokens of one statement: enough for the most categories with their commas."""

NESTING = 64
"""The nesting depth of one statement. Later steps recurse over conditions, using several frames a level."""

MEMBER_VARIABLES = 4
"""The household variables in scope at once. The work grows as the household size to this power."""

CATEGORIES = 100_000
"""The categories of one field. A column with more is probably an id."""
ANSWERS = 1_000
"""The categories of a `multiple` field. Each is a variable of the solvers."""
TABLE_ROWS = 1_000_000
"""The rows of a table of codes, which is held in memory."""

DIGITS = 400
"""The characters of one number. Exact arithmetic slows down with their count."""
EXPONENT = 300
"""A number other than 0 lies between 1e-300 and 1e300 in size, so that a float can hold it."""

R_BYTES = 8 * 2**20
"""The total size of the R rule files in one conversion."""

R_TOKEN_COST = 5
"""One R token counts as this many towards TOKENS, because it is that much slower to convert."""

NAMES_COMPARED = 200_000
"""How many names one error message may compare in total to find "did you mean" suggestions."""

MISTAKES_SHOWN = 200
"""The mistakes that one error message writes out; it counts the rest."""
MISTAKES_FOUND = 5_000
"""Reading stops after this many mistakes, since the file is probably not a rule file."""
