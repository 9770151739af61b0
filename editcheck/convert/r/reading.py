"""Reads an R tree as a condition of the model, before the types of its fields are known."""

import re
from fractions import Fraction
from string import ascii_lowercase, ascii_uppercase
from typing import Any, cast

from editcheck.convert.building import ONE, iso_date, power, total, truncated
from editcheck.convert.r.placeholders import (
    Among,
    Dated,
    Exists,
    Flag,
    NearlySame,
    Slackened,
    Unreadable,
    Value,
)
from editcheck.convert.r.syntax import arguments, bare, is_call
from editcheck.convert.r.text import TEXT_TESTS, text_test
from editcheck.convert.result import NotConvertible
from editcheck.convert.trees import Call, Name, Node
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.expressions import constant
from editcheck.rules.parsing.tokens import within_limits
from editcheck.rules.printer import number_text

SLACK = Fraction(1, 10**8)
"""validate's default tolerance for linear comparisons (its options lin.eq.eps and lin.ineq.eps)."""


_RELATIONS = ("==", "!=", "<", "<=", ">", ">=")
_LOGICAL: tuple[str, ...] = (*_RELATIONS, "&", "|", "!", "if", "%in%", "xor()", "is.na()", "in_range()")
_LOGICAL += ("duplicated()", "anyDuplicated()", *TEXT_TESTS)
_ACROSS_RECORDS = (
    *("min", "max", "sd", "var", "cor", "quantile", "length", "all", "any", "ave", "do_by", "min_by"),
    *("max_by", "is_linear_sequence", "contains_exactly", "%->%", "->"),
)
_CONVERSIONS = ("as.numeric()", "as.double()", "as.integer()")
_STATISTICS: dict[str, Any] = {"sum": "total", "mean": "mean", "median": "median"}


def condition(node: Node, *, whole: bool = False) -> m.Condition:
    """Read an R expression as a condition. `whole` says that the node is the entire rule."""
    match inner := bare(node):
        case bool():
            return m.And(()) if inner else m.Or(())
        case Name():
            return Flag(_ref(inner), ())
        case Call() if whole and (each := _for_each_record(inner)):
            return condition(each, whole=True)
        case Call() if found := text_test(inner, _ref) or _across_records(inner):
            return found
        case Call("&", parts):
            return m.And(tuple(map(condition, parts)))
        case Call("|", (Call("!", (premise,)), second)) if whole and not is_call(premise, "is.na()"):
            return m.If(condition(premise), condition(second))  # how validate exports an `if`
        case Call("|", parts):
            return m.Or(tuple(map(condition, parts)))
        case Call("!", (part,)):
            return m.Not(condition(part))
        case Call("if", parts):
            return m.If(*map(condition, parts))
        case Call("ifelse()", (_, _, _) as parts, ()) if whole:
            return m.If(*map(condition, parts))
        case Call("xor()", (left, right)):
            return m.Not(m.Iff(condition(left), condition(right)))
        case Call("is.na()", (Call(function, (name,)),)) if function in _CONVERSIONS:
            return Unreadable(_ref(name))
        case Call("is.na()", (name,)):
            return m.IsBlank(_ref(name))
        case Call(
            "is_complete()" | "all_complete()" | "complete.cases()" | "is.finite()", (_, *_) as names, ()
        ):
            return m.And(tuple(m.Not(m.IsBlank(_ref(name))) for name in names))
        case Call("%in%", (left, right)):
            return _among(left, values(right))
        case Call("in_range()"):
            return _in_range(inner)
        case Call(operator, (left, right)) if operator in _RELATIONS:
            return _comparison(left, operator, right, whole=whole and inner is node)
    raise _refusal(inner, "a condition")


def _for_each_record(rule: Call) -> Node | None:
    """What a rule such as all(x > 0) or min(x) > 0 asks of each record, so that the faulty ones are named."""
    match rule:
        case Call("all()", (part,), ()) | Call("all()", (part, bool()), ("", "na.rm")):
            return part
        case Call("!", (Call("any()", (part,), ()) | Call("any()", (part, bool()), ("", "na.rm")),)):
            return Call("!", (part,))
        case Call(">" | ">=", (Call("min()") as extreme, Fraction() as limit)) | Call(
            "<" | "<=", (Call("max()") as extreme, Fraction() as limit)
        ):
            return Call(rule.function, (arguments(extreme, "x", keywords=("na.rm",))["x"], limit))
    return None


