"""Declares the fields that R rules read, from how the rules use them and from the data."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, assert_never

from editcheck.base.words import LOWER_BLANKS
from editcheck.convert.building import nodes_of
from editcheck.convert.r.placeholders import Among, Dated, Flag, Unreadable, value_text
from editcheck.convert.result import Conversion, NotConvertible
from editcheck.convert.sample import Column, Sample, is_amount, is_day
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.scope import Domain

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


class Uses:
    """Collects the uses of all fields, and infers their declarations."""

    def __init__(self, sample: Sample | None) -> None:
        self.sample = sample
        self.of: dict[str, Use] = defaultdict(Use)

    def require_columns(self, *parts: m.Node) -> None:
        """Refuse a rule that names a column which the data lack, if data are given."""
        if not self.sample:
            return
        names: list[str] = []
        for part in parts:
            for node in nodes_of(part):
                if isinstance(node, m.Statistic):
                    names += node.by
                elif isinstance(node, m.Ref):
                    names.append(node.field)
        for name in names:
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
                    use = self.of[name]
                    use.may_be_blank = True
                    if isinstance(node, Unreadable) and not use.declared:
                        use.declared = "real"
                case m.Matches(m.Ref(name)) | m.Apply("length", (m.Ref(name),)):
                    self.of[name].spelt = True
                case m.Compare(left, _, right):
                    self._note_amounts(left, right)
                case m.Statistic(term=term):
                    if term:
                        self._note_amounts(term)
                case m.Not() | m.And() | m.Or() | m.If() | m.Iff():
                    pass  # their parts come next
                case m.Number() | m.Total() | m.Negative() | m.Product() | m.Ratio() | m.Call() | m.Apply():
                    pass  # noted with the comparison that they are in
                case m.Choice() | m.Count() | m.Truth():
                    pass
                case m.OneOf() | m.Has() | m.InTable() | m.GroupCount() | m.GroupSum() | m.GroupExtreme():
                    pass  # R's rules are never read as these
                case _:
                    assert_never(node)
        if required:
            self._note_demands(rule)

    def _note_amounts(self, *sides: m.Expression) -> None:
        """Note the fields in the sides of a comparison. One that stands against a date is a date."""
        dated = any(map(_is_date, sides))
        for side in sides:
            for ref in _fields_calculated_with(side):
                use = self.of[ref.field]
                use.amount = True
                use.date |= _is_date(ref) or (dated and ref in sides)

    def _note_demands(self, rule: m.Condition) -> None:
        """Infer domains from the parts of a rule that every record must satisfy unconditionally."""
        match rule:
            case m.And(parts):
                for part in parts:
                    self._note_demands(part)
            case m.Or((m.IsBlank(ref), Among() as among) | (Among() as among, m.IsBlank(ref))):
                if among.ref == ref:
                    self._note_demands(among)
            case Among(m.Ref(name), _, values) if values:
                use = self.of[name]
                use.listed = True
                whole = all(isinstance(value, Fraction) and value.denominator == 1 for value in values)
                if whole and len(values) > 1 and use.declared not in ("category", "logical"):
                    use.declared = "integer"
            case m.Or() | m.Not() | m.If() | m.Iff():
                pass  # a record need not satisfy their parts
            case m.OneOf() | m.Same() | m.Has() | m.Matches() | m.InTable() | m.IsBlank() | m.Compare():
                pass  # these list no domain
            case _:
                assert_never(rule)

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
            new = [other for other in dict.fromkeys(self.of[member].equals) if other not in seen]
            family += new
            seen.update(new)
        return family

    def _column(self, name: str) -> Column | None:
        return self.sample.column(name) if self.sample else None

    def _kind(self, family: list[str], result: Conversion) -> Kind:
        """The type that the rules ask for, unless the data plainly have another."""
        uses = [self.of[name] for name in family]
        columns = [column for column in map(self._column, family) if column and column.values]
        spelt = any(use.spelt for use in uses)
        number = any(use.declared in ("real", "integer") and not use.listed for use in uses)
        if any(use.amount for use in uses) or (number and not any(use.text for use in uses)):
            if columns and all(column.holds(is_day) for column in columns):
                return "date"
            if all(column.holds(is_amount) for column in columns):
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
        categories, doubt = self._categories(name, family)
        declared = m.Field(spelt, "category", tuple(categories), optional=optional)
        if not doubt:
            return declared
        result.problems.append(f"field {spelt}: {doubt}.")
        return replace(declared, description=f"CHECK: {doubt}")

    def _categories(self, name: str, family: list[str]) -> tuple[list[str], str]:
        """The categories of a field, and why the list may be incomplete, or ""."""
        use = self.of[name]
        column = self._column(name)
        uses = [self.of[member] for member in family]
        logical = any(other.logical or other.declared == "logical" for other in uses)
        if not (use.listed or logical or (column and column.values)):
            compared_with = dict.fromkeys(value for other in uses for value in other.values)
            doubt = "the source does not list its categories, and any other fails: add them, or use --data"
            return list(compared_with) or ["unknown"], doubt
        categories = list(use.values)
        if column:
            categories += _categories_in(column, named=tuple(use.values))
        if logical or (use.amount and set(categories) <= {*TRUTHS, *TRUTHS.values()}):
            categories = _truths_like(categories) + categories
        categories = list(dict.fromkeys(categories))
        if len(categories) > limits.CATEGORIES:
            doubt = f"only the first {limits.CATEGORIES:,} of its values are listed, and any other fails"
            return categories[: limits.CATEGORIES], doubt
        return categories, ""


def _categories_in(column: Column, named: tuple[str, ...]) -> list[str]:
    """The categories that the data add to those that the rules name."""
    if column.numeric:  # R reads the column as numbers, so that its 1.0 is the rule's "1"
        domain = Domain(named)
        return [value for value in column.values if domain.find(value) is None]
    # In a column of text, R takes only NA for missing, and N/A for an answer.
    like_blanks = [text for text in sorted(column.counts) if text.lower() in LOWER_BLANKS]
    return column.values + [text for text in like_blanks if text not in ("", "NA")]


def _truths_like(categories: list[str]) -> list[str]:
    """True and false, in each spelling of which the categories have either."""
    pairs = [pair for pair in TRUTHS.items() if any(text in categories for text in pair)]
    return [text for pair in pairs for text in pair] or ["TRUE", "FALSE"]


def _is_date(node: m.Expression) -> bool:
    return isinstance(node, Dated) or (isinstance(node, m.Number) and node.is_date)


def _fields_calculated_with(node: m.Expression) -> list[m.Ref]:
    """The fields whose values enter an amount, without those that it only tests or measures."""
    parts: tuple[m.Expression, ...]
    match node:
        case m.Ref():
            return [node]
        case m.Number() | m.Count() | m.Truth() | m.Apply("length") | m.Statistic() | m.GroupCount():
            return []
        case m.Total(parts) | m.Call(_, parts) | m.Apply(_, parts):
            pass
        case m.Product(left, right) | m.Ratio(left, right) | m.Choice(_, left, right):
            parts = (left, right)
        case m.Negative(term) | m.ZeroIfBlank(term) | m.GroupSum(term=term) | m.GroupExtreme(term=term):
            parts = (term,)
        case _:
            assert_never(node)
    return [ref for part in parts for ref in _fields_calculated_with(part)]
