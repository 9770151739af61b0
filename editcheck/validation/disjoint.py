"""An equivalent rule file in which no two edits fire on one record: the orthogonal form of the rules."""

from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path

from editcheck.base.errors import RuleError
from editcheck.rules import model as m
from editcheck.rules.layout import trailing
from editcheck.rules.parsing.syntax import Parser
from editcheck.rules.paths import with_moved_tables
from editcheck.rules.printer import correction_text, field_text, name_text, rule_text
from editcheck.solvers.sat.orthogonal import TooLarge, disjoint
from editcheck.validation.coverage import FEWER_RULES
from editcheck.validation.patterns import Patterns


def disjoint_edits(rules: m.RuleSet) -> list[m.Rule]:
    """Edits that reject the same records as the rules do, and of which at most one fires on any record."""
    patterns = Patterns(rules)
    try:
        terms = disjoint(list(chain.from_iterable(patterns.failures)), patterns.sizes)
    except TooLarge as error:
        raise TooLarge(f"the disjoint edits cannot be listed: {error} {FEWER_RULES}") from None
    terms.sort(key=lambda term: (len(term), term))
    return [
        m.Rule(name, "edit", patterns.condition(term))
        for term, name in zip(terms, _names(rules), strict=False)
    ]


def _names(rules: m.RuleSet) -> Iterator[str]:
    """Names for the new edits that no `assert`, `warn` or `fix` already has."""
    taken = {own.name for own in rules.statements[len(rules.rules) :]}
    return (name for number in count(1) if (name := f"part_{number}") not in taken)


def with_edits(rules: m.RuleSet, edits: list[m.Rule], folder: Path | None = None) -> str:
    """The text of the rule set, with these edits in place of its own edits and rules.

    The paths of tables start from `folder`, or are absolute.
    """
    parser = Parser()
    home = _home_of_tables(rules) if rules.tables else ""

    def line(text: str, own: m.Field | m.Rule | m.Fix) -> str:
        if rules.tables:
            text = with_moved_tables(text, own.source.file or home, folder, parser)
        return text + trailing(own.description)

    lines = ["# A record that fails with usable cells fires exactly one of these edits."]
    if rules.group:
        lines.append(f"group {name_text(rules.group.name)} by {name_text(rules.group.column)}")
    declared = rules.declared_fields.values()
    lines += [line(field_text(field, rules), field) for field in declared]
    for block in (edits, rules.asserts, rules.warns, rules.fixes):
        lines += [""] * bool(block) + [line(rule_text(rule, rules), rule) for rule in block]
    lines += [""] * bool(rules.corrections) + list(map(correction_text, rules.corrections))
    return "".join(own + "\n" for own in lines)


def _home_of_tables(rules: m.RuleSet) -> str:
    """A file from whose folder the paths in the edits and rules start. A new edit may have any of them."""
    users = [
        rule for rule in rules.rules if any(isinstance(node, m.InTable) for node in m.walk(rule.condition))
    ]
    if len({Path(rule.source.file).parent.resolve() for rule in users}) > 1:
        raise RuleError(
            "the rules that read tables stand in several folders, so their disjoint edits cannot be written. "
            "Move them into one file."
        )
    return users[0].source.file if users else rules.files[0]
