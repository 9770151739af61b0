"""Tries a form's rules on its data. One that most records break is not how the form ran, and only warns."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from editcheck.convert.questionnaires.form import Form, Formula
from editcheck.convert.result import Item
from editcheck.rules import model as m

FEWEST_BROKEN = 5
"""Fewer records than this may all be in error, however small the file."""
NEARLY_ALL = Fraction(9, 10)
"""A rule that concerns only some records is in doubt if this share of them breaks it."""
FEWEST_CONCERNED = 10
"""That needs more records, since a rare follow-up is seldom answered at all."""


def allow_blanks(form: Form) -> None:
    """Make a required question optional if it is mostly blank, so that its being required is tried too."""
    for question in form.questions:
        if question.cells and not question.optional:
            filled = question.cells.filled
            if _is_most(int((~filled).sum()), len(filled)):
                question.due.append(Formula(question.place, question.name, "", True))


def mostly_broken(form: Form, items: Sequence[Item], fields: Mapping[str, m.Field]) -> dict[Item, str]:
    """The rules that should only warn, each with the reason."""
    assert form.sample and form.sample.count
    tried = [item for item in items if item.condition and not item.action and item.kind != "warn"]
    tests = []
    for number, item in enumerate(tried):
        assert item.condition
        tests.append(m.Rule(f"broken {number}", "warn", m.Not(item.condition)))
        if isinstance(item.condition, m.If) and item.condition.otherwise is None:
            tests.append(m.Rule(f"concerned {number}", "warn", item.condition.premise))
    if not tests:
        return {}
    records, counts = form.sample.count(m.RuleSet(fields, warns=tuple(tests), group=form.group))
    found = {}
    for number, item in enumerate(tried):
        broken = counts[f"broken {number}"]
        concerned = counts.get(f"concerned {number}", records)
        if _is_most(broken, records):
            found[item] = f"{broken:,} of the {records:,} records break it"
        elif broken >= FEWEST_CONCERNED and broken >= NEARLY_ALL * concerned:
            found[item] = f"{broken:,} of the {concerned:,} records that it concerns break it"
    return found


def _is_most(broken: int, records: int) -> bool:
    return broken >= FEWEST_BROKEN and 2 * broken > records
