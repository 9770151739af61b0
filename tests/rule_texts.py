"""Rule texts and small helpers that the tests of the language share."""

from dataclasses import replace

import pandas as pd
import pytest

from editcheck import RuleError, parse_rules
from editcheck.editing.steps.check import check_chunk
from editcheck.rules.model import Source

FIELDS = """\
field age: integer 0..120
field x: real
field y: real
field marital: {single, married, "not known"}
field former: {single, married}
field branch: {01, 02, 10.2, -9}
field job: {clerk, farmer} optional
"""

EVERYTHING = """\
# Lists
group household by `household id`
roles pay: wages, rent

# Fields
field tenure: {owner, tenant, "rent, free"} per household weight 2.5  # Who owns it
field `net pay`: real ..1e6 optional
field age: integer 0..120 fixed
for p in pay: field p.amount: real 0..  # =SUM(A1)

# Rules
rule adult: count(p in household: p.age >= 18) >= 1  # Somebody is of age
edit: age < 15 and
    # a remark in between
    wages.amount > 0  # Child labour
rule minus: -rent.amount <= 0
for a, b in household: for p in pay: warn `odd one`: a.age > b.age and p.amount > 9
# inactive: rule old: age < 100  # Too strict
fix thousands: if `net pay` > 1e6 then `net pay` := `net pay` / 1000
# The end
"""


def condition(text, fields=FIELDS):
    return parse_rules(f"{fields}rule r: {text}").rules[0].condition


def refusal(text):
    with pytest.raises(RuleError) as caught:
        parse_rules(text)
    return str(caught.value)


def meaning(rules):
    """All of a rule set but where it stands."""
    parts = (rules.fields.values(), rules.rules, rules.asserts, rules.warns, rules.fixes)
    return [[replace(item, source=Source()) for item in part] for part in parts], rules.group, rules.roles


def failures(rules, columns):
    """The rows, from 1, that each rule fails."""
    listing = check_chunk(pd.DataFrame(columns), rules).failures
    return {name: rows["row"].tolist() for name, rows in listing.groupby("rule")}
