"""A questionnaire, whichever tool it was written for.

The expressions of XLSForm and REDCap are parsed by grammars/xpath.lark and redcap.lark into like trees.
"""

import html
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from lark import Lark, Token, UnexpectedInput, v_args

from editcheck.base.answer_codes import REDCAP_NO_ANSWER, REDCAP_NOT_AN_AMOUNT
from editcheck.base.words import LOWER_BLANKS
from editcheck.convert.result import Conversion, Item, NotConvertible
from editcheck.convert.sample import Column, Sample
from editcheck.convert.trees import Call, Name, Node, Trees
from editcheck.rules import model as m
from editcheck.rules.parsing.syntax import grammar_text

Kind = Literal["integer", "real", "date", "datetime", "time", "text", "one", "many", "opaque", "note"]
"""`one` and `many` have choices. Of an `opaque` answer, such as a photo, only its presence matters."""
CURRENT = Call(".")
"""The answer that a constraint tests."""
POSITION = Call("index()")
"""The number of the repeat's instance."""
LABEL_WIDTH = 100
"""A longer label is cut short, so that a declaration stays easy to read."""
REDCAP_CODES = tuple(
    code for code in (*REDCAP_NO_ANSWER, *REDCAP_NOT_AN_AMOUNT) if code.lower() not in LOWER_BLANKS
)
"""REDCap's missing data codes, but for NA, which is read as a blank."""
_STRAIGHT_QUOTES = str.maketrans("‘’“”", "''\"\"")
"""Word processors put curly quotes into expressions."""
_OPERATORS = {"div": "/", "==": "=", "<>": "!="}
"""The operators that have another name in the trees."""
_VARIABLE = re.compile(r"\[\s*(?P<name>[\w-]+)(?:\((?P<code>[^()]+)\))?(?::value)?\s*\]")
"""A field in REDCap's logic, as in [age], or one of its boxes, as in [symptoms(2)]."""
_SMART_VARIABLES = {
    "event-name": "redcap_event_name",
    "current-instance": "redcap_repeat_instance",
    "record-dag-name": "redcap_data_access_group",
}
"""The columns of the export that hold what REDCap's smart variables stand for."""


class Formula(NamedTuple):
    """An expression of the form."""

    place: str
    name: str  # of the question or group that has it
    text: str  # as written, after the heading of its column
    tree: Node


ALWAYS = Formula("", "", "", True)
"""What `required` is for a question that needs an answer whenever it is shown."""


class Choice(NamedTuple):
    """An answer that a question offers."""

    code: str
    labels: tuple[str, ...] = ()  # one for each language, the default first
    cells: Mapping[str, str] = {}  # its row, for a choice filter to read


class Box(NamedTuple):
    """The column that says whether one answer of a multiple choice was given."""

    column: str
    off: str = "0"
    on: str = "1"
    late: bool = False  # the choice was added during the fieldwork, so that earlier interviews have a blank


@dataclass(eq=False)
class Question:
    """A question as the form asks it, and as the data hold its answers."""

    name: str
    place: str
    kind: Kind
    labels: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()  # those around it, the outermost first
    repeat: str = ""  # the innermost group that has rows of its own
    instance: int = 0  # its number, where each instance of a repeat has columns of its own
    choices: list[Choice] = field(default_factory=list)
    low: Fraction | None = None
    high: Fraction | None = None
    pattern: str = ""
    relevant: list[Formula] = field(default_factory=list)  # it has no answer unless all of these hold
    due: list[Formula] = field(default_factory=list)  # it is required or calculated only if these hold too
    required: Formula | None = None
    constraints: list[Formula] = field(default_factory=list)
    message: str = ""  # for an answer that breaks a constraint
    calculation: Formula | None = None
    choice_filter: Formula | None = None
    recorded: bool = False  # by the device. Such a field is fixed, and is declared only if a rule reads it
    fixed: bool = False  # editing must leave it as it is
    is_unseen: bool = False  # it is never on screen, so nothing enforces its constraint
    is_start: bool = False  # it holds the day or the moment at which the interview began
    is_end: bool = False  # it holds one at which the interview was over
    opened: Formula | None = None  # unless this holds, its form was never opened
    saved: Formula | None = None  # unless this holds, its form is marked as incomplete
    also: tuple[str, ...] = ()  # the codes for answers that are no amounts
    missing: tuple[str, ...] = ()  # the codes for no answer
    never_written: tuple[str, ...] = ()  # the choices such as "don't know", which stay but are not imputed
    hints: tuple[str, ...] = ()  # what the interviewer reads besides the label
    doubt: str = ""  # how its declaration falls short of the form
    # The rest says how the data hold the answers.
    column: str = ""
    cells: Column | None = None
    spelling: dict[str, str] = field(default_factory=dict)  # of each code
    boxes: dict[str, Box] = field(default_factory=dict)  # by code
    code_boxes: dict[str, str] = field(default_factory=dict)  # the names of those for missing data codes
    hides_answers: bool = False  # someone typed a text such as N/A, which is read as a blank
    decimal: str = ""  # its decimal mark, where the columns differ in that
    blank_boxes: bool = True  # the boxes of a question without an answer are blank, and not 0

    @property
    def columns(self) -> list[str]:
        boxes = [box.column for box in self.boxes.values()]
        return [self.column, *boxes] if self.column else boxes

    @property
    def exported(self) -> bool:
        return bool(self.column or self.boxes)

    @property
    def optional(self) -> bool:
        is_conditional = bool(self.relevant or self.due or self.opened)
        return is_conditional or self.hides_answers or self.required != ALWAYS

    @property
    def takes_any_number(self) -> bool:
        """Whether a fix can give it a code for no answer, which must lie in the field's domain."""
        return self.kind in ("integer", "real") and self.low is None and self.high is None

    @property
    def is_asked(self) -> bool:
        """Whether someone gives the answer."""
        return self.kind != "note" and not (self.recorded or self.calculation)

    @property
    def numeric(self) -> bool:
        return self.kind in ("integer", "real", "date")

    @property
    def has_clock(self) -> bool:
        return self.kind in ("datetime", "time")

    @property
    def label(self) -> str:
        return next(filter(None, self.labels), "")


