"""The answers in a cell of a `multiple` field."""

import re
from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")


def answers_in(cell: str, find: Callable[[str], Answer | None]) -> list[Answer] | None:
    """What `find` makes of each answer in the cell. None if it has no answer, or one that is not found.

    Answers stand between spaces, commas or semicolons. One with a space in it needs one of the other two.
    """
    found = []
    for piece in filter(None, map(str.strip, re.split("[,;]", cell))):
        for answer in map(find, piece.split() if find(piece) is None else [piece]):
            if answer is None:
                return None
            found.append(answer)
    return found or None
