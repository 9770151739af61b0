"""Statistical data editing: validate edit rules, find the errors in records and impute them.

The public API is the names in `__all__`, and `editcheck.sat`. Other modules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from editcheck.base.errors import DataError, EditcheckError, RuleError
from editcheck.base.version import __version__ as __version__

if TYPE_CHECKING:
    from editcheck.api import check, evaluate, impute, locate, outliers, review, suggest
    from editcheck.discovery.suggesting import Suggestion
    from editcheck.editing.results import CheckResult, ImputeResult, LocateResult
    from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult
    from editcheck.evaluation.figures import Evaluation
    from editcheck.rules import RuleSet, parse_rules, read_rules
    from editcheck.validation import Difference, Validation, diff, validate

__all__ = [
    "CheckResult",
    "DataError",
    "Difference",
    "EditcheckError",
    "Evaluation",
    "ImputeResult",
    "LocateResult",
    "OutlierResult",
    "ReviewResult",
    "RuleError",
    "RuleSet",
    "Suggestion",
    "Validation",
    "check",
    "diff",
    "evaluate",
    "impute",
    "locate",
    "outliers",
    "parse_rules",
    "read_rules",
    "review",
    "suggest",
    "validate",
]

# Loaded on first use, so that `--help` does not wait for pandas and numba.
_HOMES = {
    "api": ("check", "evaluate", "impute", "locate", "outliers", "review", "suggest"),
    "discovery.suggesting": ("Suggestion",),
    "editing.steps.screen.results": ("OutlierResult", "ReviewResult"),
    "evaluation.figures": ("Evaluation",),
    "editing.results": ("CheckResult", "ImputeResult", "LocateResult"),
    "rules": ("RuleSet", "parse_rules", "read_rules"),
    "validation": ("Difference", "Validation", "diff", "validate"),
}


def __getattr__(name: str) -> Any:
    if name == "sat":
        return import_module("editcheck.sat")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"editcheck.{home}"), name)
    raise AttributeError(f"module 'editcheck' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "sat"]
