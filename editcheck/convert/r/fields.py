"""Declares the fields that R rules read, from how the rules use them and from the data."""

from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, cast

from editcheck.base.words import LOWER_BLANKS
from editcheck.convert.building import nodes_of
from editcheck.convert.r.placeholders import Among, Dated, Flag, Unreadable, Value
from editcheck.convert.result import Conversion, NotConvertible
from editcheck.convert.sample import Column, Sample, is_amount, is_day
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.scope import Domain
from editcheck.rules.printer import number_text

Kind = Literal["number", "date", "text", "category"]

TRUTHS = {"TRUE": "FALSE", "T": "F", "true": "false", "True": "False"}
"""The spellings of true that R reads in a data file, each with its false."""


@dataclass
class Use:
    """How the rules use one field, from which its type is inferred."""

    declared: str = ""  # "integer", "real", "category" or "logical", by is.integer() and the like
    amount: bool = False  # it is added up or compared by size
    logical: bool = False
    text: bool = False
    spelt: bool = False  # it is matched with a pattern, or its characters are counted
    date: bool = False
    calculated: bool = False  # a modifying rule gives it a value that need not be whole
    values: dict[str, None] = field(default_factory=dict)  # the constants that it is compared with
    listed: bool = False  # some rule lists all its values
    may_be_blank: bool = False  # some rule tests it with is.na()
    equals: list[str] = field(default_factory=list)  # the fields that it is compared with by ==


def value_text(value: Value) -> str:
    return number_text(value) if isinstance(value, Fraction) else str(value)


