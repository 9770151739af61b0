"""The declared fields."""

from fractions import Fraction

from editcheck.fields.declaration import Declaration
from editcheck.fields.types import TYPES, FieldType


class Field(Declaration):
    """A declared variable with its domain, and the `type` that knows how to read and write its values."""

    __slots__ = ()

    @property
    def type(self) -> FieldType:
        """What a field of this kind can do."""
        return TYPES[self.form or self.kind](self)

    @property
    def is_amount(self) -> bool:
        """Whether it is a number that can be summed and scaled, which a date cannot."""
        return TYPES[self.form or self.kind].is_amount

    @property
    def is_category(self) -> bool:
        """Whether a cell holds just one of the `categories`."""
        return TYPES[self.form or self.kind].is_category

    @property
    def ordinary_categories(self) -> tuple[str, ...]:
        """The categories that may be written into a cell."""
        return tuple(category for category in self.categories if category not in self.never_written)

    @property
    def blank_code(self) -> int:
        """The code of blank in a categorical field. The codes below it are those of the answers."""
        return self.type.blank_code

    @property
    def missing_numbers(self) -> tuple[Fraction, ...]:
        """Those codes for no answer that a numeric field could take for values."""
        return self.type.missing_numbers if self.missing else ()


def previous_name(name: str) -> str:
    """The name of the field, and of the column, that holds a field's value in the previous period."""
    return f"previous({name})"
