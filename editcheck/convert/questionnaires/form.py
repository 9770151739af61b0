"""A questionnaire, whichever tool it was written for."""

import html
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple

from editcheck.convert.result import Conversion, Item, NotConvertible
from editcheck.convert.sample import Column
from editcheck.convert.trees import Node
from editcheck.rules import model as m

Kind = Literal["integer", "real", "date", "text", "one", "many", "opaque", "note"]
"""`one` and `many` have choices. Of an `opaque` answer, such as a photo, only its presence matters."""


class Formula(NamedTuple):
    """An expression of the form."""

    place: str
    name: str  # of the question or group that has it
    text: str  # as written, after the heading of its column
    tree: Node


ALWAYS = Formula("", "", "", True)


class Choice(NamedTuple):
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
    doubt: str = ""  # how its declaration falls short of the form
    # The rest says how the data hold the answers.
    column: str = ""
    cells: Column | None = None
    spelling: dict[str, str] = field(default_factory=dict)  # of each code
    boxes: dict[str, Box] = field(default_factory=dict)  # by code
    blank_boxes: bool = True  # the boxes of a question without an answer are blank, and not 0

    @property
    def columns(self) -> list[str]:
        return [self.column] * bool(self.column) + [box.column for box in self.boxes.values()]

    @property
    def exported(self) -> bool:
        return bool(self.column or self.boxes)

    @property
    def optional(self) -> bool:
        return bool(self.relevant or self.due) or self.required != ALWAYS

    @property
    def numeric(self) -> bool:
        return self.kind in ("integer", "real", "date")

    @property
    def label(self) -> str:
        return next(filter(None, self.labels), "")


@dataclass
class Form:
    tool: Literal["xlsform", "redcap"]
    result: Conversion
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

    def question(self, name: str, asker: Question) -> Question:
        """The question that an expression of the `asker` means by this name."""
        found = self._named.get(f"{name}_{asker.instance}", []) if asker.instance else []
        found = found or self._named.get(name, [])
        if len(found) > 1:
            found = [own for own in found if own.groups == asker.groups]
        if not found and f"{name}_1" in self._named:
            raise NotConvertible(f"it reads {name} from outside its repeat.")
        if len(found) != 1:
            raise NotConvertible(f"it reads {name}, which is not the name of one question.")
        return found[0]


def plain(label: str) -> str:
    """A label on one line, without its markup."""
    return " ".join(html.unescape(re.sub(r"</?[A-Za-z][^<>]*>", " ", label)).replace("**", "").split())
