"""A row of a rule workbook, and the fragments of rule text that its cells give."""

from dataclasses import dataclass, field

from editcheck.rules.excel.sheets import Cell
from editcheck.rules.parsing.statements import Fragment, Statement, cut
from editcheck.rules.parsing.tokens import TOKEN, is_closed, is_word
from editcheck.rules.printer import name_text

YES = ("yes", "y", "true", "x", "1", "on", "✓", "✔", "ja", "oui", "si", "sí", "sì")
NO = ("no", "n", "false", "0", "off", "-", "nee", "nein", "non", "inactive")


@dataclass
class Row:
    """A row of a sheet, with its continuation rows in `more`. A comment row has no statement."""

    file: str
    sheet: str  # "fields" or "rules"
    number: int
    cells: dict[str, Cell]
    more: list[dict[str, Cell]] = field(default_factory=list)
    extras: dict[str, list[Cell]] = field(default_factory=dict)  # see `fields.EXTRAS`
    comments: list[str] = field(default_factory=list)
    statement: Statement | None = None
    active: bool = True
    skipped: bool = False  # the row above it is empty

    def text(self, heading: str) -> str:
        return self.cells[heading].text if heading in self.cells else ""

    def fragments(self, heading: str, text: str | None = None) -> list[Fragment]:
        """The fragments that a cell adds to the statement, from its own text or from `text` if given."""
        cell = self.cells.get(heading) or next(iter(self.cells.values()))
        return cell_fragments(self, cell.text if text is None else text, cell)

    def all_cells(self, heading: str) -> list[Cell]:
        """The cells under this heading, in this row and its continuation rows."""
        return [cells[heading] for cells in (self.cells, *self.more) if heading in cells]

    def says_yes(self, heading: str, default: bool = False) -> bool:
        text = self.text(heading).lower()
        if text and text not in (*YES, *NO, heading):
            raise CellMistake(self.cells[heading], f"write yes or no under '{heading}'.")
        return text not in NO if text else default


class CellMistake(Exception):
    def __init__(self, cell: Cell, message: str) -> None:
        self.cell = cell
        self.message = message


def cell_fragments(row: Row, text: str, cell: Cell) -> list[Fragment]:
    cuts = [(line, cut(line, row.file)[1]) for line in text.splitlines()]
    return [
        Fragment(row.number, line[: len(line) - len(comment)], comment, cell.place) for line, comment in cuts
    ]


def name_in_cell(text: str) -> str:
    """Write a name from a cell as rule text, adding backticks if it needs them and has none."""
    whole = is_word(text) and TOKEN.findall(text) == [text] and is_closed(text)
    return text if whole and "`" in text else name_text(text)


def is_quoted(text: str) -> bool:
    """Whether a cell holds one string in double quotes, and nothing else."""
    return text[:1] in ('"', "“", "„") and TOKEN.findall(text) == [text] and is_closed(text)
