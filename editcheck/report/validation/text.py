"""The result of validating or comparing rules in words, with the findings grouped by their cause.

A statement with `for` expands to many copies of a rule or field. Findings on such copies share one line.
"""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from editcheck.base.decimals import decimal_text
from editcheck.base.words import counted
from editcheck.rules import category_text, field_text, rule_text
from editcheck.rules.model import Field, Rule, RuleSet, Source
from editcheck.solvers.logic.spans import period_text, range_text
from editcheck.validation import results as r

MAX_NAMES = 4
"""The most names that a list shows before it ends with "and N more"."""
NAMES_A_LINE = 8
"""A list that is given in full is broken into lines of so many names."""
SHOWN_PLACES = 6
"""The decimals of a bound that are shown; JSON and the workbook have more."""

REDUNDANT = "Redundant rules"
"""The title of the section to which the page adds the rules that can be deleted."""
_LEAD_FOR_ONE = {r.Redundant: "follows from", r.Dead: "has a premise that is never met, because of"}
"""The words between a quoted rule and the cause of the finding about it."""
_LEAD_FOR_MANY = {r.Redundant: "each follow from", r.Dead: "have premises that are never met, because of"}
"""The same after several rules."""
_EFFECTS = {
    "implied": "adds nothing, as it follows from",
    "conflict": "cannot be added, as it contradicts",
    "restricts": "would have the effect that",
    "new": "is new, and can be added",
    "undecided": "is undecided",
}
"""What is said of a proposed rule, by its verdict."""

Caused = r.Finding | r.Forced

MAX_GROUPS = 8
"""The most groups shown in each section."""
MAX_LINES = 12
"""The most findings, and the most rules, shown in each group."""

_WRAPPER = textwrap.TextWrapper(110, subsequent_indent="    ", break_on_hyphens=False, break_long_words=False)
"""Wraps a long finding. A name is never broken, so that it can be searched for."""
_VERDICTS = {
    "consistent": "Consistent: {unit}s can pass, and no value is forbidden by a combination of rules.",
    "partially_inconsistent": "Partially inconsistent: {unit}s can pass, but not with every declared value.",
    "inconsistent": "Inconsistent: no {unit} can pass.",
    "undecided": "Undecided: some questions are still open.",
}
"""The last line of a validation, by its status."""
_DIFFERENCES = {
    "same": "Same: exactly the same {unit}s pass.",
    "stricter": "Stricter: the new rules reject some {unit}s that passed, and admit none that failed.",
    "looser": "Looser: the new rules admit some {unit}s that failed, and reject none that passed.",
    "neither": "Neither: the new rules reject some {unit}s that passed, and admit some that failed.",
    "undecided": "Undecided: the time limit or a solver's budget came first.",
}
"""The first line of a comparison, by its verdict."""


class Quote(NamedTuple):
    """A rule as it is quoted in a report: its place in the file, and its text."""

    place: str
    text: str
    copies: str = ""  # for a rule with `for`, which of its copies are meant
    description: str = ""

    @property
    def remark(self) -> str:
        """What is said beside the rule: which copies are meant, and its description."""
        copies = f"for {self.copies}" if self.copies else ""
        return "; ".join(filter(None, (copies, self.description)))


class Group(NamedTuple):
    """Findings (`lines`), the words that lead to their cause (`lead`), and the rules that cause them all."""

    lines: Sequence[str | Quote]
    lead: str = ""
    quotes: Sequence[Quote] = ()


class Section(NamedTuple):
    """The findings of one kind."""

    title: str
    groups: list[Group]


def as_text(result: r.Validation) -> str:
    """The findings for a terminal, with long lists cut short."""
    lines = [headline(result)]
    cut = False
    sections = [section for section in Wording(result.rules).sections(result) if section.groups]
    fields = result.rules.fields
    ranges = [
        Group([f"{name}: {bounds_text(fields[name], ends)}"]) for name, ends in _narrowed(result).items()
    ]
    scope = ", at the household sizes tried" if result.max_size else ""
    for title, groups in [(f"Ranges narrower than declared{scope}", ranges), *sections]:
        if groups:
            lines += ["", title]
            for i, group in enumerate(groups[:MAX_GROUPS]):
                if i > 0 and (group.lead or groups[i - 1].lead):
                    lines.append("")
                lines += _group_lines(group)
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


def difference_text(found: r.Difference) -> str:
    """The result of comparing two rule sets, with a record for each direction in which they differ."""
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


