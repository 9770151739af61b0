"""Reads the statements that have no condition (`group`, `roles`, `field`, `correct`), and expands `for`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import permutations
from math import ceil, floor, perm
from typing import Any

from editcheck.base.dates import order_of
from editcheck.base.times import DAY
from editcheck.fields.declaration import NUMBER_FORMATS
from editcheck.fields.types import TYPES, Category, FieldType, MultipleChoice
from editcheck.rules import limits
from editcheck.rules.model import CORRECTION_KINDS, Correction, CorrectionKind, Field, Group, Source
from editcheck.rules.parsing.code_tables import listed_values
from editcheck.rules.parsing.scope import Domain, Scope, range_ends
from editcheck.rules.parsing.statements import Mistake, check_size, shown
from editcheck.rules.parsing.syntax import Branch, Node, start_of
from editcheck.rules.parsing.tokens import Word

_GOES_WITH = {
    "ordered": "categories",
    "multiple": "categories",
    "format": "dates and numbers",
    "matches": "text",
    "also": "numbers, categories, dates and times",
}
"""For each modifier that not all fields may have, what the message says it goes with."""
_ONLY_WITH = {"by": ("units", "1000"), "within": ("rounding", "2")}
"""The clauses that belong to one kind, each with that kind and a number for the example in messages."""
_LAST_MOMENT = DAY - Fraction(1, 1000)
"""In seconds: how far into its day an upper bound reaches that is a date alone."""


def body_of(tree: Branch) -> Branch:
    """The statement inside any enclosing `for` loops."""
    while tree.kind == "loop":
        tree = tree.items[-1]
    return tree


def copies(scope: Scope, tree: Branch, times: int = 1) -> Iterator[Scope]:
    """Yield a scope for each copy of the statement. `times` is how often the enclosing loops run."""
    if tree.kind != "loop":
        yield scope
        return
    variables, over, body = tree.items
    group = scope.declared.group
    if isinstance(over, int) and group and scope.word(over).text == group.name:
        if body_of(body).kind == "field":
            raise Mistake(over, "a field belongs to each member already. Declare it without 'for'.")
        for index in variables.items:
            scope = replace(scope, members=scope.with_member(index))
        yield from copies(scope, body, times)
        return
    members = members_of(scope, over)
    for index in variables.items:
        scope = replace(scope, bound={**scope.bound, scope.variable(index): members[0]})
        if len(scope.bound) > limits.NESTING:
            raise Mistake(index, f"a statement has at most {limits.NESTING} variables.")
    names = [scope.typed(index).text for index in variables.items]
    if len(names) > len(members):
        scope.notice("for", f"this makes no copy: {len(names)} variables need as many different members.")
    times *= perm(len(members), len(names))
    check_size(times, times * len(scope.statement.tokens), scope.statement.file, scope.statement.line)
    for chosen in permutations(members, len(names)):
        bound = {**scope.bound, **dict(zip(names, chosen, strict=True))}
        suffix = f"{scope.suffix}[{','.join(member.text for member in chosen)}]"
        yield from copies(Scope(scope.declared, scope.statement, bound, scope.members, suffix), body, times)


def members_of(scope: Scope, node: Node) -> tuple[Word, ...]:
    """The members of a list in braces, or of the roles that a word names."""
    return _roles(scope, node) if isinstance(node, int) else _listed_members(scope, node)


def name_at(scope: Scope, index: int) -> str:
    name = scope.word(index).text
    if not name.strip():
        raise Mistake(index, "a name cannot be empty.")
    return name


def declare_group(scope: Scope, tree: Branch, *, may_repeat: bool) -> None:
    group = Group(*(name_at(scope, index) for index in tree.items))
    declared = scope.declared
    if declared.group and not (may_repeat and declared.group == group):
        raise Mistake(
            tree.start, f"there can be one group only, and {shown(declared.group.name)} is declared already."
        )
    if may_repeat and not declared.group:
        raise Mistake(tree.start, "rules that are added cannot bring in a group.")
    declared.group = group


def declare_roles(scope: Scope, tree: Branch, *, may_repeat: bool) -> None:
    name = name_at(scope, tree.start)
    declared = scope.declared
    members = _listed_members(scope, tree.items[1])
    if declared.group and declared.group.name == name:
        raise Mistake(tree.start, f"{shown(name)} is the name of the group. Choose another.")
    if name in declared.roles and not (may_repeat and declared.roles[name] == members):
        raise Mistake(tree.start, f"the roles {shown(name)} are declared twice.")
    declared.roles[name] = members


def declare_field(scope: Scope, tree: Branch, *, may_repeat: bool) -> None:
    index, domain, *modifiers = tree.items
    name = name_at(scope, index)
    fields = scope.declared.fields
    settings = _domain_settings(scope, name, domain, modifiers)
    field = Field(name, **settings, description=scope.statement.description, source=scope.statement.source)
    if field.also:
        also = next(one.start for one in modifiers if scope.keyword(one.start) == "also")
        _check_also(field, also)
        if field.categories:
            field = _with_codes_as_categories(field, also)
    if may_repeat:
        if name not in fields:
            raise Mistake(
                index, f"the rules that these are added to have no field {shown(name)}. Declare it there."
            )
        if _meaning(field) != _meaning(fields[name]):
            raise Mistake(index, f"{shown(name)} is declared otherwise at {fields[name].source}.")
    elif name in fields:
        raise Mistake(index, f"the field {shown(name)} is declared already, at {fields[name].source}.")
    else:
        fields[name] = field


def read_corrections(scope: Scope, tree: Branch) -> list[Correction]:
    """The corrections that one statement asks for: one for each kind that it names."""
    names, *rest = tree.items
    if scope.members:
        raise Mistake(tree.start, "a correction applies to each member already. Write it without 'for'.")
    kinds = _correction_kinds(scope, names)
    clauses = _correction_clauses(scope, rest, kinds)
    fields = _corrected_fields(scope, clauses["in"][0]) if "in" in clauses else ()
    if "swaps" in kinds and len(fields) == 1:
        raise Mistake(start_of(clauses["in"][0]), "a swap needs two fields. Add the other one to the list.")
    factors = tuple(dict.fromkeys(_factor(scope, node) for node in clauses.get("by", ())))
    within = _within(scope, clauses["within"][0]) if "within" in clauses else None
    return [Correction(kind, fields, factors, within, scope.statement.source) for kind in kinds]


def _roles(scope: Scope, index: int) -> tuple[Word, ...]:
    name = scope.word(index).text
    declared = scope.declared
    if name in declared.roles:
        return declared.roles[name]
    known = [*declared.roles, *([declared.group.name] if declared.group else [])]
    message = f"no list of roles and no group is called {shown(name)}."
    raise Mistake(index, "" if name in declared.broken else message, name, known)


def _listed_members(scope: Scope, node: Branch) -> tuple[Word, ...]:
    members: dict[str, Word] = {}
    for item, word in scope.listed(node):
        if word.text in members:
            raise Mistake(start_of(item), f"{shown(word.text)} appears twice in this list.")
        members[word.text] = word
    if not members:
        raise Mistake(node.start, "this list is empty.")
    return tuple(members.values())


def _check_also(field: Field, index: int) -> None:
    missing = Domain(field.missing)
    numbers = field.type.also_numbers
    for code, number in zip(field.also, numbers, strict=True):
        if missing.find(code) is not None or number in field.missing_numbers:
            cure = "Keep it under 'also' if it is to stay, and under 'missing' if it is to be imputed."
            raise Mistake(index, f"{shown(code)} is a missing code too. {cure}")
        if not code:
            raise Mistake(index, "a code cannot be empty. To allow a blank, write 'optional'.")
        if field.kind == "integer" and number.denominator > 1:
            raise Mistake(index, f"{shown(code)} is no whole number. Declare the field as real.")
        if numbers.count(number) > 1:
            raise Mistake(index, f"the code {shown(code)} is listed twice, in two spellings.")
        if field.type.has_several_answers and re.search("[,;]", code):
            raise Mistake(index, _separator_in(code))


def _with_codes_as_categories(field: Field, index: int) -> Field:
    """Among categories, an `also` code is a category like the others, but is never written into a cell."""
    if field.ordered:
        raise Mistake(index, "an 'also' code has no place in an order. Leave out 'ordered' or 'also'.")
    listed = Domain(field.categories)  # a codebook often lists the codes among the categories
    codes = tuple(dict.fromkeys(listed.find(code) or code for code in field.also))
    others = tuple(category for category in field.categories if category not in codes)
    if not others:
        raise Mistake(index, "every category is an 'also' code. List the other answers too.")
    return replace(field, categories=others + codes, never_written=codes, also=())


def _separator_in(answer: str) -> str:
    return f"commas and semicolons part the answers in a cell, so {shown(answer)} cannot be one."


def _meaning(field: Field) -> Field:
    """The field without the details that do not affect its meaning, for comparing two declarations."""
    categories = field.categories if field.ordered else tuple(sorted(field.categories))
    return replace(field, categories=categories, table=None, description="", source=Source())


def _domain_settings(scope: Scope, name: str, domain: Branch, modifiers: Sequence[Branch]) -> dict[str, Any]:
    """The attributes of the `Field`."""
    kind = Category if domain.kind in ("listed", "set") else TYPES[scope.keyword(domain.start)]
    settings: dict[str, Any] = {"kind": kind.kind}
    if kind.form:
        settings["form"] = kind.form
    if domain.kind == "listed":
        file, column = domain.items
        heading = name if column is None else scope.word(column).text
        settings["categories"] = listed_values(scope, file, heading)
        settings["table"] = (scope.word(file).text, heading)
    elif domain.kind == "set":
        settings["categories"] = _categories(scope, domain)
    elif kind.kind != "category":
        settings["low"], settings["high"] = _bounds(scope, domain.items[1], kind)
    for modifier in modifiers:
        keyword = scope.keyword(modifier.start)
        if keyword in _GOES_WITH and keyword not in kind.modifiers:
            raise Mistake(modifier.start, f"'{keyword}' goes with {_GOES_WITH[keyword]} only.")
        key, value = _modifier(scope, kind, *modifier.items)
        if settings.setdefault(key, value) != value:
            what = "a weight" if key == "weight" else keyword
            raise Mistake(modifier.start, f"the field has {what} already.")
    if "categories" in settings:
        settings["categories"] = _answers(settings, domain.start)
    return settings


def _answers(settings: dict[str, Any], index: int) -> tuple[str, ...]:
    """The categories without the codes for no answer, which a codebook often lists among them."""
    categories = settings["categories"]
    if missing := settings.get("missing"):
        codes = set(map(Domain(categories).find, missing))
        categories = tuple(category for category in categories if category not in codes)
        if not categories:
            raise Mistake(index, "every category is a missing code. List the answers too.")
    if settings.get("form") == MultipleChoice.form:
        if settings.get("ordered"):
            raise Mistake(index, "a field cannot be both ordered and multiple.")
        if len(categories) > limits.ANSWERS:
            raise Mistake(index, f"a multiple field has at most {limits.ANSWERS:,} categories.")
        if joined := [category for category in categories if re.search("[,;]", category)]:
            raise Mistake(index, _separator_in(joined[0]))
    return categories


def _categories(scope: Scope, node: Branch) -> tuple[str, ...]:
    if len(node.items) - 1 > limits.CATEGORIES:
        raise Mistake(node.start, f"a field has at most {limits.CATEGORIES:,} categories. Is it an id?")
    categories: dict[str, None] = {}
    for item, word in scope.listed(node):
        if isinstance(item, int) and word != scope.typed(item):
            raise scope.ambiguous(item, "a category", '"quotes" for the category')
        if word.text in categories:
            scope.notice("twice", f"the category {shown(word.text)} is listed twice.")
        categories[word.text] = None
    if not categories:
        raise Mistake(node.start, "this domain is empty. List the categories.")
    return tuple(categories)


def _bounds(
    scope: Scope, span: Branch | None, kind: type[FieldType]
) -> tuple[Fraction | None, Fraction | None]:
    if span is None:
        return None, None
    if kind.has_clock:
        first, last = range_ends(span, scope.moment if kind.is_calendar else scope.time)
        low = None if first is None else first.value * DAY
        high = None if last is None else last.value * DAY + (0 if last.has_clock else _LAST_MOMENT)
    else:
        low, high = range_ends(span, scope.date if kind.is_calendar else scope.number)
    if kind.kind == "integer":
        low = None if low is None else Fraction(ceil(low))
        high = None if high is None else Fraction(floor(high))
    if low is not None and high is not None and low > high:
        cure = "Write the lower bound first."
        raise Mistake(span.start, f"this domain is empty: no {kind.keyword} lies in it. {cure}")
    return low, high


def _modifier(scope: Scope, kind: type[FieldType], index: int, argument: Any = None) -> tuple[str, object]:
    keyword = scope.keyword(index)
    if keyword == "per":
        scope.require_group(argument)
        return "per_group", True
    if keyword == "multiple":
        return "form", keyword
    if keyword == "matches":
        return "pattern", scope.pattern(argument)
    if keyword in ("missing", "also"):
        return keyword, tuple(dict.fromkeys(word.text for _, word in scope.listed(argument)))
    if keyword == "format":
        text = scope.word(argument).text.lower()
        if kind.is_amount and text not in NUMBER_FORMATS:
            cure = 'Write "decimal comma" or "decimal point", or declare the field as date.'
            raise Mistake(argument, f"{shown(text)} is no format of numbers. {cure}")
        if not kind.is_amount and not order_of(text):
            cure = 'Write the day, month and year as in "dd/mm/yyyy", "m/d/yy" or "dd mmm yyyy".'
            raise Mistake(argument, f"{shown(text)} is no format of dates. {cure}")
        return keyword, text
    if keyword != "weight":
        return keyword, True
    if (weight := scope.number(argument)) <= 0:
        raise Mistake(start_of(argument), "a weight must be above 0.")
    return keyword, weight


def _correction_kinds(scope: Scope, node: Branch) -> list[CorrectionKind]:
    kinds: list[CorrectionKind] = []
    for index in node.items:
        name = scope.keyword(index)
        named = [kind for kind in CORRECTION_KINDS if name in (kind, "all")]
        if not named:
            message = f"there is no correction {shown(name)}. Write {', '.join(CORRECTION_KINDS)} or all."
            raise Mistake(index, message, name, (*CORRECTION_KINDS, "all"))
        kinds += named
    return list(dict.fromkeys(kinds))


def _correction_clauses(
    scope: Scope, nodes: list[Branch], kinds: list[CorrectionKind]
) -> dict[str, tuple[Node, ...]]:
    """What follows each of the keywords `by`, `within` and `in`."""
    clauses: dict[str, tuple[Node, ...]] = {}
    for node in nodes:
        keyword = scope.keyword(node.start)
        if keyword in clauses:
            raise Mistake(node.start, f"this statement has '{keyword}' already. Write a second statement.")
        if keyword in _ONLY_WITH:
            kind, number = _ONLY_WITH[keyword]
            if kinds != [kind]:
                cure = f"Leave it out, or give it a statement of its own: correct {kind} {keyword} {number}."
                raise Mistake(node.start, f"'{keyword}' goes with {kind} only. {cure}")
        clauses[keyword] = node.items[1].items if keyword == "by" else node.items[1:]
    return clauses


def _corrected_fields(scope: Scope, node: Node) -> tuple[str, ...]:
    """The fields of a list, or of a name for roles. Each must be an amount that may be changed."""
    declared = scope.declared
    if isinstance(node, int) and (name := scope.word(node).text) not in declared.roles:
        if name in declared.fields:
            raise Mistake(node, f"a list of fields goes in braces: {{{scope.statement.tokens[node]}}}.")
        message = "" if declared.is_broken(name) else f"no list of roles is called {shown(name)}."
        raise Mistake(node, message, name, declared.roles)
    names = tuple(word.text for word in members_of(scope, node))
    places = [node] * len(names) if isinstance(node, int) else map(start_of, node.items[1:])
    for name, index in zip(names, places, strict=True):
        if mistake := _unfit(scope, name, index):
            declared.findings.mistake(scope.statement, mistake)
    return names


def _unfit(scope: Scope, name: str, index: int) -> Mistake | None:
    """The mistake, if the field of this name cannot be corrected."""
    fields = scope.declared.fields
    if not scope.declared.declares(name):
        message = "" if scope.declared.is_broken(name) else f"no field {shown(name)} is declared."
        return Mistake(index, message, name, fields)
    if not fields[name].is_amount:
        holds = f"{name} holds {fields[name].type.contents}"
        return Mistake(index, f"{holds}, and only amounts are corrected. Use a 'fix' for it.")
    if fields[name].fixed:
        return Mistake(index, f"{name} is fixed, so no correction may change it. Take it off the list.")
    return None


def _factor(scope: Scope, node: Node) -> Fraction:
    if (factor := scope.number(node)) <= 1:
        raise Mistake(
            start_of(node),
            "a factor must be above 1. It works either way, so write 1000 for amounts that are a thousand "
            "times too large or too small, with no thousands separator.",
        )
    return factor


def _within(scope: Scope, node: Node) -> Fraction:
    if (within := scope.number(node)) <= 0:
        message = "'within' must be above 0. Write the most by which a balance may be missed, such as 2."
        raise Mistake(start_of(node), message)
    return within
