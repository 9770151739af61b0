"""The codes that a file declares are kept apart from the amounts."""

import pandas as pd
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


@pytest.mark.parametrize("missing", [{"t": [99]}, None])
def test_a_total_is_never_imputed_as_the_code_for_refused(call, tmp_path, missing):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"a": [60.0, 50, 40], "b": [45.0, 49, 46], "t": [105, None, 86]})
    labels = {"t": {99: "Refused"}}
    pyreadstat.write_sav(frame, tmp_path / "d.sav", variable_value_labels=labels, missing_ranges=missing)
    fields = "".join(f"field {name}: integer 0..\n" for name in frame)
    (tmp_path / "rules.txt").write_text(fields + "rule: a + b = t\n")
    assert "another cell changes" in call("impute", "d.sav", "-o", "out.sav").err
    a, b, t = pyreadstat.read_sav(tmp_path / "out.sav")[0].iloc[1]
    assert a + b == t != 99
