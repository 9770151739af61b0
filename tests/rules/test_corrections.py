"""`correct` statements, from the text to everywhere that a rule set goes."""

from dataclasses import replace
from fractions import Fraction

import pandas as pd
import pytest
from openpyxl import Workbook

from editcheck import EditcheckError, RuleError, parse_rules, read_rules
from editcheck.discovery import draft_fields
from editcheck.rules import correction_text, parse_corrections, without_rules
from editcheck.rules.household import widen
from editcheck.rules.model import Correction, Source
from editcheck.validation.coverage import with_edits

FIELDS = """\
field sales: real
field costs: real
field `net pay`: real
field size: integer fixed
field region: {north, south}
roles money: sales, costs
"""
ALL = [Correction(kind) for kind in ("units", "swaps", "signs", "rounding", "habits")]
MONEY = ("sales", "costs")
STATEMENTS = {
    "correct all": ALL,
    "CORRECT Signs, rounding, signs": ALL[2:4],
    "correct habits": ALL[4:],
    "correct units by 1000, 12 in {sales, `net pay`}": [
        Correction("units", ("sales", "net pay"), (Fraction(1000), Fraction(12)))
    ],
    "correct units in money by 2.5": [Correction("units", MONEY, (Fraction(5, 2),))],
    "correct swaps, signs in money": [Correction("swaps", MONEY), Correction("signs", MONEY)],
    "correct rounding within 0.5\n  in {costs}": [Correction("rounding", ("costs",), (), Fraction(1, 2))],
    "for x in money: correct signs in {x}": [Correction("signs", (name,)) for name in MONEY],
    "  correct signs": [Correction("signs")],
}
EVERY_FORM = FIELDS + "\n".join(STATEMENTS).replace("  correct", "correct") + "  # Why\n"


def meaning(rules):
    return [replace(correction, source=Source()) for correction in rules.corrections]


@pytest.mark.parametrize(("text", "expected"), STATEMENTS.items())
def test_a_statement_gives_a_correction_for_each_kind_and_prints_back(text, expected):
    rules = parse_rules(FIELDS + text)
    assert meaning(rules) == expected
    assert rules.corrections[0].source.line == 7
    assert meaning(parse_rules(FIELDS + "\n".join(map(correction_text, expected)))) == expected


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("correct sings", 9, "Did you mean 'signs'?"),
        ("correct signs in {sales, cots}", 26, "Did you mean 'costs'?"),
        ("correct signs in {region}", 19, "holds categories"),
        ("correct signs in {size}", 19, "is fixed"),
        ("correct signs in mony", 18, "Did you mean 'money'?"),
        ("correct signs in sales", 18, "goes in braces: {sales}"),
        ("correct signs in {}", 18, "empty"),
        ("correct swaps in {sales}", 18, "needs two fields"),
        ("correct swaps in {sales, sales}", 26, "twice"),
        ("correct units by 0.001", 18, "works either way"),
        ("correct units by 1,000", 18, "no thousands separator"),
        ("correct rounding within 0", 25, "above 0"),
        ("correct rounding within -1", 25, "above 0"),
        ("correct all by 1000", 13, "correct units by 1000"),
        ("correct units within 2", 15, "correct rounding within 2"),
        ("correct units by 10 by 100", 21, "already"),
        ("correct", 8, "ends too soon"),
        ("corect all", 1, "Did you mean 'correct'?"),
    ],
)
def test_a_mistake_has_its_place_and_cure(text, column, words):
    with pytest.raises(RuleError) as error:
        parse_rules(FIELDS + text)
    assert str(error.value).startswith(f"rules:7:{column}: ")
    assert words in str(error.value)


