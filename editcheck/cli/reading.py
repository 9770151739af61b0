"""The options that say how a data file is read."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import typer

from editcheck.base.decoding import marked_encoding
from editcheck.cli.groups import option
from editcheck.tables.options import ReadOptions


@dataclass(frozen=True)
class Reading:
    sheet: Annotated[str | None, option("NAME", "The workbook's sheet that holds the data.")] = None
    encoding: Annotated[str | None, option("NAME", "A text file's encoding, such as utf-8 or cp1250.")] = None
    delimiter: Annotated[
        str | None, option("MARK", "Between cells: comma, semicolon, tab, space or a sign.")
    ] = None
    decimal: Annotated[str | None, option("MARK", "The decimal mark: point or comma.")] = None
    header_row: Annotated[int | None, option("N", "The row that holds the column names.", min=1)] = None
    na: Annotated[
        list[str] | None,
        option("TEXT", "Another way to spell a blank, as -9 or for one column age=-9; may be repeated."),
    ] = None
    skip_rows: Annotated[str | None, option("ROWS", "Rows that are not records, such as 2-3,40-.")] = None
    keep_rows: Annotated[
        str | None, option("ROWS", "Rows that are records whatever they look like; or all.")
    ] = None
    layout: Annotated[
        str | None, option("COLUMNS|FILE", 'Fixed-width columns, such as "id 1-4, age 5-7, sex 8".')
    ] = None
    row_names: Annotated[
        bool, typer.Option("--row-names", help="Each row starts with a name that has no heading, as from R.")
    ] = False

    def __post_init__(self) -> None:
        # The layout's text takes the place of its file's name, so that --audit and --resume know it.
        if self.layout and os.path.isfile(self.layout):  # noqa: PTH113 (pathlib raises if a name is too long)
            object.__setattr__(self, "layout", _text_of(Path(self.layout)))

    @property
    def options(self) -> ReadOptions:
        given = asdict(self)
        given["na"] = tuple(self.na or ())
        return ReadOptions(**given)


def _text_of(path: Path) -> str:
    data = path.read_bytes()
    name, bom = marked_encoding(data) or ("utf-8", b"")
    try:
        return data[len(bom) :].decode(name)
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
