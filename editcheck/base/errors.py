"""The errors that editcheck raises on purpose, and the checks of arguments that raise them.

Each message names the cause and the cure, so that a wrong argument of a public function causes no crash.
"""

import math
from collections.abc import Collection
from numbers import Integral, Real

from editcheck.base.words import did_you_mean


class EditcheckError(Exception):
    """The work cannot be done as asked, because of an argument, a file or an option.

    This is the base class of `RuleError` and `DataError`, so catching it catches every error that
    editcheck raises on purpose. It is raised itself for a wrong argument, or for an output that cannot
    be written. The command line prints the message and exits with status 2.

    Examples
    --------
    >>> import editcheck
    >>> try:
    ...     editcheck.read_rules(42)
    ... except editcheck.EditcheckError as error:
    ...     print(error)
    path must be the path of a rule file, not int.
    """


class RuleError(EditcheckError):
    """The rules cannot be read, or cannot be used for this task.

    For mistakes in a rule file, the message lists them together, each with its file, line and column.

    Examples
    --------
    >>> import editcheck
    >>> try:
    ...     editcheck.parse_rules("field income: real\\nrule positive: incme >= 0")
    ... except editcheck.RuleError as error:
    ...     print(error)
    rules:2:16: no field 'incme' is declared. Did you mean 'income'?
        rule positive: incme >= 0
                       ^^^^^
    """


class DataError(EditcheckError):
    """The data cannot be read, or do not match the rules, as when a field has no column.

    A record that breaks a rule does not raise this error: it is reported in the result.

    Examples
    --------
    >>> import pandas as pd
    >>> import editcheck
    >>> rules = editcheck.parse_rules("field age: integer 0..120")
    >>> try:
    ...     editcheck.check(pd.DataFrame({"income": [100]}), rules)
    ... except editcheck.DataError as error:
    ...     print("age" in str(error))
    True
    """


class Undecided(Exception):
    """A solver ran out of time or budget. The caller reports that; it never guesses."""


class Unproved(Undecided):
    """The question is about products or dates, and linear statements about them did not settle it."""


def require_type(name: str, value: object, kind: type | tuple[type, ...], wanted: str) -> None:
    """Refuse a value of another type. `wanted` says in words what is right, as in "a column's name"."""
    if not isinstance(value, kind):
        raise EditcheckError(f"{name} must be {wanted}, not {type(value).__name__}.")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not (isinstance(value, str) and value in choices):
        suggestion = did_you_mean(str(value), choices)
        advice = f"{suggestion} Choose from {', '.join(choices)}.".lstrip()
        raise EditcheckError(f"there is no {name} '{value}'. {advice}")


def require_whole(name: str, value: object, least: int = 0, most: float = math.inf) -> None:
    """Refuse anything but a whole number in this range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"{least:,} or more" if most == math.inf else f"from {least:,} to {most:,}"
        raise EditcheckError(f"{name} must be a whole number, {allowed}, not {value!r}.")


def require_seconds(name: str, value: object) -> None:
    """Refuse a time limit that is neither None nor a number of seconds."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise EditcheckError(f"{name} must be a number of seconds, 0 or more, or None; not {value!r}.")
