"""The codes that a file declares are kept apart from the amounts."""

import pytest

import editcheck
from editcheck.runs.file_codes import with_file_codes
from editcheck.tables import Variable


def missing_codes(domain, variable):
    return with_file_codes(editcheck.parse_rules(f"field x: {domain}"), {"x": variable}).fields["x"].missing


def test_codes_that_no_cell_is_read_as_can_never_be_written(caplog):
    labels = {"0": "None", "88": "Varies", "99": "Refused"}
    variable = Variable("", labels, {"99": 3, "-9": 1}, ((97, 99),), frozenset({"0", "99"}))
    assert missing_codes("integer 0..", variable) == ("99", "97", "98", "88")
    assert missing_codes("integer 0..90 also {88}", variable) == ()
    assert not caplog.text


@pytest.mark.parametrize(
    ("code", "label", "advice"),
    [
        ("-4", "Too many to count", "an error. Add also {-4}"),
        ("99", "Refused", "an amount. Add missing {99}"),
    ],
)
def test_a_labelled_code_that_the_rules_mistake_is_pointed_out(caplog, code, label, advice):
    assert missing_codes("integer 0..", Variable("", {code: label}, used=frozenset({code}))) == ()
    assert advice in caplog.text
