"""Each kind of field by itself, and the contract that all kinds keep."""

import pickle
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import pandas as pd
import pytest

from editcheck import parse_rules
from editcheck.fields.cells import BLANK, OUTSIDE, UNREADABLE, USABLE, distinct_texts, read_column
from editcheck.fields.types import SET_CODES, TYPES, MultipleChoice
from editcheck.rules.printer import domain_text

# For each kind: a domain, cells that fit it, and one that does not.
EXAMPLES = {
    "real": ("real -5..5000 missing {99}", ["1.50", " -2 ", "1e3", "0.1"], "5000.5"),
    "integer": ("integer 0..200 missing {99}", ["7", "120.0", "+0"], "1.5"),
    "category": ('{01, North, "far east"} missing {99}', ["1", "north", "Far  East"], "south"),
    "date": (
        'date "1990-01-01".. format "dd/mm/yyyy" missing {99}',
        ["3/4/2020", "2020-02-29 10:15", "1 Jan 1990"],
        "31/12/1989",
    ),
    "datetime": (
        'datetime "1990-01-01 00:00:00".. format "dd/mm/yyyy" missing {99}',
        ["3/4/2020 2:05 PM", "2020-02-29T10:15:00.250+01:00", "1 Jan 1990"],
        "31/12/1989 23:59",
    ),
    "time": (
        'time .."40:00:00" missing {99}',
        ["7:30", "32:10:00", "1 days 02:00:00.5", "12:05 am"],
        "41:00",
    ),
    "text": ('text matches "[a-zé0-9]+" missing {99}', ["abc", "e\u0301"], "a b"),
    "multiple": (
        '{rice, maize, "sweet potato"} multiple missing {99}',
        ["maize RICE", "sweet potato, rice"],
        "oats",
    ),
}
every_kind = pytest.mark.parametrize("kind", TYPES)


def declared(domain):
    return parse_rules(f"field f: {domain}").fields["f"]


def read(field, texts):
    return read_column(field, pd.Series(texts, dtype="string"))


def settled(field, texts):
    positions, distinct = distinct_texts(pd.Series(texts))
    return field.type.settled([field.type.poll(distinct, positions)])


@every_kind
def test_what_is_read_can_be_written_and_read_again(kind):
    domain, texts, _ = EXAMPLES[kind]
    field = declared(domain)
    column = read(field, texts)
    if field.type.compared_as_text:
        written = list(column.keys())
    else:
        written = [field.type.write(value) for value in column.values]
    again = read(field, written)
    assert set(column.state) == set(again.state) == {USABLE}
    assert not again.differs_from(column).any()
    assert len(set(column.keys())) == len(texts)


@every_kind
def test_blanks_misfits_and_codes_for_no_answer_are_told_apart(kind):
    domain, _, misfit = EXAMPLES[kind]
    column = read(declared(f"{domain} optional"), [None, " ", "NA", misfit, "99"])
    assert column.state[:4].tolist() == [BLANK, BLANK, BLANK, OUTSIDE]
    assert column.unusable.tolist() == [False, False, False, True, True]
    assert read(declared(domain), [""]).unusable.all()


@every_kind
def test_a_declaration_gives_its_class_and_prints_back(kind):
    domain = EXAMPLES[kind][0]
    field = declared(domain)
    assert type(field.type) is TYPES[kind]
    assert (field.kind, field.form) == (field.type.kind, field.type.form)
    assert domain_text(field) == domain
    assert field.type.noun and field.type.contents and field.type.advice


@every_kind
def test_a_field_survives_pickling_and_hashes(kind):
    field = declared(EXAMPLES[kind][0])
    copy = pickle.loads(pickle.dumps(field))
    assert {field: kind}[copy] == kind
    assert type(replace(copy, name="g").type) is TYPES[kind]


def test_the_kinds_load_no_library_for_tables():
    code = (
        "import sys, editcheck\n"
        "rules = editcheck.parse_rules('field a: date\\nfield b: {x, y} multiple\\nfield c: text')\n"
        "assert rules.fields['a'].type.write(0) == '1970-01-01'\n"
        "print(sorted({'pandas', 'pyarrow'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_amounts_are_written_without_noise_or_exponent():
    real = declared("real").type
    values = [3.0, -0.0, 0.1, 1e-7, 1e20, Fraction(5, 4)]
    assert list(map(real.write, values)) == ["3", "0", "0.1", "0.0000001", "1" + "0" * 20, "1.25"]
    assert [real.write(value, padding=2) for value in (3, 0.5, 0.125)] == ["3.00", "0.50", "0.125"]
    assert real.show(2) == 2
    assert real.label(0.1 + 0.2) == "0.3"


def test_an_amount_keeps_the_digits_that_a_float_drops():
    column = read(declared("integer"), ["9007199254740993", "ten"])
    assert column.number(0) == 2**53 + 1
    assert column.state.tolist() == [USABLE, UNREADABLE]


def test_a_category_is_its_position_and_blank_comes_next():
    field = declared("{a, b} optional")
    assert read(field, ["b", "", "z", "A"]).values.tolist() == [1, field.blank_code, 3, 0]
    assert [field.type.write(code) for code in range(3)] == ["a", "b", ""]


def test_a_date_is_written_as_its_column_spells_it_but_shown_in_iso():
    field = declared("date")
    spelling = settled(field, ["12.25.2020", "01.02.2021"])
    date = replace(field, **spelling._asdict()).type
    number = date.parse("03.04.1970")
    assert number == 31 + 28 + 3
    assert date.write(number) == "03.04.1970"
    assert date.show(number) == date.label(number) == "1970-03-04"
    assert date.parse("02.30.1970") is None


def test_a_date_without_bounds_stays_within_the_calendar():
    date = declared('date missing {"1970-01-02", unknown}').type
    assert list(map(date.show, date.bounds)) == ["0001-01-01", "9999-12-31"]
    assert date.missing_numbers == (1,)


def test_texts_share_one_code_and_none_is_invented():
    field = declared("text optional")
    column = read(field, ["a", "b", ""])
    assert column.values.tolist() == [0, 0, field.blank_code]
    assert column.keys().tolist() == ["a", "b", ""]
    assert field.type.write(0) == ""
    assert [field.type.parse(text) for text in ("a", "NA")] == ["a", None]


def test_answers_are_split_at_spaces_unless_they_have_one():
    choice = MultipleChoice(declared('{rice, "sweet potato"} multiple'))
    assert choice.split("sweet potato; rice oats,") == ["sweet potato", "rice", "oats"]
    assert choice.answers_in("sweet potato,rice") == [1, 0]
    assert choice.answers_in("rice oats") == []
    assert choice.write_answers([1, 0, 1]) == "rice;sweet potato"


def test_sets_of_answers_have_codes_below_that_of_blank():
    few = MultipleChoice(declared("{a, b} multiple"))
    assert [few.encode_answers(chosen) for chosen in ([0], [1], [1, 0], [])] == [0, 1, 2, few.blank_code]
    many = MultipleChoice(declared("{a, b, c, d, e, f, g, h, i} multiple"))
    assert many.encode_answers(range(9)) < many.blank_code == SET_CODES


def test_an_answer_may_be_called_like_a_blank():
    assert read(declared("{NA, EU} multiple"), ["NA", ""]).state.tolist() == [USABLE, BLANK]


def test_new_answers_get_the_commonest_separator():
    assert settled(declared("{a, b} multiple"), ["a, b", "b, a", "a;b", "a"]).spelling == ", "
