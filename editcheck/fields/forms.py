# FORWARD editcheck.fields.types: use the methods of MultipleChoice

from collections.abc import Iterable

from editcheck.fields.field import Field
from editcheck.fields.types import SET_CODES, MultipleChoice


def set_code(chosen: Iterable[int]) -> int:
    return (sum(1 << answer for answer in set(chosen)) - 1) % SET_CODES


def answers_text(field: Field, chosen: Iterable[int]) -> str:
    return MultipleChoice(field).write_answers(chosen)
