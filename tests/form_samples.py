"""Small XLSForms and REDCap dictionaries, converted as `convert` does it."""

import csv

import openpyxl
import pandas as pd
from rule_texts import failures

from editcheck import parse_rules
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


def options(name, *codes):
    return [{"list_name": name, "name": code} for code in codes]


def save_workbook(path, **sheets):
    """Each sheet is a list of rows, and a row has its cells by heading."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet, headings = book.create_sheet(title), list({key: None for own in rows for key in own})
        for cells in (headings, *([own.get(key) for key in headings] for own in rows)):
            sheet.append(cells)
    book.save(path)
    return path


def save_dictionary(path, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, DICTIONARY)
        writer.writerows([DICTIONARY, *({"form": "main"} | own for own in [row("text", "id"), *rows])])
    return path


class Converted:
    def __init__(self, result, data):
        self.text, self.problems, self.notices = result.text, result.problems, result.notices
        self.rules, self.data = parse_rules(result.text), data
        assert not self.rules.notices, self.rules.notices
        self.fields = {
            name: own.source.text.rpartition(f"{name}{'`' * ('`' in own.source.text)}: ")[2]
            for name, own in self.rules.fields.items()
        }
        self.statements = {own.name: own.source.text.partition(": ")[2] for own in self.rules.statements}

    def failures(self, data=None):
        return failures(self.rules, data or self.data)


def xlsform(folder, survey, choices=(), data=None, household="", **sheets):
    path = save_workbook(folder / "form.xlsx", survey=survey, choices=choices, **sheets)
    return Converted(from_xlsform(path, {"": Sample(pd.DataFrame(data))} if data else {}, household), data)


def redcap(folder, rows, data=None, events=None):
    path = save_dictionary(folder / "dictionary.csv", rows)
    return Converted(from_redcap(path, data and Sample(pd.DataFrame(data)), events), data)
