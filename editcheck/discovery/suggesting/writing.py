"""Lays out the rule file: the narrowed fields, and then the rules by family."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from editcheck.discovery import Draft
from editcheck.discovery.suggesting import remarks
from editcheck.discovery.suggesting.results import Contradiction, SuggestedRule
from editcheck.discovery.suggesting.sample import Sample
from editcheck.discovery.suggesting.statements import Candidate, Family, block_rule
from editcheck.rules.model import RuleSet
from editcheck.rules.printer import name_text

WIDTH = 110
"""The line length at which statements and comments are wrapped."""
FEWEST_IN_BLOCK = 3
"""So many questions that are skipped together are written as one statement."""
LONG_DECLARATION = 20
"""A declaration of more lines than this goes to the end, so that it does not bury the rules."""
_DESCRIBED = (Family.HOUSEHOLDS, Family.CODES)
"""The families whose rules get a description even without labels. Those of the others read as well."""
_PIECE = re.compile(r"""(?:"[^"]*"|`[^`]*`|\S)+""")
"""What stands between the spaces at which a statement may be broken."""


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def heading(title: str) -> list[str]:
    return ["", f"# ---- {title} ----"]


def given_lines(include: str | None, contradicted: Sequence[Contradiction]) -> list[str]:
    """The reference to the user's rules, and what speaks against them."""
    lines = ["", f'include "{include}"'] if include else []
    if contradicted:
        lines += ["", *comment(remarks.CONTRADICTED)]
        lines += [f"#   {found}" for found in contradicted]
    return lines


def field_lines(draft: Draft, sample: Sample, rules: RuleSet) -> tuple[list[str], list[str]]:
    """The declarations that the user has not made, as `init` writes them: the short ones, and the long."""
    variables = {variable.name: variable for variable in sample.variables if not variable.is_declared}
    short: list[str] = []
    long: list[str] = []
    for column, drafted in draft.columns:
        variable = variables.get(column.name)
        if variable:
            # The search has answered the draft's question whether numbers are codes.
            seen = [remark for remark in drafted.remarks if not remark.startswith("if these are codes")]
            lines = column.lines(variable.field, drafted._replace(remarks=seen + variable.remarks), rules)
            (long if len(lines) > LONG_DECLARATION else short).extend(lines)
    return short, long


def statements_of(candidates: Sequence[Candidate], rules: RuleSet) -> list[tuple[Candidate, list[Candidate]]]:
    """The statements in the file's order, each with the candidates that it stands for.

    Rules that differ only in the question that is skipped make one statement.
    """
    words = set(rules.fields).union(*(field.categories for field in rules.fields.values()))
    placeholder = "x"
    while placeholder in words:
        placeholder += "_"
    families = list(Family)
    blocks: dict[object, list[Candidate]] = {}
    for candidate in sorted(candidates, key=lambda candidate: candidate.variables[0].position):
        is_shared = candidate.hard and candidate.routing
        key = block_rule([candidate], placeholder).requirement if is_shared else candidate
        blocks.setdefault(key, []).append(candidate)
    statements = []
    for block in blocks.values():
        if len(block) >= FEWEST_IN_BLOCK:
            statements.append((block_rule(block, placeholder), block))
        else:
            statements += [(replace(candidate), [candidate]) for candidate in block]
    return sorted(statements, key=lambda pair: (not pair[0].hard, families.index(pair[0].family)))


def rule_lines(
    statements: Sequence[tuple[Candidate, list[Candidate]]],
    counts: Mapping[Candidate, SuggestedRule],
    noun: str,
) -> Iterator[str]:
    """The sections of rules, with the evidence for each. `noun` is the word for a record."""
    section = None
    for statement, members in statements:
        title = statement.family.value if statement.hard else "Warnings"
        if title != section:
            section = title
            yield from heading(title)
            if not statement.hard:
                yield from comment(remarks.WARNINGS)
        support = min(counts[member].support for member in members)
        broken = max(counts[member].broken for member in members)
        evidence = remarks.evidence if len(members) == 1 else remarks.evidence_of_block
        yield f"# {evidence(support, broken, noun)}"
        yield from _wrapped(statement)


def group_lines(rules: RuleSet) -> list[str]:
    return [f"group {name_text(rules.group.name)} by {name_text(rules.group.column)}"] if rules.group else []


def _wrapped(statement: Candidate) -> list[str]:
    """The lines of a statement, with its description at the end."""
    head = f"{statement.kind} {name_text(statement.name)}:"
    parts = [statement.statement]
    if len(statement.statement) > WIDTH or "\n" in statement.condition:
        parts = [statement.prefix, head] if statement.prefix else [head]
        parts += statement.condition.splitlines()
    lines: list[str] = []
    for part in parts:
        first, *others = _PIECE.findall(part)
        lines.append(f"    {first}" if lines else first)
        for piece in others:
            if len(lines[-1]) + len(piece) < WIDTH:
                lines[-1] += f" {piece}"
            else:
                lines.append(f"        {piece}")
    has_labels = any(variable.has_labels for variable in statement.variables)
    if has_labels or statement.family in _DESCRIBED:
        lines[-1] += f"  # {statement.description if statement.hard else f'Usually {statement.description}'}"
    return lines
