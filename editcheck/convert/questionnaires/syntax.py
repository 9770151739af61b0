"""Parses the expressions of XLSForm and REDCap, by grammars/xpath.lark and redcap.lark, into like trees."""

import re
from functools import cache

from lark import Lark, Token, UnexpectedInput, v_args

from editcheck.convert.result import NotConvertible
from editcheck.convert.trees import Call, Name, Node, Trees
from editcheck.rules.parsing.syntax import grammar_text

OWN = Call(".")
"""The answer that a constraint judges."""
POSITION = Call("index()")
"""The number of the repeat's instance."""

_STRAIGHT_QUOTES = str.maketrans("‘’“”", "''\"\"")
_OPERATORS = {"div": "/", "==": "=", "<>": "!="}
_VARIABLE = re.compile(r"\[\s*(?P<name>[\w-]+)(?:\((?P<code>[^()]+)\))?(?::value)?\s*\]")
_SMART_VARIABLES = {
    "event-name": "redcap_event_name",
    "current-instance": "redcap_repeat_instance",
    "record-dag-name": "redcap_data_access_group",
}


def refused(reason: str) -> Call:
    """Stands in a tree for what cannot be converted."""
    return Call("refused", (reason,))


@v_args(inline=True)
class _Common(Trees):
    def string(self, token: Token) -> Node:
        return str(token[1:-1])

    def binary(self, left: Node, operator: Token, right: Node) -> Node:
        return Call(_OPERATORS.get(operator, str(operator)), (left, right))

    def call(self, name: Token, *arguments: Node) -> Node:
        function = f"{name.lower()}()"
        if function in ("true()", "false()"):
            return function == "true()"
        if function == "position()" and arguments == (Call(".."),):
            return POSITION
        return OWN if function == "current()" else Call("!" if function == "not()" else function, arguments)


@v_args(inline=True)
class _XPath(_Common):
    def question(self, token: Token) -> Node:
        return Name(token[2:-1].strip())

    def column(self, token: Token) -> Node:
        return Call("column", (str(token),))

    def own(self) -> Node:
        return OWN

    def parent(self) -> Node:
        return Call("..")

    def root(self, _: Token, step: Node) -> Node:
        return Call("..")

    def predicate(self, nodes: Node, test: Node) -> Node:
        return Call("[", (nodes, test))

    def binary(self, left: Node, operator: Token, right: Node) -> Node:
        if operator.type != "SLASH":
            return super().binary(left, operator, right)
        # A path that only walks through the form's groups ends at the question of its last name.
        match left, right:
            case _, Call("."):
                return left
            case Call("." | ".."), Call(".."):
                return right
            case Call("..") | Name(), Call("column", (str(name),)):
                return Name(name)
        return refused("it looks something up by a path.")


@v_args(inline=True)
class _Redcap(_Common):
    def string(self, token: Token) -> Node:
        return "" if token[1:-1] == "NaN" else str(token[1:-1])

    def word(self, token: Token) -> Node:
        if token.lower() in ("true", "false"):
            return token.lower() == "true"
        return refused(f"{token} is neither in quotes nor in square brackets.")

    def variable(self, *tokens: Token) -> Node:
        tokens = tokens[tokens[0] == "[event-name]" and len(tokens) > 1 :]
        if len(tokens) > 1:
            return refused(f"{''.join(tokens)} reads an event or instance that can be in another row.")
        if not (found := _VARIABLE.fullmatch(tokens[0])):
            return refused(f"{tokens[0]} has no counterpart here.")
        name = Name(_SMART_VARIABLES.get(found["name"], found["name"]))
        return Call("box", (name, found["code"].strip())) if found["code"] else name


@cache
def _grammar(name: str) -> Lark:
    return Lark(grammar_text(name), parser="lalr", transformer=_XPath() if name == "xpath" else _Redcap())


def parsed(text: str, grammar: str) -> Node:
    """The tree of an expression, which is `refused` if it cannot be read."""
    try:
        return _grammar(grammar).parse(text.translate(_STRAIGHT_QUOTES))  # type: ignore[return-value]
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        rest = " ".join(text[error.pos_in_stream or 0 :].split())[:20]
        return refused("it is not complete." if ended else f"it cannot be read from '{rest}' on.")
    except NotConvertible as reason:
        return refused(str(reason))
