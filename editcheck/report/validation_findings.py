"""Findings on rules in the user's terms, grouped by cause, with the copies of a `for` folded into one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from editcheck.decimals import decimal_text
from editcheck.logic.spans import range_text
from editcheck.rules import category_text, rule_text
from editcheck.rules.model import Rule, RuleSet, Source
from editcheck.validation import results as r

MAX_NAMES = 4
"""Folded names that are spelt out."""
SHOWN_PLACES = 6
"""The decimals of a bound that are shown; JSON and the workbook have more."""

SIZES_TRIED = " (at the household sizes tried)"


class Quote(NamedTuple):
    place: str
    text: str
    remark: str  # which copies are meant, and the rule's description


class Group(NamedTuple):
    """Findings, and the rules that cause them all."""

    lines: list[str]
    lead: str = ""
    quotes: Sequence[Quote] = ()


class Section(NamedTuple):
    title: str
    groups: list[Group]


@dataclass
class _Cause:
    rules: dict[str, None] = field(default_factory=dict)
    subjects: dict[tuple[object, str], list[str]] = field(default_factory=dict)  # by what is said of them


def value_text(value: r.Value) -> str:
    if value is None:
        return "blank"
    if isinstance(value, str):
        return category_text(value)
    return text if Fraction(text := decimal_text(value)) == value else str(value)


def bounds_text(bounds: r.Bounds) -> str:
    low, high = (None if end is None else round(end, SHOWN_PLACES) or end for end in (bounds.min, bounds.max))
    text = range_text((low, bounds.min_attained), (high, bounds.max_attained))
    return text if (low, high) == (bounds.min, bounds.max) else f"{text} (rounded)"


def listed(names: Sequence[str], most: int = MAX_NAMES) -> str:
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1:,} more"
    return ", ".join(names)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def example_lines(example: r.Example) -> list[str]:
    def line(row: Mapping[str, r.Value]) -> str:
        return ", ".join(f"{name} = {value_text(value)}" for name, value in row.items())

    if isinstance(example, tuple):
        return [f"member {number}: {line(row)}" for number, row in enumerate(example, 1)]
    return [line(example)]


class Wording:
    def __init__(self, rules: RuleSet) -> None:
        self.rules = rules
        self.by_name = {rule.name: rule for rule in rules.rules}
        self.unit = "household" if rules.group else "record"

    def text_of(self, rule: Rule) -> str:
        return " ".join(line.strip() for line in rule.source.text.splitlines()) or rule_text(rule, self.rules)

    def quotes(self, names: Iterable[str]) -> list[Quote]:
        copies: dict[tuple[Source, str], list[Rule]] = {}
        for rule in map(self.by_name.__getitem__, names):
            copies.setdefault((rule.source, rule.family or rule.name), []).append(rule)
        return [self._quote(some) for some in copies.values()]

    def grouped(self, findings: Iterable[r.Finding | r.Forced]) -> list[Group]:
        """Each group has one cause, or causes that are copies of one another."""
        causes: dict[tuple[str, frozenset[Source]], _Cause] = {}
        for finding in findings:
            subject, fold, statement, lead, because = self._parts(finding)
            cause = causes.setdefault((lead, frozenset(self.by_name[n].source for n in because)), _Cause())
            cause.rules |= dict.fromkeys(because)
            scope = "" if getattr(finding, "every_size", True) else SIZES_TRIED
            cause.subjects.setdefault((fold, statement + scope), []).append(subject)
        return [
            Group(
                [self._line(fold, said, names) for (fold, said), names in cause.subjects.items()],
                lead if cause.rules else f"{lead} the declared domains alone",
                self.quotes(cause.rules),
            )
            for (lead, _), cause in causes.items()
        ]

    def sections(self, result: r.Validation) -> Iterator[Section]:
        """The findings, gravest first. Sections may be empty."""
        if result.conflicts:
            title = counted(len(result.conflicts), "independent conflict")
            yield Section(title, self.grouped(map(r.Conflict, result.conflicts)))
        if result.remove:
            lead = f"Without {counted(len(result.remove), 'rule')}, and no fewer, some {self.unit} can pass:"
            yield Section("To restore consistency", [Group([], lead, self.quotes(result.remove))])
        yield Section("Impossible household sizes", self.grouped(result.sizes or ()))
        # A rule that is dead for the very reason that a value is impossible belongs with that value.
        reasons = {frozenset(finding.because) for finding in result.impossible}
        related = [finding for finding in result.dead if frozenset(finding.because) in reasons]
        yield Section("Impossible values", self.grouped([*result.impossible, *related]))
        yield Section("Impossible combinations", self.grouped(result.combinations or ()))
        yield Section(
            "Dead rules", self.grouped(f for f in result.dead if frozenset(f.because) not in reasons)
        )
        yield Section("Redundant rules", self.grouped(result.redundant))
        yield Section("Fields with only one possible value", self.grouped(result.forced))
        yield Section(
            "Fields that no rule reads", [Group([listed(result.unread, 30)])] if result.unread else []
        )
        yield Section("Not judged without larger households", [Group([q]) for q in result.needs_larger or ()])
        yield Section("Undecided", [Group([question]) for question in result.undecided])
        if result.given:
            yield Section(f"Given {result.given.condition}", [self._given(result.given)])
        yield Section("Proposed rules", list(self._proposals(result)))

    def _quote(self, copies: list[Rule]) -> Quote:
        first = copies[0]
        names = [rule.name for rule in copies if rule.family and rule.name != rule.family]
        remarks = [f"as {listed(names)}" if names else "", first.description]
        return Quote(str(first.source), self.text_of(first), "; ".join(filter(None, remarks)))

    def _line(self, fold: object, statement: str, subjects: list[str]) -> str:
        if not isinstance(fold, tuple):
            return statement.replace("\0", listed(subjects), 1)
        (quote,) = self.quotes(subjects)
        return statement.replace("\0", listed(subjects), 1) + f"\n{quote.place}  {quote.text}"

    def _parts(self, finding: r.Finding | r.Forced) -> tuple[str, object, str, str, r.Names]:
        """Its subject, what it folds by, what is said (with a null for the subject), a lead, the cause."""
        match finding:
            case r.Conflict(rules):
                return "", None, f"No {self.unit} can pass", "all of", rules
            case r.Size(size, because):
                return str(size), None, "No household of \0 can pass", "because of", because
            case r.Impossible(name, values, _, because, also):
                return (
                    name,
                    self.rules.fields[name].source,
                    f"\0 cannot be {values}",
                    "because of",
                    because + also,
                )
            case r.Combination(values, _, because):
                text = " with ".join(
                    f"{name} {{{some}}}" if ", " in some else f"{name} {some}"
                    for name, some in values.items()
                )
                fold = frozenset((self.rules.fields[name].source, some) for name, some in values.items())
                return f"({text})", fold, "\0 cannot occur", "because of", because
            case r.Forced(name, value, because):
                return (
                    name,
                    self.rules.fields[name].source,
                    f"\0 is always {value_text(value)}",
                    "because of",
                    because,
                )
            case r.Dead(name, because):
                return (
                    name,
                    self._family(name),
                    "\0 never applies: its premise cannot be met",
                    "because of",
                    because,
                )
        return (
            finding.rule,
            self._family(finding.rule),
            "\0 adds nothing",
            "as it follows from",
            finding.implied_by,
        )

    def _family(self, name: str) -> tuple[Source, str]:
        return self.by_name[name].source, self.by_name[name].family or name

    def _given(self, given: r.Given) -> Group:
        if given.example is not None:
            return Group([f"Yes. This {self.unit} passes:", *example_lines(given.example)])
        if given.possible is None:
            return Group(["Undecided."])
        scope = "" if given.every_size else SIZES_TRIED
        lead = "because of" if given.because else "because of the declared domains alone"
        return Group([f"No passing {self.unit} looks like this{scope}"], lead, self.quotes(given.because))

    def _proposals(self, result: r.Validation) -> Iterator[Group]:
        for proposal in result.added or ():
            said, lead = _VERDICTS[proposal.verdict]
            scope = "" if proposal.every_size else SIZES_TRIED
            line = self._line(self._family(proposal.rule), f"\0 {said}{scope}", [proposal.rule])
            if proposal.impossible:
                yield from (
                    group._replace(lines=[line, *group.lines]) for group in self.grouped(proposal.impossible)
                )
            else:
                lead += " the declared domains alone" if lead and not proposal.because else ""
                yield Group([line], lead, self.quotes(proposal.because))
        if result.added_conflict:
            yield Group(
                [f"Added together, they let no {self.unit} pass"],
                "all of",
                self.quotes(result.added_conflict),
            )


_VERDICTS = {
    "implied": ("adds nothing", "as it follows from"),
    "conflict": ("cannot be added", "as it contradicts"),
    "restricts": ("would make values impossible", ""),
    "new": ("is new, and can be added", ""),
    "undecided": ("is undecided", ""),
}
