"""Reads the domain and the modifiers of a `field` statement."""

import re
from collections.abc import Sequence
from fractions import Fraction
from math import ceil, floor
from typing import Any

from editcheck.base.dates import order_of
from editcheck.rules import limits
from editcheck.rules.parsing.code_tables import listed_values
from editcheck.rules.parsing.mistakes import Mistake, shown
from editcheck.rules.parsing.scope import Domain, Scope
from editcheck.rules.parsing.syntax import Branch, start_of

_GOES_WITH = {"ordered": "", "multiple": "", "format": "date", "matches": "text"}
"""The form of field that each of these modifiers needs, where "" is a list of categories."""


def read_domain(scope: Scope, name: str, domain: Branch, modifiers: Sequence[Branch]) -> dict[str, Any]:
    """The attributes of the `Field`."""
    settings: dict[str, Any]
    if domain.kind == "listed":
        file, column = domain.items
        heading = name if column is None else scope.word(column).text
        categories = listed_values(scope, file, heading)
        settings = {"kind": "category", "categories": categories, "table": (scope.word(file).text, heading)}
    elif domain.kind == "text":
        settings = {"kind": "category", "form": "text"}
    else:
        settings = _categories(scope, domain) if domain.kind == "set" else _numbers(scope, domain)
    form = settings.get("form", "" if "categories" in settings else "number")
    for modifier in modifiers:
        keyword = scope.keyword(modifier.start)
        if _GOES_WITH.get(keyword, form) != form:
            raise Mistake(
                modifier.start, f"'{keyword}' goes with {_GOES_WITH[keyword] or 'categories'} only."
            )
        key, value = _modifier(scope, *modifier.items)
        if settings.setdefault(key, value) != value:
            raise Mistake(modifier.start, f"the field has {'a ' * (key == 'weight')}{keyword} already.")
    if "categories" in settings:
        settings["categories"] = _answers(settings, domain.start)
    return settings


def _answers(settings: dict[str, Any], index: int) -> tuple[str, ...]:
    """The categories without the codes for no answer, which a codebook often lists among them."""
    categories = settings["categories"]
    if missing := settings.get("missing"):
        codes = set(map(Domain(categories).find, missing))
        if not (categories := tuple(own for own in categories if own not in codes)):
            raise Mistake(index, "every category is a missing code. List the answers too.")
    if settings.get("form") == "multiple":
        if settings.get("ordered"):
            raise Mistake(index, "a field cannot be both ordered and multiple.")
        if len(categories) > limits.ANSWERS:
            raise Mistake(index, f"a multiple field has at most {limits.ANSWERS:,} categories.")
        if joined := [own for own in categories if re.search("[,;]", own)]:
            message = (
                f"commas and semicolons part the answers in a cell, so {shown(joined[0])} cannot be one."
            )
            raise Mistake(index, message)
    return categories


def _categories(scope: Scope, node: Branch) -> dict[str, Any]:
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
    return {"kind": "category", "categories": tuple(categories)}


def _numbers(scope: Scope, node: Branch) -> dict[str, Any]:
    kind = scope.keyword(node.start)
    span = node.items[1]
    plain = {"kind": "integer", "form": "date"} if kind == "date" else {"kind": kind}
    if span is None:
        return plain
    number = scope.date if kind == "date" else scope.number
    low, high = (None if end is None else number(end) for end in span.items[::2])
    if kind == "integer":
        low = None if low is None else Fraction(ceil(low))
        high = None if high is None else Fraction(floor(high))
    if low is not None and high is not None and low > high:
        raise Mistake(span.start, f"this domain is empty: no {kind} lies in it. Write the lower bound first.")
    return plain | {"low": low, "high": high}


def _modifier(scope: Scope, index: int, argument: Any = None) -> tuple[str, object]:
    keyword = scope.keyword(index)
    if keyword == "per":
        scope.require_group(argument)
        return "per_group", True
    if keyword == "multiple":
        return "form", keyword
    if keyword == "matches":
        return "pattern", scope.pattern(argument)
    if keyword == "missing":
        return keyword, tuple(dict.fromkeys(word.text for _, word in scope.listed(argument)))
    if keyword == "format":
        if not order_of(text := scope.word(argument).text.lower()):
            cure = 'Write the day, month and year as in "dd/mm/yyyy", "m/d/yy" or "dd mmm yyyy".'
            raise Mistake(argument, f"{shown(text)} is no format of dates. {cure}")
        return keyword, text
    if keyword != "weight":
        return keyword, True
    if (weight := scope.number(argument)) <= 0:
        raise Mistake(start_of(argument), "a weight must be above 0.")
    return keyword, weight
