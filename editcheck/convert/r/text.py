"""Reads R's tests on text as patterns for the whole cell."""

import re
from collections.abc import Callable
from fractions import Fraction

from editcheck.base.patterns import pattern_fault
from editcheck.convert.r.syntax import arguments
from editcheck.convert.result import NotConvertible
from editcheck.convert.trees import Call, Node
from editcheck.rules import model as m

TEXT_TESTS = ("grepl()", "startsWith()", "endsWith()", "field_format()", "field_length()")


def text_test(call: Call, ref: Callable[[Node], m.Ref]) -> m.Condition | None:
    """The condition for a test on text, or None if the call is not one. `ref` reads a variable."""
    match call:
        case Call("grepl()"):
            given = arguments(call, "pattern", "x", keywords=("ignore.case", "perl", "fixed"))
            pattern = _text(given["pattern"])
            pattern = _found(re.escape(pattern) if given.get("fixed") is True else pattern)
            return _matches(ref(given["x"]), "(?i)" * (given.get("ignore.case") is True) + pattern)
        case Call("startsWith()", (text, str(start))):
            return _matches(ref(text), f"{re.escape(start)}.*")
        case Call("endsWith()", (text, str(end))):
            return _matches(ref(text), f".*{re.escape(end)}")
        case Call("field_format()"):
            given = arguments(call, "x", "pattern", optional=("type",))
            pattern = _text(given["pattern"])
            glob = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
            return _matches(ref(given["x"]), _found(pattern) if given.get("type") == "regex" else glob)
        case Call("field_length()"):
            given = arguments(call, "x", optional=("n", "min", "max"))
            length = m.Apply("length", (ref(given.pop("x")),))
            signs: dict[str, m.Operator] = {"n": "=", "min": ">=", "max": "<="}
            limits = {key: value for key, value in given.items() if isinstance(value, Fraction)}
            if limits and limits == given:
                return m.And(tuple(m.Compare(length, signs[key], m.Number(limits[key])) for key in limits))
    return None


def _text(node: Node) -> str:
    if not isinstance(node, str):
        raise NotConvertible("its pattern is not a text in quotes.")
    return node


def _found(pattern: str) -> str:
    """The pattern for a whole cell in which R's search finds this one."""
    if re.search(r"\\[<>]", pattern.replace("\\\\", "")):
        raise NotConvertible(r"its pattern has \< or \>. Write \b for the edge of a word.")
    if "|" in pattern or pattern.endswith("\\$"):
        return f".*(?:{pattern}).*"
    start, end = ("" if anchored else ".*" for anchored in (pattern.startswith("^"), pattern.endswith("$")))
    return start + pattern.removeprefix("^").removesuffix("$") + end


def _matches(ref: m.Ref, pattern: str) -> m.Matches:
    if fault := pattern_fault(pattern):
        raise NotConvertible(f"its pattern cannot be used: {fault}.")
    return m.Matches(ref, pattern)
