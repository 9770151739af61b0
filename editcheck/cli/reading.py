"""The options of every command that reads a data file."""

from typing import Annotated

import typer

from editcheck.tables.options import ReadOptions

Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet that holds the data.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="A text file's encoding, such as utf-8 or cp1250.")
]
Delimiter = Annotated[
    str | None,
    typer.Option(metavar="MARK", help="What stands between cells: comma, semicolon, tab or a sign."),
]
DecimalMark = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: point or comma.")]
HeaderRow = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="The row that holds the column names.")
]
Na = Annotated[
    list[str] | None, typer.Option(metavar="TEXT", help="Another way to spell a blank cell; may be repeated.")
]


def read_options(
    sheet: Sheet,
    encoding: Encoding,
    delimiter: Delimiter,
    decimal: DecimalMark,
    header_row: HeaderRow,
    na: Na,
) -> ReadOptions:
    """A command's parameters of these names, gathered."""
    return ReadOptions(sheet, encoding, delimiter, decimal, header_row, tuple(na or ()))
