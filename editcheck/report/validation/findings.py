"""Findings put into words and grouped by their cause.

A statement with `for` expands to many copies of a rule or field. Findings on such copies share one line.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from editcheck.base.decimals import decimal_text
from editcheck.base.words import counted
from editcheck.rules import category_text, rule_text
from editcheck.rules.model import Rule, RuleSet, Source
from editcheck.solvers.logic.spans import period_text, range_text
from editcheck.validation import results as r

MAX_NAMES = 4
"""The most names that a list shows before it ends with "and N more"."""
NAMES_A_LINE = 8
SHOWN_PLACES = 6
"""The decimals of a bound that are shown; JSON and the workbook have more."""

REDUNDANT = "Redundant rules"
_ONE = {r.Redundant: "follows from", r.Dead: "has a premise that is never met, because of"}
_MANY = {r.Redundant: "each follow from", r.Dead: "have premises that are never met, because of"}
_VERDICTS = {
    "implied": "adds nothing, as it follows from",
    "conflict": "cannot be added, as it contradicts",
    "restricts": "would have the effect that",
    "new": "is new, and can be added",
    "undecided": "is undecided",
}

Caused = r.Finding | r.Forced


class Quote(NamedTuple):
    """A rule as it is quoted in a report: its place in the file, and its text."""

    place: str
    text: str
    copies: str = ""  # for a rule with `for`, which of its copies are meant
    description: str = ""

    @property
    def remark(self) -> str:
        return "; ".join(filter(None, (self.copies and f"for {self.copies}", self.description)))


class Group(NamedTuple):
    """Findings (`lines`), the words that lead to their cause (`lead`), and the rules that cause them all."""

    lines: Sequence[str | Quote]
    lead: str = ""
    quotes: Sequence[Quote] = ()


class Section(NamedTuple):
    title: str
    groups: list[Group]


def value_text(value: r.Value) -> str:
    if value is None:
        return "blank"
    if isinstance(value, str):
        return category_text(value)
    return text if Fraction(text := decimal_text(value)) == value else str(value)


def bounds_text(bounds: r.Bounds) -> str:
    if isinstance(bounds.min, str) or isinstance(bounds.max, str):
        return period_text(*(end and str(end) for end in (bounds.min, bounds.max)))  # type: ignore[arg-type]
    low, high = (None if end is None else round(end, SHOWN_PLACES) or end for end in (bounds.min, bounds.max))
    text = range_text((low, bounds.min_attained), (high, bounds.max_attained))
    return text if (low, high) == (bounds.min, bounds.max) else f"{text} (rounded)"


def listed(names: Sequence[str], most: int = MAX_NAMES) -> str:
    """Join names with commas, and shorten a list of more than `most`."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1:,} more"
    return ", ".join(names)


def example_lines(example: r.Example) -> list[str]:
    def line(row: Mapping[str, r.Value]) -> str:
        return ", ".join(f"{name} = {value_text(value)}" for name, value in row.items())

    if isinstance(example, tuple):
        return [f"member {number}: {line(row)}" for number, row in enumerate(example, 1)]
    return [line(example)]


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
        return " ".join(line.strip() for line in rule.source.text.splitlines()) or rule_text(rule, self.rules)

    def quotes(self, names: Iterable[str]) -> list[Quote]:
        """Quote the named rules, with one quotation for all copies of a statement."""
        copies: dict[tuple[Source, str], list[Rule]] = {}
        for rule in map(self.by_name.__getitem__, dict.fromkeys(names)):
            copies.setdefault((rule.source, rule.family or rule.name), []).append(rule)
        return [self._quote(some) for some in copies.values()]

    def grouped(self, findings: Iterable[Caused]) -> list[Group]:
        """Group the findings whose causes come from the same statements of the rule file."""
        causes: dict[tuple[bool, frozenset[Source]], list[Caused]] = {}
        for finding in findings:
            sources = frozenset(self.by_name[name].source for name in _cause(finding))
            causes.setdefault((getattr(finding, "every_size", True), sources), []).append(finding)
        return [self._group(some, every_size) for (every_size, _), some in causes.items()]

    def sections(self, result: r.Validation) -> Iterator[Section]:
        """The findings, most serious first, then the answers to the user's questions. Some may be empty."""
        title = counted(len(result.conflicts), "independent conflict") if result.conflicts[1:] else "Conflict"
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
            said = _ONE if len(lines) == 1 else _MANY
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
                fold = tuple((fields[name].source, some) for name, some in values.items())
                together = " & ".join(f"({some})" for some in values.values())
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
            lead = _VERDICTS[proposal.verdict]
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


def _cause(finding: Caused) -> r.Names:
    match finding:
        case r.Conflict(rules) | r.Redundant(_, rules):
            return rules
        case r.Impossible():
            return finding.because + finding.also
    return finding.because
