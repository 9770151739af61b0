import pytest

from editcheck import EditcheckError, diff, parse_rules, validate
from editcheck.report.validation.text import difference_text

AGE = "field age: integer 0..110\n"
SHARED = [{"max_size": 0}, {"max_size": "2"}, {"solver": None}, {"time_limit": -1}, {"progress": True}]


def test_rules_may_be_given_as_paths(tmp_path):
    old, new = tmp_path / "old.txt", tmp_path / "new.txt"
    old.write_text(AGE)
    new.write_text(AGE + "rule adult: age >= 18")
    assert validate(new) == validate(str(new)) == validate(parse_rules(new.read_text()))
    assert diff(old, str(new)).verdict == "stricter"
    assert [proposal.rule for proposal in validate(old, add=new).added] == ["adult"]


@pytest.mark.parametrize(
    "wrong", [*SHARED, {"rules": 5}, {"level": 1.5}, {"given": 5}, {"add": 5}, {"seed": -1}, {"go_on": True}]
)
def test_validate_names_a_wrong_argument(wrong):
    with pytest.raises(EditcheckError, match=next(iter(wrong))):
        validate(**{"rules": parse_rules(AGE), **wrong})


@pytest.mark.parametrize("wrong", [*SHARED, {"old": None}, {"new": 5}])
def test_diff_names_a_wrong_argument(wrong):
    with pytest.raises(EditcheckError, match=next(iter(wrong))):
        diff(**{"old": parse_rules(AGE), "new": parse_rules(AGE), **wrong})


def test_a_broken_domain_names_its_field():
    found = diff(parse_rules(AGE), parse_rules("field age: integer 0..99"))
    assert found.only_old.domain_of == "age"
    assert found.to_dict()["only_old"] == {"example": {"age": 100}, "breaks": "field:age"}
    assert "field age: integer 0..99" in difference_text(found)


def test_the_summary_stays_short():
    rules = parse_rules(AGE + "".join(f"rule r{i}: age >= {i}\n" for i in range(1, 21)))
    assert repr(validate(rules, given="age = 3")).splitlines() == [
        "Validation: consistent (1 field, 20 rules)",
        "  redundant: r1, r2, r3 and 16 more",
        "  given: impossible",
    ]