@dataclass
class Form:
    """The questions of a questionnaire, with the conversion that collects what the user must be told."""

    tool: Literal["xlsform", "redcap"]
    result: Conversion
    folder: Path = Path()  # of the form's file
    attached: dict[str, list[dict[str, str]]] = field(default_factory=dict)  # the files that were read there
    sample: Sample | None = None  # the table that the rules are for
    questions: list[Question] = field(default_factory=list)
    left_out: list[Item] = field(default_factory=list)  # what belongs to no question in the data
    group: m.Group | None = None  # the repeat whose instances are the rows of the data
    is_member: Node = True  # false in the row that a join leaves for a household without members
    sizes: dict[str, Formula] = field(default_factory=dict)  # how many instances each repeat must have

    @cached_property
    def _named(self) -> dict[str, list[Question]]:
        found = defaultdict(list)
        for question in self.questions:
            found[question.name].append(question)
        return found

    def drop_doubles(self) -> None:
        """Leave out the questions that share their name and groups, since they would share a column."""
        by_path = defaultdict(list)
        for question in self.questions:
            if question.kind != "note":
                by_path[question.groups, question.name].append(question)
        for first, *others in by_path.values():
            if not others or (first.recorded and all(other.recorded for other in others)):
                dropped = others
            else:
                dropped = [first, *others]
                places = " and ".join(dict.fromkeys(question.place for question in dropped))
                problem = f"{len(dropped)} questions have this name, at {places}. Give each its own."
                self.left_out.append(Item(first.place, first.name, problem=problem))
            if dropped:
                self.questions = [question for question in self.questions if question not in dropped]

    def question(self, name: str, asker: Question) -> Question:
        """The question that an expression of the `asker` means by this name."""
        found = self._named.get(f"{name}_{asker.instance}", []) if asker.instance else []
        found = found or self._named.get(name, [])
        if len(found) > 1:
            found = [question for question in found if question.groups == asker.groups]
        if not found and f"{name}_1" in self._named:
            raise NotConvertible(f"it reads {name} from outside its repeat.")
        if len(found) != 1:
            raise NotConvertible(f"it reads {name}, which is not the name of one question.")
        return found[0]


def plain(label: str) -> str:
    """A label on one line, without its markup."""
    return " ".join(html.unescape(re.sub(r"</?[A-Za-z][^<>]*>", " ", label)).replace("**", "").split())


def short(text: str, width: int = LABEL_WIDTH) -> str:
    """The text, cut short at a word if it is too long."""
    return text if len(text) <= width else f"{text[:width].rsplit(' ', 1)[0]} ..."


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
        if function == "current()":
            return CURRENT
        return Call("!" if function == "not()" else function, arguments)


@v_args(inline=True)
class _XPath(_Common):
    def question(self, token: Token) -> Node:
        return Name(token[2:-1].strip())

    def column(self, token: Token) -> Node:
        return Call("column", (str(token),))

    def current(self) -> Node:
        return CURRENT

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
        if len(tokens) > 1 and tokens[0] == "[event-name]":  # the current event, which is meant anyway
            tokens = tokens[1:]
        if len(tokens) > 1:
            return refused(f"{''.join(tokens)} reads an event or instance that can be in another row.")
        if not (found := _VARIABLE.fullmatch(tokens[0])):
            return refused(f"{tokens[0]} has no counterpart here.")
        name = Name(_SMART_VARIABLES.get(found["name"], found["name"]))
        return Call("box", (name, found["code"].strip())) if found["code"] else name


@cache
def _grammar(name: str) -> Lark:
    return Lark(grammar_text(name), parser="lalr", transformer=_XPath() if name == "xpath" else _Redcap())