def _across_records(call: Call) -> m.Condition | None:
    """Read a test that looks at other records too, or return None if the call is no such test."""
    match call:
        case Call("is_unique()" | "all_unique()", (_, *_) as names, ()):
            return m.Compare(m.Statistic("copies", by=_columns(*names)), "<=", ONE)
        case Call("duplicated()" | "anyDuplicated()", (names,), ()):
            return m.Not(m.Compare(m.Statistic("copies", by=_columns(names)), "<=", ONE))
        case Call("~", (left, right)):  # the records that agree on the left also agree on the right
            sizes = [m.Statistic("records", by=own) for own in (_columns(left), _columns(left, right))]
            return m.Compare(sizes[0], "=", sizes[1])
        case Call("any()" | "exists_any()" | "exists_one()"):
            given = arguments(
                call, "rule", optional=() if call.function == "any()" else ("by",), keywords=("na.rm",)
            )
            by = _columns(given["by"]) if "by" in given else ()
            found = m.Statistic("records", by=by, where=condition(given["rule"]))
            kind = m.Compare if given.get("na.rm") is True else Exists
            return kind(found, "=" if call.function == "exists_one()" else ">=", ONE)
    return None


def _columns(*nodes: Node) -> tuple[str, ...]:
    """The variables in a, a + b or list(a, b)."""
    lists = ("+", "list()", "data.frame()", "cbind()", "interaction()")
    return tuple(
        name
        for node in nodes
        for name in (
            _columns(*node.arguments)
            if isinstance(node, Call) and node.function in lists
            else [_ref(node).field]
        )
    )


def _statistic(call: Call) -> m.Statistic | None:
    name = call.function.removesuffix("()")
    if call in (Call("nrow()", (Name("."),)), Call("NROW()", (Name("."),))):
        return m.Statistic("records")
    if name in ("do_by", "ave"):
        given = arguments(call, "x", "by", optional=("fun", "FUN"), keywords=("na.rm",))
        function = given.get("fun", given.get("FUN", Name("mean")))
        name = function.text if isinstance(function, Name) else ""
    elif name.removesuffix("_by") in _STATISTICS:
        given = arguments(call, "x", *["by"] * name.endswith("_by"), keywords=("na.rm",))
    else:
        return None
    by = _columns(given["by"]) if "by" in given else ()
    if name == "length":
        return m.Statistic("records", by=by)
    figure = _STATISTICS.get(name.removesuffix("_by"))
    return m.Statistic(figure, expression(given["x"]), by) if figure else None


def _ref(node: Node) -> m.Ref:
    if (
        isinstance(node, Call)
        and node.function in ("as.character()", "as.factor()")
        and len(node.arguments) == 1
    ):
        return _ref(node.arguments[0])
    if not isinstance(name := bare(node), Name):
        raise _refusal(name, "a single variable")
    if name.text == ".":
        raise NotConvertible("it reads the data set as a whole.")
    return m.Ref(name.text)


def _refusal(node: Node, needed: str) -> NotConvertible:
    """The error that explains why a node cannot be converted to what is `needed`."""
    if not isinstance(node, Call):
        text = node.text if isinstance(node, Name) else node
        return NotConvertible(
            f"it has {repr(text)[:40] if isinstance(text, str) else text} where {needed} is needed."
        )
    if node.function.removesuffix("()") in _ACROSS_RECORDS:
        return NotConvertible(f"{node.function} looks across records in a way that rules here cannot.")
    if node.function in ("<-", "<<-", "=", ":="):
        return NotConvertible(f"'{node.function}' assigns here, and compares nothing.")
    return NotConvertible(f"{node.function} has no counterpart here as {needed}.")


def _comparison(left: Node, operator: str, right: Node, *, whole: bool = False) -> m.Condition:
    if original := _before_export(left, operator, right):
        return original
    if operator == "!=":
        return m.Not(_comparison(Call("(", (left,)), "==", right))  # with a bracket it gets no slack
    slack = (operator == "==" or (whole and operator in ("<=", ">="))) and _linear(left) and _linear(right)
    one = bare(left)
    other = bare(right)
    if operator == "==":
        for first, second in ((one, other), (other, one)):
            if _is_variable(first) and isinstance(second, Value):
                return Among(_ref(first), (), (second,), slack)
            if is_call(first, *_LOGICAL) and not isinstance(second, Fraction):
                return _equivalence(first, second)
        if isinstance(one, Name) and isinstance(other, Name):
            return (NearlySame if slack else m.Same)(_ref(one), _ref(other))
    if (ends := (_infinity(one), _infinity(other))) != (0, 0):
        expression(other if ends[0] else one)
        return m.And(()) if operator[0] == ("<" if ends[0] < ends[1] else ">") else m.Or(())
    sign = cast(m.Operator, "=" if operator == "==" else operator)
    return (Slackened if slack else m.Compare)(expression(left), sign, expression(right))