@pytest.mark.parametrize("word", ["correct", "all", "units", "within", "previous"])
def test_the_new_words_are_still_names(word):
    rules = parse_rules(
        f"field {word}: integer 0..\nfield c: {{a,\n  {word}, b}}\nroles {word}: {word}\n"
        f"rule {word}: c in {{{word}}} or\n  {word} in 1.. or\n  {word} > 0 or 1 <\n  {word}\n"
        f"for x in {word}: fix f: if x = 1 then {word} := 2\n"
    )
    assert (list(rules.fields), rules.rules[0].name, rules.corrections) == ([word, "c"], word, ())


def test_text_and_workbook_keep_the_statements(call, tmp_path):
    (tmp_path / "a.txt").write_text(EVERY_FORM + "# inactive: correct swaps\n")
    call("convert", "a.txt", "-o", "b.xlsx")
    call("convert", "b.xlsx", "-o", "c.txt")
    expected = [correction for some in STATEMENTS.values() for correction in some]
    assert meaning(read_rules("b.xlsx")) == meaning(read_rules("c.txt")) == expected
    assert "correct signs  # Why\n# inactive: correct swaps\n" in (tmp_path / "c.txt").read_text()


@pytest.mark.parametrize(
    "row", [("", "correct", "all"), ("mine", "Correct", "correct all"), ("", "", "correct all")]
)
def test_a_workbook_row_may_be_typed_in_several_ways(row, tmp_path):
    book = Workbook()
    book.active.title = "rules"
    book.active.append(("name", "kind", "condition"))
    book.active.append(row)
    book.save(tmp_path / "rules.xlsx")
    assert meaning(read_rules(tmp_path / "rules.xlsx")) == ALL


def test_included_corrections_add_up_and_survive_rewriting(tmp_path):
    (tmp_path / "more.txt").write_text("correct signs in {sales}\nedit e: region = north\n")
    (tmp_path / "main.txt").write_text(FIELDS + 'include "more.txt"\ncorrect signs\n')
    rules, expected = read_rules(tmp_path / "main.txt"), [Correction("signs", ("sales",)), ALL[2]]
    assert meaning(rules) == expected
    assert meaning(parse_rules(without_rules(rules, ["e"]))) == expected
    assert meaning(parse_rules(with_edits(rules, []))) == expected
    assert repr(rules).endswith("\n  corrections: signs")


def test_r_gets_a_comment_for_each_statement(call, tmp_path):
    (tmp_path / "a.txt").write_text(FIELDS + "correct all\n")
    call("convert", "a.txt", "--to", "validate", "-o", "a.yaml", status=1)
    text = (tmp_path / "a.yaml").read_text()
    assert text.count("NOT CONVERTED") == text.count("correct all") == 1


def test_a_list_of_a_members_fields_is_copied_for_each_member():
    text = "group hh by id\nfield pay: real\nfield rent: real per hh\n"
    rules = parse_rules(text + "correct units in {pay, rent}\ncorrect signs in {rent}\ncorrect swaps")
    lists = [correction.fields for correction in widen(rules, 2).rules.corrections]
    assert lists == [("pay[1]", "rent"), ("pay[2]", "rent"), ("rent",), ()]
    with pytest.raises(RuleError, match="without 'for'"):
        parse_rules(text + "for p in hh: correct signs in {p.pay}")


@pytest.mark.parametrize(
    ("text", "expected"), [("all", ALL), ("None", []), ("signs, Rounding,signs", ALL[2:4])]
)
def test_the_option(text, expected):
    assert list(parse_corrections(text)) == expected


@pytest.mark.parametrize(
    ("text", "words"), [("unit", "Did you mean 'units'"), ("", "Write all"), ("none,signs", "cannot go with")]
)
def test_a_wrong_option_gets_a_cure(text, words):
    with pytest.raises(EditcheckError, match=words):
        parse_corrections(text)


@pytest.mark.parametrize(("cells", "expected"), [(["1", "5", "1"], ALL), (["a", "b", "a"], [])])
def test_a_draft_corrects_only_if_it_has_amounts(cells, expected):
    assert meaning(parse_rules(draft_fields([pd.DataFrame({"x": cells})], "d.csv").text)) == expected
