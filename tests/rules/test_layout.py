import pytest

from editcheck import RuleError, parse_rules, read_rules
from editcheck.rules import without_rules

FIELDS = "field x:   real  # kept as typed\nfield y: real\n"


@pytest.fixture
def read(tmp_path):
    def read(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.txt").write_text(text, encoding="utf-8")
        return read_rules(tmp_path / "main.txt")

    return read


def test_only_the_rules_go(read):
    rules = read(main=FIELDS + "\n# Signs\nrule a: x > 0 and  # gone\n  # stays\n  y > 0\nrule b:  x < 9\n")
    assert without_rules(rules, ["a"]) == FIELDS + "\n# Signs\n  # stays\nrule b:  x < 9\n"


def test_copies_that_stay_are_written_out_under_their_names(read):
    rules = read(main=FIELDS + "for v in {x, y}: rule a: v > 0  # Sign\n")
    assert without_rules(rules, ["a[x]"]) == FIELDS + "rule `a[y]`: y > 0  # Sign\n"
    assert without_rules(rules, ["a[x]", "a[y]"]) == FIELDS


def test_an_included_file_is_written_in_place_if_it_loses_a_rule(read, tmp_path):
    more = 'include "fields.txt"\nrule a: x > 0\nrule b: y > 0\n'
    rules = read(main='include "more.txt"\ninclude "more.txt"\n', more=more, fields=FIELDS)
    assert without_rules(rules, ["a"], folder=tmp_path / "out").splitlines() == [
        '# From "more.txt":',
        'include "../fields.txt"',
        "rule b: y > 0",
        '# End of "more.txt".',
    ]
    alone = parse_rules(without_rules(rules, ["a"]))
    assert (list(alone.fields), [rule.name for rule in alone.rules]) == (["x", "y"], ["b"])


def test_it_refuses_rather_than_guesses(read):
    rules = read(main=FIELDS + "rule a: x > 0\n")
    with pytest.raises(RuleError, match="no rule b"):
        without_rules(rules, ["b"])
    read(main="\n" + FIELDS + "rule a: x > 0\n")
    with pytest.raises(RuleError, match="has changed"):
        without_rules(rules, ["a"])


def test_unnamed_rules_do_not_move_onto_a_name_that_is_taken(read):
    rules = read(main=FIELDS + "rule a: x > 1\nfor v in {x, y}: rule: v > 0\nfor v in {x, y}: rule: v < 9\n")
    left = parse_rules(without_rules(rules, ["a", "line_4[x]"]))
    assert [rule.name for rule in left.rules] == ["line_4[y]", "line_5[x]", "line_5[y]"]