def _is_variable(node: Node) -> bool:
    return isinstance(node, Name) or is_call(node, "as.character()", "as.factor()")


def _equivalence(test: Node, other: Node) -> m.Condition:
    if isinstance(other, bool):
        return condition(test) if other else m.Not(condition(test))
    return m.Iff(condition(test), condition(other))


def _infinity(node: Node) -> int:
    return 1 if node == Call("Inf") else -1 if node == Call("minus", (Call("Inf"),)) else 0


def _before_export(left: Node, operator: str, right: Node) -> m.Condition | None:
    """Recognise a comparison into which validate's export has written its tolerance, and restore it.

    validate exports `a == b` as `abs(a - b) <= 1e-08`, and `a >= b` as `a - b >= -1e-08`.
    """
    sign: m.Operator
    match bare(left), operator:
        case Call("abs()", (gap,)), "<=" | "<" if right == SLACK:
            sign = "="
        case gap, "<=" if right == SLACK:
            sign = "<="
        case gap, ">=" if right == -SLACK:
            sign = ">="
        case _:
            return None
    match bare(gap):
        case Call("+", (*terms, Call("minus", (last,)))) if all(map(_linear, (*terms, bare(last)))):
            return Slackened(total(list(map(expression, terms))), sign, expression(last), exported=True)
    return None


def _linear(node: Node) -> bool:
    """Whether validate regards the expression as linear. It does not if there are brackets in it."""
    if not isinstance(node, Call):
        return True
    scaled = node.function == "*" and any(isinstance(factor, Fraction) for factor in node.arguments)
    return (scaled or node.function in ("+", "minus")) and all(map(_linear, node.arguments))


def _among(node: Node, found: list[Value]) -> m.Condition:
    if _is_variable(bare(node)):
        return Among(_ref(node), (), tuple(found))
    if len(found) * (node.size if isinstance(node, Call) else 1) > limits.STATEMENT_TOKENS:
        raise NotConvertible("it is too long.")
    return m.Or(tuple(m.Compare(expression(node), "=", expression(value)) for value in found))


def _in_range(call: Call) -> m.Condition:
    given = arguments(call, "x", "min", "max", optional=("strict",))
    if not isinstance(strict := given.get("strict", False), bool):
        raise NotConvertible("in_range() is understood with strict = TRUE or FALSE only.")
    above, below = (">", "<") if strict else (">=", "<=")
    return m.And((_comparison(given["x"], above, given["min"]), _comparison(given["x"], below, given["max"])))


def values(node: Node) -> list[Value]:
    """Evaluate a constant R vector, such as c(1, 2) or 1:5."""
    found: list[Value] = []
    match inner := bare(node):
        case Fraction() | str() | bool():
            return [inner]
        case Name("letters" | "LETTERS" as name):
            return list(ascii_lowercase if name == "letters" else ascii_uppercase)
        case Call("c()", parts):
            for part in parts:
                found += values(part)
                if len(found) > limits.CATEGORIES:
                    raise NotConvertible(f"it lists over {limits.CATEGORIES:,} values.")
            return found
        case Call(":" | "seq()", (start, end), ()):
            return _steps(_number(start), _number(end), Fraction(1 if _number(start) <= _number(end) else -1))
        case Call("seq()", (start, end, step), () | ("" | "from", "" | "to", "by")):
            return _steps(_number(start), _number(end), _number(step))
        case Call("[", (table, positions)):
            found = values(table)
            chosen = values(positions)
            if all(isinstance(at, Fraction) and 1 <= at <= len(found) for at in chosen):
                return [found[int(at) - 1] for at in chosen]
        case Call("as.character()", (part,)):
            return [number_text(own) if isinstance(own, Fraction) else own for own in values(part)]
        case Call("factor()" | "as.factor()" | "unique()", (part,)):
            return values(part)
        case Call("as.numeric()" | "as.double()", (part,)):
            return [_number(own) for own in values(part)]
        case Call("seq_len()", (end,)):
            return _steps(Fraction(1), _number(end), Fraction(1))
        case Call("paste0()", (*before, last), ()) if all(isinstance(own, str) for own in before):
            return ["".join(map(str, (*before, own))) for own in values(Call("as.character()", (last,)))]
        case Call("sprintf()", (str(format), part), ()) if re.fullmatch(r"[^%]*%(0[1-9])?d[^%]*", format):
            return [format % int(_number(own)) for own in values(part)]
        case Call("NA"):
            raise NotConvertible("with NA in its list, %in% is never false in validate. Use is.na().")
        case Call("+" | "minus" | "*" | "/" | "^"):
            return [_number(inner)]
    raise _refusal(inner, "a list of constants")