class Wording:
    """Puts the findings on one rule set into words."""

    def __init__(self, rules: RuleSet) -> None:
        self.rules = rules
        self.by_name = {rule.name: rule for rule in rules.rules}
        self.unit = "household" if rules.group else "record"
        self._folder = Path(rules.files[0]).parent if rules.files else Path()

    def place(self, source: Source) -> str:
        """File and line, without the folder that all the files share."""
        path = Path(source.file)
        shorter = path.relative_to(self._folder) if path.is_relative_to(self._folder) else path
        return str(replace(source, file=str(shorter)))

    def text_of(self, rule: Rule) -> str:
        """The rule on one line, as the user wrote it if that is known."""
        return " ".join(line.strip() for line in rule.source.text.splitlines()) or rule_text(rule, self.rules)

    def quotes(self, names: Iterable[str]) -> list[Quote]:
        """Quote the named rules, with one quotation for all copies of a statement."""
        copies: dict[tuple[Source, str], list[Rule]] = {}
        for rule in map(self.by_name.__getitem__, dict.fromkeys(names)):
            copies.setdefault((rule.source, rule.family or rule.name), []).append(rule)
        return list(map(self._quote, copies.values()))

    def grouped(self, findings: Iterable[Caused]) -> list[Group]:
        """Group the findings whose causes come from the same statements of the rule file."""
        causes: dict[tuple[bool, frozenset[Source]], list[Caused]] = {}
        for finding in findings:
            sources = frozenset(self.by_name[name].source for name in _cause(finding))
            causes.setdefault((getattr(finding, "every_size", True), sources), []).append(finding)
        return [self._group(alike, every_size) for (every_size, _), alike in causes.items()]

    def sections(self, result: r.Validation) -> Iterator[Section]:
        """The findings, most serious first, then the answers to the user's questions. Some may be empty."""
        title = (
            counted(len(result.conflicts), "independent conflict")
            if len(result.conflicts) > 1
            else "Conflict"
        )
        yield Section(title, self.grouped(map(r.Conflict, result.conflicts)))
        if result.remove:
            lead = f"Without {counted(len(result.remove), 'rule')}, and no fewer, some {self.unit} can pass:"
            yield Section("To restore consistency", [Group([], lead, self.quotes(result.remove))])
        yield Section("Impossible household sizes", self.grouped(result.sizes or ()))
        # A rule that is dead for the very reason that a value is impossible belongs with that value.
        reasons = {(finding.because, finding.every_size) for finding in result.impossible}
        related = dict.fromkeys(f for f in result.dead if (f.because, f.every_size) in reasons)
        yield Section("Impossible values", self.grouped([*result.impossible, *related]))
        yield Section("Impossible combinations", self.grouped(result.combinations or ()))
        yield Section("Dead rules", self.grouped(f for f in result.dead if f not in related))
        yield Section(REDUNDANT, self.grouped(result.redundant))
        yield Section("Fields with only one possible value", self.grouped(result.forced))
        starts = range(0, len(result.unread), NAMES_A_LINE)
        unread = [Group([", ".join(result.unread[i : i + NAMES_A_LINE])]) for i in starts]
        yield Section("Fields that no rule reads", unread)
        yield Section("Not judged without larger households", [Group([q]) for q in result.needs_larger or ()])
        yield Section(
            "Not covered in full", [Group([f"{name}: {why}"]) for name, why in result.not_covered.items()]
        )
        yield Section("Undecided", [Group([question]) for question in result.undecided])
        if result.given:
            yield Section(f"Given {result.given.condition}", [self._given(result.given)])
        yield Section("Proposed rules", list(self._proposals(result)))

    def _quote(self, copies: list[Rule]) -> Quote:
        first = copies[0]
        names = [rule.name.removeprefix(rule.family) for rule in copies if rule.family not in ("", rule.name)]
        return Quote(self.place(first.source), self.text_of(first), listed(names), first.description)

    def _because(
        self, lines: Sequence[str | Quote], lead: str, names: Iterable[str], every_size: bool
    ) -> Group:
        quotes = self.quotes(names)
        scope = "" if every_size else "at the household sizes tried, "
        return Group(lines, scope + (lead if quotes else f"{lead} the declared domains alone"), quotes)

    def _group(self, findings: list[Caused], every_size: bool) -> Group:
        first = findings[0]
        lines: Sequence[str | Quote]
        if isinstance(first, r.Redundant | r.Dead):
            lines = self.quotes(f.rule for f in findings if isinstance(f, r.Redundant | r.Dead))
            said = _LEAD_FOR_ONE if len(lines) == 1 else _LEAD_FOR_MANY
            lead = said[type(first)]
        else:
            folded: dict[tuple[object, str, str], list[str]] = {}
            for fold, before, subject, after in map(self._statement, findings):
                folded.setdefault((fold, before, after), []).append(subject)
            lines = [before + listed(subjects) + after for (_, before, after), subjects in folded.items()]
            lead = "because of"
        return self._because(lines, lead, (name for f in findings for name in _cause(f)), every_size)

    def _statement(self, finding: Caused) -> tuple[object, str, str, str]:
        """A finding as a key, the words before its subject, the subject, and the words after it.

        Findings with the same key and words are merged into one line that lists their subjects.
        """
        fields = self.rules.fields
        match finding:
            case r.Size(size):
                return None, "no household of ", str(size), " can pass"
            case r.Impossible(name, values):
                return fields[name].source, "", name, f" can never be {values}"
            case r.Forced(name, value):
                return fields[name].source, "", name, f" can only be {value_text(value)}"
            case r.Dead(name):
                return self.by_name[name].source, "the premise of ", name, " is never met"
            case r.Combination(values):
                fold = tuple((fields[name].source, text) for name, text in values.items())
                together = " & ".join(f"({text})" for text in values.values())
                return fold, "", " & ".join(values), f" can never be {together}"
        return finding, f"No {self.unit} can pass", "", ""

    def _given(self, given: r.Given) -> Group:
        if given.example is not None:
            return Group([f"Yes. This {self.unit} passes:", *example_lines(given.example)])
        if given.possible is None:
            return Group(["Undecided."])
        line = f"No passing {self.unit} looks like this"
        return self._because([line], "because of", given.because, given.every_size)

    def _proposals(self, result: r.Validation) -> Iterator[Group]:
        for proposal in result.added or ():
            lines = self.quotes([proposal.rule])
            lead = _EFFECTS[proposal.verdict]
            if proposal.impossible:
                for group in self.grouped(proposal.impossible):
                    yield group._replace(lines=[*lines, lead, *group.lines])
            elif proposal.verdict in ("implied", "conflict"):
                yield self._because(lines, lead, proposal.because, proposal.every_size)
            else:
                yield Group(lines, lead)
        if result.added_conflict:
            line = f"If they are added together, no {self.unit} can pass"
            yield Group([line], "because of", self.quotes(result.added_conflict))


