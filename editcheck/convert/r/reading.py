"""Reads an R tree as a condition of the model, before the types of its fields are known."""

import re
from fractions import Fraction
from string import ascii_lowercase, ascii_uppercase
from typing import Literal, cast

from editcheck.base.patterns import pattern_fault
from editcheck.convert.building import (
    ONE,
    ceiling,
    difference,
    floor,
    iso_date,
    power,
    total,
    truncated,
    truth,
)
from editcheck.convert.r.patterns import whole_cell, with_all_letters
from editcheck.convert.r.placeholders import (
    Affix,
    Dated,
    Exists,
    Flag,
    NearlySame,
    Slackened,
    Unreadable,
    Value,
    among,
)
from editcheck.convert.r.syntax import arguments, bare, is_call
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
"""R's comparisons."""
_LOGICAL = (
    *_RELATIONS,
    *("&", "|", "!", "if", "%in%", "xor()", "is.na()", "in_range()", "duplicated()", "anyDuplicated()"),
    *("grepl()", "startsWith()", "endsWith()", "field_format()", "field_length()"),
)
"""The calls that give TRUE or FALSE, which R counts as 1 or 0 in a sum."""
_ACROSS_RECORDS = (
    *("min", "max", "sd", "var", "cor", "quantile", "length", "all", "any", "ave", "do_by", "min_by"),
    *("max_by", "is_linear_sequence", "contains_exactly", "%->%", "->"),
)
"""The functions that look at other records. Most of their uses are refused, with that as the reason."""
_CONVERSIONS = ("as.numeric()", "as.double()", "as.integer()")
"""The functions that give NA for a text that is no number."""
_STATISTICS: dict[str, Literal["total", "mean", "median"]] = {
    "sum": "total",
    "mean": "mean",
    "median": "median",
}
"""Our names for R's summaries of a column."""
_COLUMN_LISTS = ("+", "list()", "data.frame()", "cbind()", "interaction()")
"""The ways to name several columns at once."""


def condition(node: Node, *, whole: bool = False) -> m.Condition:
    """Read an R expression as a condition. `whole` says that the node is the entire rule."""
    match inner := bare(node):
        case bool():
            return truth(inner)
        case Name():
            return Flag(_ref(inner), ("TRUE",))
        case Call() if whole and (each := _for_each_record(inner)):
            return condition(each, whole=True)
        case Call() if found := _text_test(inner) or _across_records(inner):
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
            return _among(left, _values(right))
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
        case Call("~", (left, right)):
            # The records that agree on the left also agree on the right. R fails those that differ from the
            # first of them, which no rule can name, so those fail that differ from most of them.
            agree_on_left = m.Statistic("records", by=_columns(left))
            agree_on_both = m.Statistic("records", by=_columns(left, right))
            return m.Compare(agree_on_left, "<", m.Product(m.Number(Fraction(2)), agree_on_both))
        case Call("any()" | "exists_any()" | "exists_one()"):
            grouping = () if call.function == "any()" else ("by",)
            given = arguments(call, "rule", optional=grouping, keywords=("na.rm",))
            by = _columns(given["by"]) if "by" in given else ()
            found = m.Statistic("records", by=by, where=condition(given["rule"]))
            kind = m.Compare if given.get("na.rm") is True else Exists
            return kind(found, "=" if call.function == "exists_one()" else ">=", ONE)
    return None


def _columns(*nodes: Node) -> tuple[str, ...]:
    """The variables in a, a + b or list(a, b)."""
    names: list[str] = []
    for node in nodes:
        if isinstance(node, Call) and node.function in _COLUMN_LISTS:
            names += _columns(*node.arguments)
        else:
            names.append(_ref(node).field)
    return tuple(names)


def _statistic(call: Call) -> m.Statistic | None:
    name = call.function.removesuffix("()")
    if call in (Call("nrow()", (Name("."),)), Call("NROW()", (Name("."),))):
        return m.Statistic("records")
    if name in ("do_by", "ave"):
        given = arguments(call, "x", "by", optional=("fun", "FUN"), keywords=("na.rm",))
        function = given.get("fun", given.get("FUN", Name("mean")))
        name = function.text if isinstance(function, Name) else ""
    elif name.removesuffix("_by") in _STATISTICS:
        required = ("x", "by") if name.endswith("_by") else ("x",)
        given = arguments(call, *required, keywords=("na.rm",))
    else:
        return None
    by = _columns(given["by"]) if "by" in given else ()
    if name == "length":
        return m.Statistic("records", by=by)
    figure = _STATISTICS.get(name.removesuffix("_by"))
    return m.Statistic(figure, expression(given["x"]), by) if figure else None


