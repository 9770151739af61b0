"""How large a file may be. Delimited text and Parquet are streamed, so their length has no limit."""

MEGABYTE = 2**20
"""The unit in which messages give sizes."""

RECORD_BYTES = 32 * MEGABYTE
"""The longest row of a text file."""
COLUMNS = 50_000
"""The most columns of a file. A wider header usually means a wrong delimiter or line end."""
LOADED_FILE_BYTES = 2048 * MEGABYTE
"""The largest file of a format that is read into memory whole: a workbook, SPSS, Stata or SAS."""
UNPACKED_BYTES = 1024 * MEGABYTE
"""The total size of a workbook's parts after unzipping."""
PACKING_RATIO = 200
"""Compressed text may unpack to more than `UNPACKED_BYTES` only if it grows by less than this factor."""
LOADED_CELLS = 500_000_000
"""The most cells in an SPSS, Stata or SAS file. Compression lets a small file hold very many."""
SHEET_CELLS = 20_000_000
"""The most cells in the rectangle from A1 to a sheet's last row and column."""
NOTES = 20_000
"""Excel becomes very slow with more notes than this on a sheet, so further cells are only coloured."""

EXACT_IN_DOUBLE = 2**53
"""Double precision holds every whole number up to here."""

EXCEL_ROWS = 1_048_576
"""The rows of an Excel sheet."""
EXCEL_COLUMNS = 16_384
"""The columns of an Excel sheet."""
EXCEL_TEXT = 32_767
"""The most characters in a cell of Excel."""
EXCEL_DIGITS = 15
"""The significant digits that Excel keeps of a number."""
