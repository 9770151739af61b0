"""What the words of one statement mean, given the declarations and the `for` variables in force."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

from editcheck.base import times
from editcheck.base.dates import read_date
from editcheck.rules import limits
from editcheck.rules.model import Field, Group, Number, Ref, previous_field, previous_name
from editcheck.rules.parsing.statements import Findings, Mistake, Statement, shown
from editcheck.rules.parsing.syntax import Branch, Node, start_of
from editcheck.rules.parsing.tokens import Word, is_number, read_number, read_word, spelling

End = TypeVar("End")

DATE_CURE = 'Write a date in quotes, as year, month and day: "2020-01-31".'
"""Ends each message about a date in a rule."""
TIME_CURE = 'Write a time in quotes, as in "7:30" or "32:10:00".'
"""Ends each message about a time in a rule."""


class Domain:
    """Looks up a category by its spelling, or else by numeric value (1 finds 01) if only one matches."""

    def __init__(self, categories: tuple[str, ...]) -> None:
        self.exact = {category: category for category in categories}
        self._by_number: dict[Fraction | None, str | None] | None = None

    def find(self, text: str) -> str | None:
        if text in self.exact:
            return self.exact[text]
        if (number := read_number(text)) is None:
            return None
        if self._by_number is None:
            self._by_number = {}
            for category in self.exact:
                value = read_number(category)
                self._by_number[value] = None if value in self._by_number else category
        return self._by_number.get(number)


@dataclass
class Declarations:
    """The fields, roles and group declared so far, and the mistakes found so far."""

    fields: dict[str, Field] = field(default_factory=dict)
    roles: dict[str, tuple[Word, ...]] = field(default_factory=dict)
    group: Group | None = None
    broken: set[str] = field(default_factory=set)  # names whose declarations have errors of their own
    findings: Findings = field(default_factory=Findings)
    may_add_previous: bool = True  # whether a `previous(f)` that has no field yet may get one
    tables: dict[str, dict[str, list[str]]] = field(default_factory=dict)  # the columns of each, by its path
    _domains: dict[str, Domain] = field(default_factory=dict)

    def note_broken(self, name: str, *, under_for: bool) -> None:
        """Record a name whose declaration has an error, so that its uses are not reported as well.

        Under a `for`, p.age stands for any name that ends in .age.
        """
        self.broken.add("." + name.partition(".")[2] if under_for and "." in name else name)

    def declares(self, name: str) -> bool:
        """Whether a `field` statement declares this name. The field for a `previous(f)` does not count."""
        return name in self.fields and not self.fields[name].previous_of

    def is_broken(self, name: str) -> bool:
        return name in self.broken or "." + name.partition(".")[2] in self.broken

    def is_date(self, name: str) -> bool:
        return self.fields[name].type.is_calendar

    def has_datetimes(self) -> bool:
        return any(field.type.is_calendar and field.type.has_clock for field in self.fields.values())

    def domain(self, name: str) -> Domain:
        if name not in self._domains:
            self._domains[name] = Domain(self.fields[name].categories)
        return self._domains[name]


@dataclass(slots=True)
class Scope:
    """One copy of a statement, with the values of its `for` variables. An `index` is a token's position."""

    declared: Declarations
    statement: Statement
    bound: Mapping[str, Word] = field(default_factory=dict)  # the list member that each variable stands for
    members: tuple[str, ...] = ()  # household variables
    suffix: str = ""  # "[child1]"

    def typed(self, index: int) -> Word:
        """The word as the user typed it, before `for` variables are substituted."""
        return read_word(self.statement.tokens[index])

    def keyword(self, index: int) -> str:
        return spelling(self.statement.tokens[index])

    def word(self, index: int) -> Word:
        """The word after `for` variables are substituted."""
        word = read_word(self.statement.tokens[index])
        if not self.bound:
            return word
        variable = head_of(word)
        if variable not in self.bound:
            return word
        member = self.bound[variable]
        tail = word.text[len(variable) :]
        if not tail:
            return member
        if member.form == "bare" and word.form == "bare":
            return Word(member.text + tail, "bare")
        return Word(member.text + tail, "name")

    def item(self, node: Node) -> Word | None:
        """The node as one word, including a leading + or -. None if it is a longer expression."""
        if isinstance(node, int):
            return self.word(node)
        if node.kind == "signed" and isinstance(node.items[1], int):
            word = self.word(node.items[1])
            return Word(self.keyword(node.items[0]) + word.text, "bare") if word.form == "bare" else None
        return None

    def listed(self, node: Branch) -> list[tuple[Node, Word]]:
        """The items of a list."""
        found = []
        items = node.items[1:] if node.kind == "set" else node.items  # a set starts with its brace
        for item in items:
            if (word := self.item(item)) is None:
                raise Mistake(start_of(item), "the sign belongs inside the quotes.")
            found.append((item, word))
        return found

    def number(self, node: Node) -> Fraction:
        text = (self.item(node) or Word("", "bare")).text
        if (value := read_number(text)) is not None:
            return value
        if is_number(text):
            raise beyond_limits(start_of(node))
        known = ("optional", "fixed", "weight")
        raise Mistake(start_of(node), f"a number is needed here, not {shown(text)}.", text, known)

    def date(self, node: Node) -> Fraction:
        """The number of a date, which must be written as "2020-01-31"."""
        word = self.item(node) or Word("", "bare")
        spelt = read_date(word.text) if word.form == "string" else None
        if spelt is None or not spelt.format.startswith("yyyy-"):
            raise Mistake(start_of(node), f"a date is needed here. {DATE_CURE}")
        if spelt.number is None:
            raise Mistake(start_of(node), f"the calendar has no day {shown(word.text)}. {DATE_CURE}")
        return Fraction(spelt.number)

    def moment(self, node: Node) -> Number:
        """A date that may have a time of day, as in "2020-01-31 14:30"."""
        day = self.date(node)
        text = (self.item(node) or Word("", "bare")).text
        if ":" not in text:
            return Number(day, is_date=True)
        moment = times.read_moment(text)
        if moment is None:
            raise Mistake(start_of(node), f"no day has the time in {shown(text)}. Write it as in 14:30.")
        if moment.offset is not None:
            cure = "Leave it out, and give the time on the clock of the data."
            raise Mistake(start_of(node), f"a time in a rule has no offset from UTC. {cure}")
        return Number(Fraction(moment.microseconds, times.MICROSECONDS * times.DAY), True, has_clock=True)

    def time(self, node: Node) -> Number:
        """A time of day or a duration, as in "7:30"."""
        word = self.item(node) or Word("", "bare")
        microseconds = times.read_time(word.text)
        if microseconds is None:
            raise Mistake(start_of(node), f"a time is needed here, not {shown(word.text)}. {TIME_CURE}")
        return Number(Fraction(microseconds, times.MICROSECONDS * times.DAY), has_clock=True)

    def pattern(self, index: int) -> str:
        from editcheck.base.patterns import pattern_fault  # loads Arrow, which most rule files do not need

        if (word := self.typed(index)).form != "string" or not word.text:
            raise Mistake(index, 'a pattern goes in quotes, as in matches "[0-9]{5}".')
        if fault := pattern_fault(word.text):
            raise Mistake(index, f"this pattern cannot be used: {fault}.")
        return word.text

    def ref(self, node: Node) -> Ref | None:
        """The field that a word or a `previous(f)` refers to, or None if the node is neither."""
        if not isinstance(node, int):
            return self._previous(node) if self._is_previous(node) else None
        word = self.word(node)
        fields = self.declared.fields
        declares = self.declared.declares
        if word.form == "string":
            return None
        if self.bound or self.members:
            typed = self.typed(node)
            if declares(typed.text) and typed.text != word.text:
                raise self.ambiguous(node, "a field", "`backticks` for the field")
            member = head_of(word)
            name = word.text[len(member) + 1 :]
            if member in self.members and declares(name):
                if declares(word.text):
                    raise self.ambiguous(node, "a field", "`backticks` for the field")
                return Ref(name, None if fields[name].per_group else member)
        return Ref(word.text) if declares(word.text) else None

    def _is_previous(self, node: Node) -> bool:
        return isinstance(node, Branch) and node.kind == "call" and self.keyword(node.start) == "previous"

    def _previous(self, call: Branch) -> Ref:
        """Resolve `previous(f)`, and add its field to the declarations when it is first read."""
        if len(call.items) != 2:
            raise Mistake(start_of(call.items[:3][-1]), "previous takes one argument.")
        argument = call.items[1]
        if self._is_previous(argument):
            raise Mistake(start_of(argument), "previous goes back one period only. Name a declared field.")
        if (ref := self.ref(argument)) is None:
            raise self.not_a_field(argument)
        name = previous_name(ref.field)
        fields = self.declared.fields
        if self.declared.declares(name):
            message = f"this clashes with the field `{name}`, declared at {fields[name].source}."
            raise Mistake(call.start, f"{message} Rename that field, or write it in `backticks` to read it.")
        if name not in fields:
            if not self.declared.may_add_previous:
                message = f"no statement of the rules reads {name}, so it is not at hand here."
                raise Mistake(call.start, f"{message} Add a 'warn' that reads it.")
            fields[name] = previous_field(fields[ref.field])
        return Ref(name, ref.member)

    def ambiguous(self, index: int, other: str, cure: str) -> Mistake:
        text = shown(self.typed(index).text)
        return Mistake(
            index, f"{text} could be {other} or come from a variable. Use {cure}, or rename the variable."
        )

    def not_a_field(self, node: Node) -> Mistake:
        """The mistake to raise where a field is needed and this node is not one."""
        if not isinstance(node, int):
            return Mistake(node.start, "a single field is needed here.")
        word = self.word(node)
        known = self.declared.fields
        text = word.text
        member = head_of(word)
        if member in self.members:
            text = text[len(member) + 1 :]
            if not text:
                return Mistake(
                    node, f"{shown(member)} is a member; name one of its fields, as in {member}.age."
                )
        if self.declared.is_broken(text):
            return Mistake(node, "")
        if text in known and not self.declared.declares(text):
            return Mistake(node, f"no field {shown(text)} is declared. Write it without quotes or backticks.")
        if word.form == "string":
            cure = " A field's name goes in `backticks`." if text in known else ""
            return Mistake(
                node, f"the text {shown(text)} can only be compared with a categorical or text field.{cure}"
            )
        return Mistake(node, f"no field {shown(text)} is declared.", text, known)

    def with_member(self, index: int) -> tuple[str, ...]:
        """The household variables in scope after adding the one at this token."""
        if len(self.members) == limits.MEMBER_VARIABLES:
            raise Mistake(index, f"at most {limits.MEMBER_VARIABLES} members can be named at once.")
        return (*self.members, self.variable(index))

    def variable(self, index: int) -> str:
        word = self.typed(index)
        if word.form != "bare" or "." in word.text or word.text[0].isdigit():
            raise Mistake(index, "a variable is a plain word, such as p.")
        if word.text in self.bound or word.text in self.members:
            raise Mistake(index, f"the variable {shown(word.text)} is in use already. Choose another.")
        return word.text

    def require_group(self, index: int) -> None:
        name = self.word(index).text
        group = self.declared.group
        if group is None:
            cure = f"Declare it: group {name} by COLUMN."
            raise Mistake(
                index, "" if name in self.declared.broken else f"there is no group {shown(name)}. {cure}"
            )
        if name != group.name:
            raise Mistake(index, f"the group is called {shown(group.name)}, not {shown(name)}.")

    def notice(self, topic: str, message: str) -> None:
        self.declared.findings.notice(self.statement, topic, message)


def head_of(word: Word) -> str:
    """The part of a word that may be a variable."""
    return word.text.partition(".")[0] if word.form == "bare" else word.prefix


def range_ends(node: Branch, read: Callable[[Node], End]) -> tuple[End | None, End | None]:
    """The two ends of a range such as 1..5, each None if it is left out."""
    low, high = node.items[::2]
    return None if low is None else read(low), None if high is None else read(high)


def beyond_limits(index: int) -> Mistake:
    return Mistake(
        index,
        f"a number must be 0 or between 1e-{limits.EXPONENT} and 1e{limits.EXPONENT} in size, "
        f"with at most {limits.DIGITS} digits. Leave a bound out where there is none.",
    )