class Uses:
    """Collects the uses of all fields, and infers their declarations."""

    def __init__(self, sample: Sample | None) -> None:
        self.sample = sample
        self.of: dict[str, Use] = defaultdict(Use)

    def require_columns(self, *parts: m.Condition | m.Expression) -> None:
        for node in (node for part in parts for node in nodes_of(part)) if self.sample else ():
            for name in (
                node.by if isinstance(node, m.Statistic) else [node.field] if isinstance(node, m.Ref) else ()
            ):
                if not self._column(name):
                    raise NotConvertible(f"the data have no column {name}.")

    def note(self, rule: m.Condition, *, required: bool = True) -> None:
        """Note how a condition uses its fields. If `required`, every record must meet it."""
        for node in nodes_of(rule):
            match node:
                case m.Ref(name):
                    self.of.setdefault(name, Use())
                case Among(m.Ref(name), _, values):
                    use = self.of[name]
                    use.logical |= any(isinstance(value, bool) for value in values)
                    use.text |= any(isinstance(value, str) for value in values)
                    use.values |= {value_text(value): None for value in values if not isinstance(value, bool)}
                case Flag(m.Ref(name)):
                    self.of[name].logical = True
                case m.Same(m.Ref(left), m.Ref(right)):
                    self.of[left].equals.append(right)
                    self.of[right].equals.append(left)
                case m.IsBlank(m.Ref(name)) | m.ZeroIfBlank(m.Ref(name)):
                    self.of[name].may_be_blank = True
                    self.of[name].declared = self.of[name].declared or "real" * isinstance(node, Unreadable)
                case m.Matches(m.Ref(name)) | m.Apply("length", (m.Ref(name),)):
                    self.of[name].spelt = True
                case m.Compare(left, _, right):
                    self.note_amounts(left, right)
                case m.Statistic(term=term) if term:
                    self.note_amounts(term)
        if required:
            self._note_demands(rule)

    def note_amounts(self, *sides: m.Expression) -> None:
        """Note the fields in the sides of a comparison. One that stands against a date is a date."""
        dated = any(
            isinstance(side, Dated) or (isinstance(side, m.Number) and side.is_date) for side in sides
        )
        waiting = list(sides)
        while waiting:
            match part := waiting.pop(0):
                case m.Ref(name):
                    self.of[name].amount = True
                    self.of[name].date |= isinstance(part, Dated) or (dated and part in sides)
                case m.Choice(_, first, second):
                    waiting[:0] = first, second
                case m.Count() | m.Apply("length"):
                    pass
                case _:
                    waiting[:0] = cast(tuple[m.Expression, ...], m.children(part))

    def _note_demands(self, rule: m.Condition) -> None:
        """Infer domains from the parts of a rule that every record must satisfy unconditionally."""
        match rule:
            case m.And(parts):
                for part in parts:
                    self._note_demands(part)
            case m.Or((m.IsBlank(ref), Among() as among) | (Among() as among, m.IsBlank(ref))) if (
                among.ref == ref
            ):
                self._note_demands(among)
            case Among(m.Ref(name), _, values) if values:
                use = self.of[name]
                use.listed = True
                if len(values) > 1 and all(
                    isinstance(value, Fraction) and value.denominator == 1 for value in values
                ):
                    use.declared = use.declared if use.declared in ("category", "logical") else "integer"

    def fields(self, result: Conversion) -> dict[str, m.Field]:
        """The inferred fields, by their names in R. Guesses are reported in `result`."""
        found: dict[str, m.Field] = {}
        for name in list(self.of):
            if name not in found:
                family = self._family(name)
                kind = self._kind(family, result)
                found |= {member: self._field(member, family, kind, result) for member in family}
        return {name: found[name] for name in self.of}

    def _family(self, name: str) -> list[str]:
        """This field and all that are linked to it by equality tests. They must have the same type."""
        family = [name]
        seen = {name}
        for member in family:
            family += (new := [other for other in dict.fromkeys(self.of[member].equals) if other not in seen])
            seen.update(new)
        return family

    def _column(self, name: str) -> Column | None:
        return self.sample.column(name) if self.sample else None

    def _kind(self, family: list[str], result: Conversion) -> Kind:
        """The type that the rules ask for, unless the data plainly have another."""
        uses = [self.of[name] for name in family]
        columns = [column for name in family if (column := self._column(name)) and column.values]
        spelt = any(use.spelt for use in uses)
        number = any(use.declared in ("real", "integer") and not use.listed for use in uses)
        if any(use.amount for use in uses) or (number and not any(use.text for use in uses)):
            if columns and all(any(map(is_day, own.values)) and not own.lacks(is_day) for own in columns):
                return "date"
            if not any(own.lacks(is_amount) or not any(map(is_amount, own.values)) for own in columns):
                return "date" if any(use.date for use in uses) else "number"
            return "text" if spelt else "category"
        if spelt:
            return "text"
        if any(use.text or use.declared == "category" for use in uses):
            return "category"
        if columns:
            return "number" if all(column.numeric for column in columns) else "category"
        if any(use.logical or use.declared == "logical" for use in uses):
            return "category"
        if not any(use.values or use.declared for use in uses):
            result.notices.append(f"nothing shows the type of {', '.join(family)}; real is assumed.")
        return "number"

    def _field(self, name: str, family: list[str], kind: Kind, result: Conversion) -> m.Field:
        use = self.of[name]
        column = self._column(name)
        optional = use.may_be_blank
        spelt = column.name if column else name
        if kind in ("date", "text"):
            return m.Field(spelt, "integer" if kind == "date" else "category", optional=optional, form=kind)
        if kind == "number":
            whole = use.declared == "integer" or (column is not None and column.whole and not use.calculated)
            return m.Field(spelt, "integer" if whole else "real", optional=optional)
        categories = dict.fromkeys(use.values)
        logical = any(self.of[member].logical or self.of[member].declared == "logical" for member in family)
        if column:
            # R reads a column of numbers as numbers, so that its 1.0 is the rule's "1".
            named = Domain(tuple(categories) if column.numeric else ())
            categories |= {value: None for value in column.values if named.find(value) is None}
            if not column.numeric:  # in a column of text, R takes only NA for missing, and N/A for an answer
                categories |= {
                    text: None
                    for text in sorted(column.counts)
                    if text.lower() in LOWER_BLANKS and text not in ("", "NA")
                }
        if logical:
            pairs = [pair for pair in TRUTHS.items() if any(value in categories for value in pair)]
            categories = dict.fromkeys(
                [*(value for pair in pairs or [("TRUE", "FALSE")] for value in pair), *categories]
            )
        doubt = ""
        if not (use.listed or logical or (column and column.values)):
            categories = {value: None for member in family for value in self.of[member].values} or {
                "unknown": None
            }
            doubt = "the source does not list its categories, and any other fails: add them, or use --data"
        elif len(categories) > limits.CATEGORIES:
            categories = dict.fromkeys(list(categories)[: limits.CATEGORIES])
            doubt = f"only the first {limits.CATEGORIES:,} of its values are listed, and any other fails"
        if doubt:
            result.problems.append(f"field {spelt}: {doubt}.")
        return m.Field(
            spelt, "category", tuple(categories), optional=optional, description=doubt and f"CHECK: {doubt}"
        )
