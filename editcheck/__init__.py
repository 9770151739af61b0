"""Statistical data editing: validate edit rules, find the errors in records and impute them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from editcheck.errors import DataError, EditcheckError, RuleError

if TYPE_CHECKING:
    from editcheck.editing import check, impute, locate
    from editcheck.rules import parse_rules, read_rules
    from editcheck.validation import validate

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "EditcheckError",
    "RuleError",
    "check",
    "impute",
    "locate",
    "parse_rules",
    "read_rules",
    "validate",
]

# Loaded on first use, so that `--help` does not wait for pandas and numba.
_HOMES = {
    "check": "editing",
    "impute": "editing",
    "locate": "editing",
    "parse_rules": "rules",
    "read_rules": "rules",
    "validate": "validation",
}


def __getattr__(name: str) -> Any:
    if name == "sat":
        return import_module("editcheck.sat")
    if name in _HOMES:
        return getattr(import_module(f"editcheck.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'editcheck' has no attribute {name!r}")
