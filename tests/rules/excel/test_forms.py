"""Dates, text, tables and the further modifiers in rule workbooks."""

from datetime import date

import openpyxl
import pytest
from rule_texts import meaning

from editcheck import RuleError, parse_rules, read_rules
from editcheck.rules import without_rules
from editcheck.rules.excel.writing import workbook_bytes

FORMS = """\
field born: date "1900-01-01".. optional format "mmm d, yyyy" missing {-9, "9999-12-31"}
field seen: date
field left: date format "dd/mm/yyyy" fixed
field zip: text optional matches "[0-9]{4,5}|#;" weight 2  # Postal
field quoted: text matches '"a"'
field remark: text
field school: {none, primary, "a, b"} ordered missing {'no answer', 99}
field crops: {1, 2, 3} optional multiple
field town: values from "towns.csv" column fixed
field province: values from "towns.csv" ordered
field income: real 0.. missing {-9, -8} optional
field rooms: integer 1..9 also {111, DK}
field start: datetime "2024-03-01 08:00".. format "dd/mm/yyyy"
field slept: time .."30:00" also {"99:00"}
rule place: (town, province) in "towns.csv" columns (fixed, province)
rule paddy: if crops has 1 then school <= primary and zip matches "1.*"
assert once: unique(id, seen)
assert: total(income by town) > 0
# inactive: field old: date format
"""


@pytest.fixture
def fields(tmp_path):
    def fields(*rows):
        book = openpyxl.Workbook()
        book.active.title = "fields"
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "rules.xlsx")
        return read_rules(tmp_path / "rules.xlsx")

    (tmp_path / "towns.csv").write_text("fixed,province\nUlm,BW\nHof,BY\n")
    return fields


@pytest.mark.usefixtures("fields")
def test_every_form_survives_the_way_there_and_back(tmp_path):
    (tmp_path / "rules.txt").write_text(FORMS)
    rules = read_rules(tmp_path / "rules.txt")
    (tmp_path / "out.xlsx").write_bytes(workbook_bytes(rules, tmp_path))
    book = read_rules(tmp_path / "out.xlsx")
    (tmp_path / "again.txt").write_text(without_rules(book, (), folder=tmp_path))
    assert meaning(book) == meaning(rules) == meaning(read_rules(tmp_path / "again.txt"))
    assert not [notice for notice in book.notices if "not read" in notice]
    sheets = openpyxl.load_workbook(tmp_path / "out.xlsx")
    zip_row = {
        top.value: cell.value for top, cell in zip(sheets["fields"][1], sheets["fields"][5], strict=True)
    }
    assert (zip_row["domain"], zip_row["pattern"]) == ("text", "[0-9]{4,5}|#;")
    assert any("assert" in choices.formula1 for choices in sheets["rules"].data_validations.dataValidation)


def test_as_a_statistician_types_them(fields, tmp_path):
    rules = fields(
        [
            "Name",
            "Type",
            "Values",
            "Min",
            "Max",
            "Codes for no answer",
            "Format",
            "Pattern",
            "Ordered",
            "Several answers",
        ],
        ["a", "Date", None, date(1900, 3, 1), "2030-12-31", date(9999, 12, 31), "DD.MM.YYYY"],
        ["b", "date", "2020-01-01.."],
        ["c", None, "date 2020-01-01..2021-01-01", None, None, -9, "d/m/yy"],
        ["d", "text", None, None, None, "-9; no answer", None, "[A-Z]{2,3}"],
        ["e", None, 'text matches "a{1,2}" missing {-9, -8}'],
        ["f", "ordinal", "low, high", None, None, -9],
        [None, None, None, None, None, -8],
        ["g", None, "low, high", None, None, None, None, None, "yes", "no"],
        ["h", "text", "x", None, None, None, None, None, None, "x"],
        [None, None, "y"],
        ["i", "multiple choice", 'values from "towns.csv" column fixed'],
    )
    expected = """
        field a: date "1900-03-01".."2030-12-31" format "dd.mm.yyyy" missing {"9999-12-31"}
        field b: date "2020-01-01"..
        field c: date "2020-01-01".."2021-01-01" format "d/m/yy" missing {-9}
        field d: text matches "[A-Z]{2,3}" missing {-9, "no answer"}
        field e: text matches "a{1,2}" missing {-9, -8}
        field f: {low, high} ordered missing {-9, -8}
        field g: {low, high} ordered
        field h: {x, y} multiple
        field i: values from "towns.csv" column fixed multiple
    """
    assert meaning(rules) == meaning(parse_rules(expected, name=str(tmp_path / "rules.txt")))
    assert not rules.notices


def test_the_notes_of_a_codebook_change_nothing(fields):
    rules = fields(
        ["name", "type", "domain", "format", "missing", "multiple", "pattern", "ordered", "order"],
        ["age", "integer", "0..120", "F3.0", 12, None, "skip if 0", "yes", 1],
        ["job", "text", "clerk", "#REF!", "farmer", "yes", "[a-z]+", "by size", 2],
        [None, None, "farmer", "A8"],
        [None, None, None, "see above"],
        ["why", None, "date missing, text message"],
    )
    expected = (
        'field age: integer 0..120\nfield job: {clerk, farmer}\nfield why: {"date missing", "text message"}'
    )
    assert meaning(rules) == meaning(parse_rules(expected))
    said = "\n".join(rules.notices)
    assert (
        "fields!E1: the column 'missing' is not read. To have it read, head it 'codes for no answer'" in said
    )
    assert "fields!D2: this cell is not read" in said


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (["a", "integer", date(2020, 1, 1)], r"fields!C2.*made a date"),
        (["a", "date", "31/01/2020"], r"fields!C2"),
        (["a", "date", None, "TT.MM.JJJJ"], r"fields!D2.*no format of dates"),
        (["a", "text", None, None, "[0-9"], r"fields!E2"),
        (["a", "real", None, None, None, "yes"], r"fields!F2.*categories only"),
    ],
)
def test_a_mistake_points_at_its_cell(fields, row, said):
    with pytest.raises(RuleError, match=said):
        fields(["name", "type", "min", "format", "pattern", "several answers"], row)


def test_categories_that_start_with_the_word_time_stay_categories(fields):
    wave = fields(("name", "domain", "ordered"), ("wave", "time 1, time 2", "yes")).fields["wave"]
    assert (wave.categories, wave.ordered) == (("time 1", "time 2"), True)
