"""How large a file may be. Delimited text and Parquet are streamed, so their length has no limit."""

MEGABYTE = 2**20

RECORD_BYTES = 32 * MEGABYTE
"""One row of a text file."""
COLUMNS = 50_000
LOADED_FILE_BYTES = 2048 * MEGABYTE
"""A file that is read into memory whole: a workbook, or an SPSS, Stata or SAS file."""
UNPACKED_BYTES = 1024 * MEGABYTE
"""All parts of a workbook, unzipped."""
SHEET_CELLS = 20_000_000
"""The rectangle from A1 to a sheet's last row and column."""
NOTES = 20_000
"""Excel crawls with more notes than this on a sheet; further cells are only coloured."""

# Excel's own limits.
EXCEL_ROWS = 1_048_576
EXCEL_COLUMNS = 16_384
EXCEL_TEXT = 32_767
EXCEL_DIGITS = 15
