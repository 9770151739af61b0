"""Tries a form's rules on its data. One that most records break is not how the form ran, and only warns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from editcheck.convert.questionnaires.form import Form, Formula
from editcheck.convert.result import Conversion, Item, rule_file
from editcheck.rules import model as m
from editcheck.rules import parse_rules


def allow_blanks(form: Form) -> None:
    """Make a required question optional if it is mostly blank, so that its being required is tried too."""
    for question in form.questions:
        if question.cells and not question.optional and question.cells.filled.mean() < 0.5:
            question.due.append(Formula(question.place, question.name, "", True))


def mostly_broken(form: Form, items: Sequence[Item], fields: Mapping[str, m.Field]) -> dict[Item, str]:
    """The rules that should only warn, each with the reason."""
    assert form.sample and form.sample.suspects
    tried = [item for item in items if item.condition and not item.action and item.kind != "warn"]
    by_name = {f"rule{number}": item for number, item in enumerate(tried)}
    if not by_name:
        return {}
    renamed = [replace(item, name=name, kind="rule") for name, item in by_name.items()]
    rules = parse_rules(rule_file(Conversion(), "Trial", fields, renamed, form.group).text)
    return {
        by_name[name]: f"{broken:,} of the {applicable:,} records that it bears on break it"
        for name, (broken, applicable) in form.sample.suspects(rules).items()
    }
