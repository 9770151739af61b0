"""Reads data files as DataFrames, and writes them back with only the changed cells altered.

`open_table` gives a `Table`, which hides the format. Each format is a subclass of `DataFile`: see `csv/`,
`excel/`, `parquet` and `stats/` (SPSS, Stata and SAS). `row_screen` tells records from totals and notes.
`convert` writes data in another format than the input's, `listing` writes the tables that editcheck produces
itself, and `output` puts files in place atomically.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from editcheck.tables.options import Balance, ReadOptions, Variable, Wanted
from editcheck.tables.output import Outputs, check_outputs, write_text

if TYPE_CHECKING:
    from editcheck.tables.listing import check_listing, write_listing, write_sheets
    from editcheck.tables.table import Table, open_table, sheet_names

__all__ = [
    "Balance",
    "Outputs",
    "ReadOptions",
    "Table",
    "Variable",
    "Wanted",
    "check_listing",
    "check_outputs",
    "open_table",
    "sheet_names",
    "write_listing",
    "write_sheets",
    "write_text",
]

# Loaded on first use, so that a command that only writes text does not wait for pandas.
_HOMES = {
    "Table": "table",
    "check_listing": "listing",
    "open_table": "table",
    "sheet_names": "table",
    "write_listing": "listing",
    "write_sheets": "listing",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"editcheck.tables.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'editcheck.tables' has no attribute {name!r}")
