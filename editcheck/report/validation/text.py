"""The result of validating or comparing rules, as text for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence

from editcheck.base.dates import iso_text
from editcheck.base.words import counted
from editcheck.report.validation.findings import (
    MAX_NAMES,
    Group,
    Quote,
    Wording,
    bounds_text,
    example_lines,
    listed,
)
from editcheck.rules import field_text
from editcheck.rules.model import RuleSet
from editcheck.validation.results import Bounds, Difference, Direction, Finding, Validation

MAX_GROUPS = 8
"""The most groups shown in each section."""
MAX_LINES = 12
"""The most findings, and the most rules, shown in each group."""

_WRAPPER = textwrap.TextWrapper(110, subsequent_indent="    ", break_on_hyphens=False, break_long_words=False)
_VERDICTS = {
    "consistent": "Consistent: {unit}s can pass, and no value is forbidden by a combination of rules.",
    "partially_inconsistent": "Partially inconsistent: {unit}s can pass, but not with every declared value.",
    "inconsistent": "Inconsistent: no {unit} can pass.",
    "undecided": "Undecided: some questions are still open.",
}
_DIFFERENCES = {
    "same": "Same: exactly the same {unit}s pass.",
    "stricter": "Stricter: the new rules reject some {unit}s that passed, and admit none that failed.",
    "looser": "Looser: the new rules admit some {unit}s that failed, and reject none that passed.",
    "neither": "Neither: the new rules reject some {unit}s that passed, and admit some that failed.",
    "undecided": "Undecided: the time limit or a solver's budget came first.",
}


def headline(result: Validation) -> str:
    name = result.rules.files[0] if result.rules.files else "rules"
    sizes = f", households of 1 to {result.max_size}" if result.max_size else ""
    return (
        f"{name}: {counted(result.stats['fields'], 'field')}, {counted(result.stats['rules'], 'rule')}{sizes}"
    )


def verdict(result: Validation) -> str:
    return _VERDICTS[result.status].format(unit="household" if result.max_size else "record")


def removal(result: Validation, most: int = MAX_NAMES) -> str:
    """The sentence that names the rules that can be deleted."""
    together = " together" if result.removable[1:] else ""
    names = listed(result.removable, most)
    return f"{counted(len(result.removable), 'rule')} can be deleted{together}: {names}."


def narrowed(result: Validation) -> dict[str, Bounds]:
    """The bounds that are narrower than the declared ones, except those of fields with a single value."""
    fields = result.rules.fields
    forced = {finding.field for finding in result.forced}
    declared = {}
    for name, f in fields.items():
        low, high = (iso_text(end) if f.form and end is not None else end for end in (f.low, f.high))
        declared[name] = Bounds(low, high, low is not None, high is not None)
    return {
        name: found for name, found in result.bounds.items() if found != declared[name] and name not in forced
    }


def as_text(result: Validation) -> str:
    lines = [headline(result)]
    cut = False
    sections = [section for section in Wording(result.rules).sections(result) if section.groups]
    ranges = [Group([f"{name}: {bounds_text(bounds)}"]) for name, bounds in narrowed(result).items()]
    scope = ", at the household sizes tried" if result.max_size else ""
    for title, groups in [(f"Ranges narrower than declared{scope}", ranges), *sections]:
        if groups:
            lines += ["", title]
            for i, group in enumerate(groups[:MAX_GROUPS]):
                lines += [*[""] * bool(i and (group.lead or groups[i - 1].lead)), *_group_lines(group)]
                cut |= max(len(group.lines), len(group.quotes)) > MAX_LINES
            if len(groups) > MAX_GROUPS:
                lines.append(f"  ... and {len(groups) - MAX_GROUPS:,} more")
                cut = True
    lines.append("")
    if result.removable:
        lines.append(f"{removal(result)} --simplify FILE does it.")
    if cut:
        lines.append("Long lists are cut here; -o report.xlsx, .html or .json has all findings.")
    return "\n".join([*lines, verdict(result)])


def finding_text(wording: Wording, finding: Finding) -> str:
    return "\n".join(_group_lines(wording.grouped([finding])[0]))


def difference_text(found: Difference) -> str:
    unit = "household" if found.max_size else "record"
    lines = [_DIFFERENCES[found.verdict].format(unit=unit)]
    if found.max_size:
        lines.append(f"Households of 1 to {found.max_size} were compared; larger ones were not.")
    for side, names in (("old", found.fields_removed), ("new", found.fields_added)):
        if names:
            lines.append(f"Declared only in the {side} rules, and taken to be legal: {listed(names, 12)}.")
    for side, only, other in (("old", found.only_old, found.new), ("new", found.only_new, found.old)):
        if only:
            lines += ["", f"This {unit} passes only the {side} rules", *_group_lines(_direction(only, other))]
    return "\n".join(lines)


def _direction(only: Direction, other: RuleSet) -> Group:
    wording = Wording(other)
    if only.domain_of is None:
        return Group(example_lines(only.example), "as it breaks", wording.quotes([only.breaks]))
    field = other.fields[only.domain_of]
    declaration = Quote(wording.place(field.source), field_text(field, other))
    return Group(example_lines(only.example), "as it breaks", [declaration])


def _group_lines(group: Group) -> Iterator[str]:
    yield from _indented(group.lines, "  ")
    if group.lead:
        yield f"  {group.lead}"
    yield from _indented(group.quotes, "    ")


def _indented(lines: Sequence[str | Quote], indent: str) -> Iterator[str]:
    for line in lines[:MAX_LINES]:
        if isinstance(line, Quote):
            yield f"{indent}{line.place}  {line.text}" + (f"  # {line.remark}" if line.remark else "")
        else:
            yield from _WRAPPER.wrap(indent + line)
    if len(lines) > MAX_LINES:
        yield f"{indent}... and {len(lines) - MAX_LINES:,} more"