def _ref(node: Node) -> m.Ref:
    if isinstance(node, Call) and _is_variable(node) and len(node.arguments) == 1:
        return _ref(node.arguments[0])
    name = bare(node)
    if not isinstance(name, Name):
        raise _refusal(name, "a single variable")
    if name.text == ".":
        raise NotConvertible("it reads the data set as a whole.")
    return m.Ref(name.text)


def _refusal(node: Node, needed: str) -> NotConvertible:
    """The error that explains why a node cannot be converted to what is `needed`."""
    if not isinstance(node, Call):
        text = node.text if isinstance(node, Name) else node
        shown = repr(text)[:40] if isinstance(text, str) else text
        return NotConvertible(f"it has {shown} where {needed} is needed.")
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
    tolerant_operator = operator == "==" or (whole and operator in ("<=", ">="))
    slack = tolerant_operator and _linear(left) and _linear(right)
    one = bare(left)
    other = bare(right)
    if operator == "==":
        for first, second in ((one, other), (other, one)):
            if _is_variable(first) and isinstance(second, Value):
                return among(_ref(first), [second], nearly=slack)
            if is_call(first, *_LOGICAL) and not isinstance(second, Fraction):
                return _equivalence(first, second)
        if isinstance(one, Name) and isinstance(other, Name):
            same = NearlySame if slack else m.Same
            return same(_ref(one), _ref(other))
    if _infinity(one) or _infinity(other):
        expression(other if _infinity(one) else one)  # refuses what is no amount
        holding = ("<", "<=") if _infinity(one) < _infinity(other) else (">", ">=")
        return truth(operator in holding)
    sign = cast(m.Operator, "=" if operator == "==" else operator)
    compare = Slackened if slack else m.Compare
    return compare(expression(left), sign, expression(right))


def _is_variable(node: Node) -> bool:
    return isinstance(node, Name) or is_call(node, "as.character()", "as.factor()")


def _equivalence(test: Node, other: Node) -> m.Condition:
    if isinstance(other, bool):
        return condition(test) if other else m.Not(condition(test))
    return m.Iff(condition(test), condition(other))


def _infinity(node: Node) -> int:
    """1 for Inf, -1 for -Inf, and 0 for anything else."""
    if node == Call("Inf"):
        return 1
    return -1 if node == Call("minus", (Call("Inf"),)) else 0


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
        return among(_ref(node), found)
    if len(found) * (node.size if isinstance(node, Call) else 1) > limits.STATEMENT_TOKENS:
        raise NotConvertible("it is too long.")
    return m.Or(tuple(m.Compare(expression(node), "=", expression(value)) for value in found))


def _in_range(call: Call) -> m.Condition:
    given = arguments(call, "x", "min", "max", optional=("strict",))
    strict = given.get("strict", False)
    if not isinstance(strict, bool):
        raise NotConvertible("in_range() is understood with strict = TRUE or FALSE only.")
    above, below = (">", "<") if strict else (">=", "<=")
    return m.And((_comparison(given["x"], above, given["min"]), _comparison(given["x"], below, given["max"])))


