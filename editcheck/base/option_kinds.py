"""The kinds of value that an option can have: how each is typed, and how it is checked."""

import math
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, get_args

from editcheck.base.errors import EditcheckError, require_choice, require_seconds, require_type, require_whole


class Kind(NamedTuple):
    """A kind of value: how it is written on the command line and in Python, and how it is checked."""

    described: str  # its type, as a docstring gives it
    typed: Any  # its type on the command line
    check: Callable[[str, Any], Any] = lambda _, value: value  # refuses a value, or gives its usual form
    parse: Callable[[Any], Any] = lambda value: value  # turns what was typed into what Python would give
    least: int | None = None  # on the command line, like `most`
    most: int | None = None
    choices: tuple[str, ...] = ()

    @property
    def is_file(self) -> bool:
        return self.typed in (Path, list[Path])


def whole(least: int, most: float = math.inf, *, most_typed: int | None = None) -> Kind:
    """A whole number within limits. The command line may have a lower upper limit, `most_typed`."""

    def check(name: str, value: Any) -> Any:
        require_whole(name, value, least, most)
        return value

    return Kind("int", int, check, least=least, most=most_typed)


def choice(literal: object) -> Kind:
    """One of the words of a `Literal`."""
    words = get_args(literal)

    def check(name: str, value: Any) -> Any:
        require_choice(name, value, words)
        return value

    quoted = ", ".join(f'"{word}"' for word in words)
    return Kind(f"{{{quoted}}}", str, check, parse=str, choices=words)


def column(wanted: str = "a column's name", accepted: type = str) -> Kind:
    """Text that names a column. `wanted` says so in a refusal."""

    def check(name: str, value: Any) -> Any:
        require_type(name, value, accepted, wanted)
        return _composed(value)

    return Kind("str", str, check)


def _composed(name: Any) -> Any:
    return unicodedata.normalize("NFC", name) if isinstance(name, str) else name


def _seconds(name: str, value: Any) -> Any:
    require_seconds(name, value)
    return value


def _share(name: str, value: Any) -> Any:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise EditcheckError(f"{name} must be a share between 0 and 1, such as 0.01 for 1%; not {value!r}.")
    return value


def _probability(name: str, value: Any) -> Any:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise EditcheckError(f"{name} must be a probability from 0 to 1, such as 0.9 for 90%; not {value!r}.")
    return value


def _columns(name: str, value: Any) -> tuple[str, ...]:
    """The distinct names in an argument that takes one or several."""
    require_type(name, value, Iterable, "a column's name or a list of them")
    names = (value,) if isinstance(value, str) else tuple(value)
    for item in names:
        require_type(f"each item of {name}", item, Hashable, "a column's name")
    return tuple(dict.fromkeys(map(_composed, names)))


def checked_weights(name: str, value: Any) -> dict[str, float | None]:
    """Each column with its weight, which is None where none was given."""
    names = _columns(name, value)
    if not isinstance(value, Mapping):
        return dict.fromkeys(names)
    weights = {_composed(item): weight for item, weight in value.items()}
    for item, weight in weights.items():
        if weight is not None and not (isinstance(weight, Real) and 0 < float(weight) < math.inf):
            raise EditcheckError(
                f"the weight of the matching column '{item}' must be a positive number, not {weight!r}."
            )
    return weights


def checked_corrections(name: str, value: Any) -> str:
    """The kinds of correction as one text. An empty list asks for none."""
    require_type(name, value, Iterable, "a string such as 'all', or a list of kinds")
    if isinstance(value, str):
        return value
    return ",".join(map(str, value)) or "none"


def checked_rounds(_: str, value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _items(texts: list[str]) -> list[str]:
    """The distinct items of an option that may be repeated, and may list several between commas."""
    items = (item.strip() for text in texts for item in text.split(","))
    return list(dict.fromkeys(item for item in items if item))


def weighted_items(texts: list[str]) -> dict[str, float | None]:
    return dict(map(_with_weight, _items(texts)))


def _with_weight(item: str) -> tuple[str, float | None]:
    """Split an item of --match, such as "age=2", into the column and its weight."""
    name, sign, weight = item.rpartition("=" if "=" in item else ":")
    try:
        return (name.strip(), float(weight)) if sign else (item, None)
    except ValueError:
        if sign == ":":
            return item, None
        raise EditcheckError(f"--match {item}: the weight must be a number, as in {name}=2.") from None


FLAG = Kind("bool", bool, lambda _, value: bool(value))  # on if it is given
TEXT = Kind("str", str)  # checked where it is used, like NUMBER
NUMBER = Kind("float", float)  # its limits depend on other options
SHARE = Kind("float", float, _share)  # above 0 and below 1
PROBABILITY = Kind("float", float, _probability)  # from 0 to 1
SECONDS = Kind("float or None", float, _seconds, least=0)  # None means no limit
COLUMNS = Kind("str or sequence of str", list[str], _columns, _items)  # one or several
PATH = Kind("path", Path)  # only commands take one
TABLE = Kind("pandas.DataFrame", Path)  # a file to a command, and a DataFrame to a function
