"""Reads rules into an immutable `RuleSet`, and writes them back as text.

`model` defines the rule set, `reader` makes one, and `printer` and `layout` write it. `normal` and
`household` rewrite rules into the forms that the later steps use, and `analysis` and `balances` find things
in them. `parsing/` parses the rule language, and `excel/` handles rule workbooks.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from editcheck.rules.layout import without_rules
    from editcheck.rules.model import RuleSet
    from editcheck.rules.printer import (
        category_text,
        condition_text,
        correction_text,
        expression_text,
        field_text,
        name_text,
        rule_text,
    )
    from editcheck.rules.reader import (
        RulesLike,
        as_rule_set,
        parse_condition,
        parse_corrections,
        parse_rules,
        read_additions,
        read_rules,
    )

__all__ = [
    "RuleSet",
    "RulesLike",
    "as_rule_set",
    "category_text",
    "condition_text",
    "correction_text",
    "expression_text",
    "field_text",
    "name_text",
    "parse_condition",
    "parse_corrections",
    "parse_rules",
    "read_additions",
    "read_rules",
    "rule_text",
    "without_rules",
]

# Loaded on first use, so that importing the model does not wait for lark.
_HOMES = {"RuleSet": "model", "without_rules": "layout"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'editcheck.rules' has no attribute {name!r}")
    home = _HOMES.get(name, "printer" if name.endswith("_text") else "reader")
    return getattr(import_module(f"editcheck.rules.{home}"), name)
