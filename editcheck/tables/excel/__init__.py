"""Excel and OpenDocument workbooks. calamine reads them; .xlsx is written by editing its XML.

openpyxl would rebuild a workbook, and lose its charts, shapes and the values of its formulas on the way.
Here every part (a file inside the .xlsx zip) that need not change is copied byte for byte.
"""

from editcheck.tables.excel.book import Book
from editcheck.tables.excel.sheet_xml import Mark

__all__ = ["Book", "Mark"]