def _values(node: Node) -> list[Value]:
    """Evaluate a constant R vector, such as c(1, 2) or 1:5."""
    found: list[Value] = []
    match inner := bare(node):
        case Fraction() | str() | bool():
            return [inner]
        case Name("letters" | "LETTERS" as name):
            return list(ascii_lowercase if name == "letters" else ascii_uppercase)
        case Call("c()", parts):
            for part in parts:
                found += _values(part)
                if len(found) > limits.CATEGORIES:
                    raise NotConvertible(f"it lists over {limits.CATEGORIES:,} values.")
            return found
        case Call(":" | "seq()", (start, end), ()):
            direction = 1 if _number(start) <= _number(end) else -1
            return _steps(_number(start), _number(end), Fraction(direction))
        case Call("seq()", (start, end, step), () | ("" | "from", "" | "to", "by")):
            return _steps(_number(start), _number(end), _number(step))
        case Call("[", (table, positions)):
            found = _values(table)
            chosen = _values(positions)
            if all(isinstance(at, Fraction) and 1 <= at <= len(found) for at in chosen):
                return [found[int(at) - 1] for at in chosen]
        case Call("as.character()", (part,)):
            return [number_text(value) if isinstance(value, Fraction) else value for value in _values(part)]
        case Call("factor()" | "as.factor()" | "unique()", (part,)):
            return _values(part)
        case Call("as.numeric()" | "as.double()", (part,)):
            return [_number(value) for value in _values(part)]
        case Call("seq_len()", (end,)):
            return _steps(Fraction(1), _number(end), Fraction(1))
        case Call("paste0()", (*before, last), ()) if all(isinstance(part, str) for part in before):
            prefix = "".join(map(str, before))
            return [f"{prefix}{ending}" for ending in _values(Call("as.character()", (last,)))]
        case Call("sprintf()", (str(format), part), ()) if re.fullmatch(r"[^%]*%(0[1-9])?d[^%]*", format):
            return [format % int(_number(value)) for value in _values(part)]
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
    """Read an R expression as an amount."""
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
            bottom = expression(right)
            if constant(bottom) == 0:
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
            return floor(expression(term))
        case Call("ceiling()", (term,)):
            return ceiling(expression(term))
        case Call("round()"):
            given = arguments(node, "x", optional=("digits",))
            digits = [m.Number(_number(given["digits"]))] if "digits" in given else []
            return m.Apply("round", (expression(given["x"]), *digits))
        case Call("%/%", (left, right)) if _number(right):
            return floor(m.Ratio(expression(left), expression(right)))
        case Call("%%", (left, right)):
            whole = m.Product(expression(right), expression(Call("%/%", (left, right))))
            return difference(expression(left), whole)
        case Call("nchar()", (name,)):
            return m.Apply("length", (_ref(name),))
        case str(text) | Call("as.Date()", (str(text),)) if date := iso_date(text):
            return date
        case Call("as.Date()", (Name(name), *_)):
            return Dated(name)
        case Call("difftime()", (end, start, "days"), ("", "", "units")):
            return difference(expression(end), expression(start))
        case Call() if statistic := _statistic(node):
            return statistic
    raise _refusal(node, "an amount")


def _text_test(call: Call) -> m.Condition | None:
    """Read a test on text as a pattern for the whole cell, or return None if the call is no such test."""
    match call:
        case Call("grepl()"):
            given = arguments(call, "pattern", "x", keywords=("ignore.case", "perl", "fixed"))
            pattern = _text(given["pattern"])
            if given.get("fixed") is True:
                pattern = re.escape(pattern)
            elif given.get("perl") is not True:
                pattern = with_all_letters(pattern)
            pattern = whole_cell(pattern)
            if given.get("ignore.case") is True:
                pattern = f"(?i){pattern}"
            return _matches(_ref(given["x"]), pattern)
        case Call("startsWith()", (text, str(start))):
            return Affix(_ref(text), f"{re.escape(start)}.*")
        case Call("endsWith()", (text, str(end))):
            return Affix(_ref(text), f".*{re.escape(end)}")
        case Call("field_format()"):
            given = arguments(call, "x", "pattern", optional=("type",))
            pattern = _text(given["pattern"])
            if given.get("type") == "regex":
                return _matches(_ref(given["x"]), whole_cell(with_all_letters(pattern)))
            return _matches(_ref(given["x"]), re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."))
        case Call("field_length()"):
            given = arguments(call, "x", optional=("n", "min", "max"))
            length = m.Apply("length", (_ref(given.pop("x")),))
            signs: dict[str, m.Operator] = {"n": "=", "min": ">=", "max": "<="}
            bounds = {key: value for key, value in given.items() if isinstance(value, Fraction)}
            if bounds and bounds == given:
                return m.And(tuple(m.Compare(length, signs[key], m.Number(bounds[key])) for key in bounds))
    return None


def _text(node: Node) -> str:
    if not isinstance(node, str):
        raise NotConvertible("its pattern is not a text in quotes.")
    return node


def _matches(ref: m.Ref, pattern: str) -> m.Matches:
    if fault := pattern_fault(pattern):
        raise NotConvertible(f"its pattern cannot be used: {fault}.")
    return m.Matches(ref, pattern)