def finding_text(wording: Wording, finding: r.Finding) -> str:
    """One finding, with its cause."""
    return "\n".join(_group_lines(wording.grouped([finding])[0]))


def headline(result: r.Validation) -> str:
    """The line that says which rules were validated, and how many."""
    name = result.rules.files[0] if result.rules.files else "rules"
    fields = counted(result.stats["fields"], "field")
    rules = counted(result.stats["rules"], "rule")
    sizes = f", households of 1 to {result.max_size}" if result.max_size else ""
    return f"{name}: {fields}, {rules}{sizes}"


def verdict(result: r.Validation) -> str:
    """The sentence that sums up a validation."""
    return _VERDICTS[result.status].format(unit="household" if result.max_size else "record")


def removal(result: r.Validation, most: int = MAX_NAMES) -> str:
    """The sentence that names the rules that can be deleted."""
    together = " together" if len(result.removable) > 1 else ""
    names = listed(result.removable, most)
    return f"{counted(len(result.removable), 'rule')} can be deleted{together}: {names}."


def value_text(value: r.Value) -> str:
    """A value as a rule would spell it. A number without an exact decimal form is a fraction."""
    if value is None:
        return "blank"
    if isinstance(value, str):
        return category_text(value)
    text = decimal_text(value)
    return text if Fraction(text) == value else str(value)


def bounds_text(field: Field, bounds: r.Bounds) -> str:
    """A field's range in words."""
    if not field.is_amount:
        first = None if bounds.min is None else str(bounds.min)
        last = None if bounds.max is None else str(bounds.max)
        return period_text((first, bounds.min_attained), (last, bounds.max_attained))
    assert not isinstance(bounds.min, str) and not isinstance(bounds.max, str)
    low = _rounded(bounds.min)
    high = _rounded(bounds.max)
    text = range_text((low, bounds.min_attained), (high, bounds.max_attained))
    return text if (low, high) == (bounds.min, bounds.max) else f"{text} (rounded)"


def listed(names: Sequence[str], most: int = MAX_NAMES) -> str:
    """Join names with commas, and shorten a list of more than `most`."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1:,} more"
    return ", ".join(names)


def example_lines(example: r.Example) -> list[str]:
    """A record as one line, or a household as a line for each member."""

    def line(row: Mapping[str, r.Value]) -> str:
        return ", ".join(f"{name} = {value_text(value)}" for name, value in row.items())

    if isinstance(example, tuple):
        return [f"member {number}: {line(row)}" for number, row in enumerate(example, 1)]
    return [line(example)]


def _rounded(end: Fraction | None) -> Fraction | None:
    """A bound to `SHOWN_PLACES` decimals, unless that would make it 0."""
    return None if end is None else round(end, SHOWN_PLACES) or end


def _cause(finding: Caused) -> r.Names:
    match finding:
        case r.Conflict(rules) | r.Redundant(_, rules):
            return rules
        case r.Impossible():
            return finding.because + finding.also
    return finding.because


def _narrowed(result: r.Validation) -> dict[str, r.Bounds]:
    """The bounds that are narrower than the declared ones, except those of fields with a single value."""
    fields = result.rules.fields
    forced = {finding.field for finding in result.forced}
    return {
        name: found
        for name, found in result.bounds.items()
        if found != _declared_bounds(fields[name]) and name not in forced
    }


def _declared_bounds(field: Field) -> r.Bounds:
    least = field.low if field.type.is_calendar else field.type.bounds[0]  # no time is negative
    low = None if least is None else field.type.show(least)
    high = None if field.high is None else field.type.show(field.high)
    return r.Bounds(low, high, low is not None, high is not None)


def _direction(only: r.Direction, other: RuleSet) -> Group:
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