def _steps(start: Fraction, end: Fraction, step: Fraction) -> list[Value]:
    if not step or not 0 <= (end - start) / step < limits.CATEGORIES:
        raise NotConvertible(
            f"a sequence in it is empty or has over {limits.CATEGORIES:,} values. Use in_range()."
        )
    return [start + step * count for count in range((end - start) // step + 1)]


def _number(node: Node) -> Fraction:
    if (value := constant(expression(node))) is None:
        raise _refusal(bare(node), "a number")
    return value


def expression(node: Node) -> m.Expression:
    found = _expression(bare(node))
    if not within_limits(constant(found) or Fraction()):
        raise NotConvertible("a number in it is too large or too small.")
    return found


def _expression(node: Node) -> m.Expression:
    match node:
        case Fraction() | bool():
            return m.Number(Fraction(node))
        case Name():
            return _ref(node)
        case Call("+", terms):
            return total(list(map(expression, terms)))
        case Call("minus", (term,)):
            return m.Negative(expression(term))
        case Call("*", (left, right)):
            return m.Product(expression(left), expression(right))
        case Call("/", (left, right)):
            if constant(bottom := expression(right)) == 0:
                raise NotConvertible("it divides by zero.")
            return m.Ratio(expression(left), bottom)
        case Call("^", (base, exponent)):
            return power(expression(base), _number(exponent))
        case Call("abs()", (term,)):
            return m.Call("abs", (expression(term),))
        case Call("pmin()" | "pmax()" as function, (_, *_) as terms, ()):
            return m.Call("min" if function == "pmin()" else "max", tuple(map(expression, terms)))
        case Call("ifelse()", (Call("is.na()", (name,)), Fraction() as zero, same), ()) if (
            zero == 0 and name == same
        ):
            return m.ZeroIfBlank(_ref(name))
        case Call("rowSums()", (Call("cbind()", (_, *_) as terms),)):
            return total(list(map(expression, terms)))
        case Call("rowSums()", (Call("cbind()", (_, *_) as terms), True), ("", "na.rm")):
            return total([m.ZeroIfBlank(_ref(term)) for term in terms])
        case Call("ifelse()", (premise, first, second), ()):
            return m.Choice(condition(premise), expression(first), expression(second))
        case Call(function) if function in _LOGICAL:
            return m.Count((condition(node),))
        case Call("as.numeric()" | "as.double()", (term,)):
            return _ref(term) if _is_variable(term) else expression(term)
        case Call("as.integer()" | "trunc()", (term,)):
            found = expression(term)
            return found if isinstance(found, m.Count) else truncated(found)
        case Call("floor()", (term,)):
            return m.Apply("floor", (expression(term),))
        case Call("ceiling()", (term,)):
            return m.Negative(m.Apply("floor", (m.Negative(expression(term)),)))
        case Call("round()"):
            given = arguments(node, "x", optional=("digits",))
            digits = [m.Number(_number(given["digits"]))] if "digits" in given else []
            return m.Apply("round", (expression(given["x"]), *digits))
        case Call("%/%", (left, right)) if _number(right):
            return m.Apply("floor", (m.Ratio(expression(left), expression(right)),))
        case Call("%%", (left, right)):
            whole = m.Product(expression(right), expression(Call("%/%", (left, right))))
            return total([expression(left), m.Negative(whole)])
        case Call("nchar()", (name,)):
            return m.Apply("length", (_ref(name),))
        case str(text) | Call("as.Date()", (str(text),)) if date := iso_date(text):
            return date
        case Call("as.Date()", (Name(name), *_)):
            return Dated(name)
        case Call("difftime()", (end, start, "days"), ("", "", "units")):
            return total([expression(end), m.Negative(expression(start))])
        case Call() if statistic := _statistic(node):
            return statistic
    raise _refusal(node, "an amount")
