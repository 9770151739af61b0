"""Small XLSForms and REDCap dictionaries, converted as `convert` does it."""

import csv

import openpyxl
import pandas as pd

from editcheck import check, impute, parse_rules
from editcheck.convert.questionnaires.redcap import from_redcap
from editcheck.convert.questionnaires.xlsform import from_xlsform
from editcheck.convert.sample import Sample

DICTIONARY = {
    "name": "Variable / Field Name",
    "form": "Form Name",
    "section": "Section Header",
    "type": "Field Type",
    "label": "Field Label",
    "choices": "Choices, Calculations, OR Slider Labels",
    "note": "Field Note",
    "validation": "Text Validation Type OR Show Slider Number",
    "min": "Text Validation Min",
    "max": "Text Validation Max",
    "identifier": "Identifier?",
    "branching": "Branching Logic (Show field only if...)",
    "required": "Required Field?",
    "alignment": "Custom Alignment",
    "number": "Question Number (surveys only)",
    "matrix": "Matrix Group Name",
    "ranking": "Matrix Ranking?",
    "annotation": "Field Annotation",
}


def row(type, name="", **cells):
    return {"type": type, "name": name, **cells}


def asked(type, name, **cells):
    """A question that is on screen, and needs an answer."""
    return row(type, name, **{"label": name, "required": "yes", **cells})


def table(*lines):
    """Data by column, from lines with commas."""
    headings, *rows = csv.reader(lines)
    return {heading: [cells[at] for cells in rows] for at, heading in enumerate(headings)}


def options(name, *codes):
    return [{"list_name": name, "name": code} for code in codes]


def save_workbook(path, **sheets):
    """Each sheet is a list of rows, and a row has its cells by heading."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        headings = list(dict.fromkeys(heading for cells in rows for heading in cells))
        sheet.append(headings)
        for cells in rows:
            sheet.append([cells.get(heading) for heading in headings])
    book.save(path)
    return path


def save_dictionary(path, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, DICTIONARY)
        writer.writerow(DICTIONARY)
        for cells in [row("text", "id"), *rows]:
            writer.writerow({"form": "main"} | cells)
    return path


def declared_type(field):
    """What a field's declaration says after its name."""
    text = field.source.text
    name = f"{field.name}`" if "`" in text else field.name
    return text.rpartition(f"{name}: ")[2]


class Converted:
    def __init__(self, result, data):
        self.text = result.text
        self.problems = result.problems
        self.notices = result.notices
        self.rules = parse_rules(result.text)
        self.data = data
        assert not self.rules.notices, self.rules.notices
        self.fields = {name: declared_type(field) for name, field in self.rules.fields.items()}
        self.statements = {rule.name: rule.source.text.partition(": ")[2] for rule in self.rules.statements}

    def failures(self, data=None):
        """The rows, from 1, that each rule fails."""
        listing = check(pd.DataFrame(data or self.data), self.rules).failures
        return {name: rows["row"].tolist() for name, rows in listing.groupby("rule")}

    def warnings(self):
        """How many records each `warn` flags, if any."""
        counts = check(pd.DataFrame(self.data), self.rules).warnings
        return {name: count for name, count in counts.items() if count}

    def changes(self):
        """The new text of each cell that `impute` changes, by its row and field."""
        log = impute(pd.DataFrame(self.data), self.rules).changes.fillna({"new": ""})
        return {(change.row, change.field): change.new for change in log.itertuples()}


def xlsform(folder, survey, choices=(), data=None, household="", **sheets):
    path = save_workbook(folder / "form.xlsx", survey=survey, choices=choices, **sheets)
    return Converted(from_xlsform(path, {"": Sample(pd.DataFrame(data))} if data else {}, household), data)


def redcap(folder, rows, data=None, events=None):
    path = save_dictionary(folder / "dictionary.csv", rows)
    return Converted(from_redcap(path, data and Sample(pd.DataFrame(data)), events), data)
