"""Lays out the rule file: the draft with its narrowed fields, and then the rules by family."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from editcheck.base.words import agreeing
from editcheck.discovery.suggesting.evidence import Candidate, Family
from editcheck.discovery.suggesting.results import SuggestedRule
from editcheck.discovery.suggesting.sample import Sample
from editcheck.rules.model import RuleSet
from editcheck.rules.printer import field_text, name_text

WIDTH = 110
"""The line length at which statements and comments are wrapped."""
FEWEST_IN_BLOCK = 3
"""So many questions that are skipped together are written as one statement."""
_WORD = re.compile(r"""(?:"[^"]*"|`[^`]*`|\S)+""")
"""What stands between the spaces at which a statement may be broken."""
_CODES_HINT = re.compile(r"; if these are codes[^;]*")
"""The draft's question to the reader, which a narrowed field has answered."""


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def field_lines(draft: str, drafted: RuleSet, sample: Sample, given: RuleSet | None) -> list[str]:
    """The draft without its opening comment, with each declaration as it has been narrowed.

    If rules were given, only the declarations that they lack are kept.
    """
    lines = draft.splitlines()
    variables = {variable.name: variable for variable in sample.variables}
    group = RuleSet({}, group=drafted.group)
    declarations = []
    for field in sorted(drafted.declared_fields.values(), key=lambda field: -field.source.line):
        first = field.source.line - 1
        last = first + 1
        while last < len(lines) and lines[last].startswith(" "):
            last += 1
        start = first
        while lines[start - 1].startswith("#"):
            start -= 1
        variable = variables.get(field.name)
        new = []
        if variable and not variable.is_declared:
            new = lines[start:first]
            if variable.field.is_category:
                new = [_CODES_HINT.sub("", line) for line in new]
            new += comment("; ".join(variable.remarks))
            new += _wrapped(field_text(variable.field, group), field.description)
        lines[start:last] = new
        declarations[:0] = new
    return declarations if given else lines[lines.index("") + 1 :]


def rule_lines(
    candidates: Sequence[Candidate], counts: Mapping[str, SuggestedRule], rules: RuleSet
) -> Iterator[str]:
    """The sections of rules. The warnings come last."""
    words = set(rules.fields).union(*(field.categories for field in rules.fields.values()))
    placeholder = next(word for word in ("x", "question", "each_question") if word not in words)
    for family in Family:
        hard = [candidate for candidate in candidates if candidate.hard and candidate.family is family]
        if hard:
            yield from ("", f"# ---- {family.value} ----")
        for block in _blocks(hard, placeholder):
            yield from _statement(block, counts, placeholder)
    if warnings := [candidate for candidate in candidates if not candidate.hard]:
        yield from ("", "# ---- Warnings ----")
        yield "# These may have true exceptions, so they change nothing. If sure, write `edit` instead."
    for warning in warnings:
        yield from _statement([warning], counts, placeholder)


def _blocks(candidates: list[Candidate], placeholder: str) -> Iterator[list[Candidate]]:
    """The rules one by one, but together those that differ only in the question that is skipped."""
    blocks: dict[str, list[Candidate]] = {}
    for candidate in candidates:
        blocks.setdefault(_pattern(candidate, placeholder), []).append(candidate)
    for block in blocks.values():
        if len(block) >= FEWEST_IN_BLOCK:
            yield block
        else:
            yield from ([candidate] for candidate in block)


def _pattern(candidate: Candidate, placeholder: str) -> str:
    """The condition, with the placeholder for the skipped field at its end."""
    if not candidate.block:
        return candidate.condition
    start, _, end = candidate.condition.rpartition(f"{name_text(candidate.block[1])} is ")
    return f"{start}{placeholder} is {end}"


def _statement(
    block: list[Candidate], counts: Mapping[str, SuggestedRule], placeholder: str
) -> Iterator[str]:
    first = block[0]
    support = min(counts[candidate.name].support for candidate in block)
    broken = max(counts[candidate.name].broken for candidate in block)
    evidence = agreeing(support, "record supports", "records support")
    breaks = agreeing(broken, "breaks", "break") if broken else "none breaks"
    if len(block) == 1:
        yield f"# {evidence} it, {breaks} it"
        description = first.description if first.hard else f"Usually {first.description}"
        yield from _wrapped(first.statement, description)
        return
    yield f"# at least {evidence} each, {'at most ' if broken else ''}{breaks} one"
    skipped = ", ".join(name_text(candidate.block[1]) for candidate in block if candidate.block)
    shared = replace(
        first, requirement=_pattern(first, placeholder), prefix=f"for {placeholder} in {{{skipped}}}: "
    )
    answered = "Answered" if shared.requirement.endswith("not blank") else "Skipped"
    yield from _wrapped(shared.statement, f"{answered} when {first.description.partition(' blank when ')[2]}")


def _wrapped(statement: str, description: str) -> list[str]:
    """The lines of a statement, with its description at the end."""
    lines = []
    for part in statement.split("\n"):
        words = _WORD.findall(part)
        lines.append(f"    {words[0]}" if lines else words[0])
        for word in words[1:]:
            if len(lines[-1]) + len(word) < WIDTH:
                lines[-1] += f" {word}"
            else:
                lines.append(f"        {word}")
    if description:
        lines[-1] += f"  # {' '.join(description.split())}"
    return lines
