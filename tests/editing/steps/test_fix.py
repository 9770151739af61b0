import pytest
from small_surveys import imputed, lines, table

import editcheck

FIELDS = "field age: integer 0..120 optional\nfield sex: {male, female}\nfield pay: real 0..\n"


@pytest.mark.parametrize(
    ("fix", "record", "new"),
    [
        ("if age = 999 then age := blank", "999,male,1", ""),
        ("if pay is blank then pay := 0", "1,male,", "0"),
        ('if sex = "F" then sex := female', "1,f,1", "female"),
        ("if pay > 1000 * age then pay := pay / 1000", "30,male,31500", "31.5"),
        ("if pay < 0 then pay := abs(pay) * age", "2,male,-0.1", "0.2"),
    ],
)
def test_a_fix_reads_cells_as_typed_and_costs_nothing(fix, record, new):
    result = imputed(f"{FIELDS}fix f: {fix}", f"age,sex,pay\n{record}\n5,male,5")
    assert lines(result.changes, "new", "method", "rules") == [(new, "fix", "f")]
    assert (result.imputed, result.passed, result.cost) == (1, 1, 0)


def test_fixes_apply_once_and_in_file_order():
    fixes = "fix one: if pay >= 100 then pay := pay / 10\nfix two: if pay = 100 then age := 1"
    assert imputed(FIELDS + fixes, "age,sex,pay\n9,male,1000").data.iloc[0].tolist() == ["1", "male", "100"]


@pytest.mark.parametrize(
    "fix", ["if age > 0 then pay := 1", "if pay = 5 then pay := 1 / (pay - 5)", "if pay = 5 then pay := age"]
)
def test_a_fix_that_cannot_be_worked_out_changes_nothing(fix):
    assert imputed(f"{FIELDS}fix: {fix}", "age,sex,pay\n?,male,5").changes["field"].tolist() == ["age"]


def test_a_cell_that_is_fixed_and_then_imputed_has_one_line():
    result = imputed(f"{FIELDS}fix f: if pay = 999 then pay := blank", "age,sex,pay\n1,male,999\n1,male,7")
    assert lines(result.changes, "old", "new", "method", "rules") == [("999", "7", "donor", "f;field:pay")]


def test_an_unresolved_record_is_left_without_its_fixes():
    rules = "field x: integer\nfield y: integer 0.. fixed\nfix: if x = 1 then x := 2"
    result = imputed(rules, "x,y\n1,-1\n3,3")
    assert result.changes.empty and result.data["x"][0] == "1"


def test_locate_lists_a_record_that_its_fixes_repair_at_no_cost():
    rules = editcheck.parse_rules(f"{FIELDS}fix: if age = 999 then age := blank")
    errors = editcheck.locate(table("age,sex,pay\n999,male,1"), rules).errors
    assert lines(errors, "status", "cost", "fields") == [("optimal", 0, "")]
