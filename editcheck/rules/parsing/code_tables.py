"""Tables of codes in data files: `values from "towns.csv"` and `(town, province) in "towns.csv"`."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from editcheck.base.errors import DataError
from editcheck.base.words import LOWER_BLANKS, counted, did_you_mean
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.scope import Scope
from editcheck.rules.parsing.statements import Mistake, shown
from editcheck.rules.parsing.tokens import read_number, tidy


def table_path(rule_file: str, written: str) -> Path:
    """A table's path starts from the rule file's folder. Backslashes always separate folders."""
    return Path(rule_file).parent / written.replace("\\", "/")


def listed_values(scope: Scope, file: int, column: str) -> tuple[str, ...]:
    """The distinct texts in a column of the table that the token `file` names, in their order."""
    table = _read(scope, file)
    values = tuple(dict.fromkeys(filter(None, table[_heading(scope, file, [column])])))
    if not values:
        raise Mistake(file, f"the column {shown(column)} of this table is empty. List the categories there.")
    if len(values) > limits.CATEGORIES:
        raise Mistake(file, f"a field has at most {limits.CATEGORIES:,} categories. Is it an id?")
    return values


def code_table(scope: Scope, file: int, refs: Sequence[m.Ref], columns: Sequence[str]) -> m.CodeTable:
    """The combinations that a table allows. Without `columns`, each field's own name finds its column."""
    fields = [scope.declared.fields[ref.field] for ref in refs]
    table = _read(scope, file)
    headings = [_heading(scope, file, [name]) for name in columns] or [
        _heading(scope, file, _usual_headings(field)) for field in fields
    ]
    if len(set(headings)) < len(headings):
        raise Mistake(file, "two of the fields would read one column. Name theirs: in FILE columns (a, b).")
    cells = [_values(scope, field, table[name]) for field, name in zip(fields, headings, strict=True)]
    rows = dict[tuple[str | Fraction | None, ...], None]()
    refused = []
    for at, typed in enumerate(zip(*(table[name] for name in headings), strict=True)):
        if not any(typed):
            continue
        if unfit := [k for k, text in enumerate(typed) if text not in cells[k]]:
            refused.append((at, typed[unfit[0]], fields[unfit[0]].name))
        else:
            rows[tuple(values[text] for values, text in zip(cells, typed, strict=True))] = None
    if refused:
        at, text, name = refused[0]
        example = f"{shown(text) if text else 'the blank'} in its record {at + 1} is no value of {name}"
        if not rows:
            raise Mistake(file, f"no row of this table fits the fields: {example}. Make the codes agree.")
        scope.notice("table", f"{counted(len(refused), 'row')} of the table can match nothing: {example}.")
    if not rows:
        raise Mistake(file, "this table has no rows. List the combinations that are allowed.")
    return m.CodeTable(scope.word(file).text, tuple(headings), tuple(rows))


def _usual_headings(field: m.Field) -> list[str]:
    """The field's name, that without a role such as `head.`, and the column that lists its values."""
    name = field.previous_of or field.name
    return [name, name.rpartition(".")[2], *(field.table or ())[1:]]


def _values(scope: Scope, field: m.Field, texts: Sequence[str]) -> dict[str, str | Fraction | None]:
    """The value that each text stands for. Those that the field cannot have are left out."""
    found: dict[str, str | Fraction | None] = {}
    folded = {category.casefold(): category for category in field.categories}
    unambiguous = folded if len(folded) == len(field.categories) else {}
    for text in dict.fromkeys(texts):
        value: str | Fraction | None
        if field.is_amount:
            value = read_number(text)
        elif field.is_category:
            value = scope.declared.domain(field.name).find(text) or unambiguous.get(text.casefold())
        else:
            value = field.type.parse(text)
        if value is not None or (field.optional and text.lower() in LOWER_BLANKS):
            found[text] = value
    return found


def _heading(scope: Scope, file: int, wanted: Sequence[str]) -> str:
    """The table's heading for the first of these names that it has, in any letter case."""
    headings = list(_read(scope, file))
    for name in wanted:
        if name in headings:
            return name
        for heading in headings:
            if heading.casefold() == name.casefold():
                return heading
    cure = did_you_mean(wanted[0], headings) or f"It has {', '.join(headings[:10])}."
    raise Mistake(file, f"this table has no column {shown(wanted[0])}. {cure}")


def _read(scope: Scope, file: int) -> dict[str, list[str]]:
    """The table's columns as trimmed text. Each file is read once."""
    path = table_path(scope.statement.file, scope.word(file).text)
    known = scope.declared.tables
    if str(path) not in known:
        from editcheck import tables  # loads pandas, which most rule files do not need

        try:
            if not path.is_file():
                cure = "Its path starts from the rule file's folder."
                raise Mistake(file, f"there is no table {path}. {cure}")
            # A list of codes has no totals or notes, and a town may well be called Total.
            chunks = tables.open_table(path, None, tables.ReadOptions(keep_rows="all")).chunks
            frame = next(chunks(limits.TABLE_ROWS + 1))
        except (DataError, OSError, ValueError) as error:
            raise Mistake(file, f"this table cannot be read: {error}") from None
        if len(frame) > limits.TABLE_ROWS:
            raise Mistake(file, f"a table of codes has at most {limits.TABLE_ROWS:,} rows.")
        known[str(path)] = {
            tidy(str(name)): [tidy(text).strip() for text in cells.astype("string").fillna("").tolist()]
            for name, cells in frame.items()
        }
    return known[str(path)]
