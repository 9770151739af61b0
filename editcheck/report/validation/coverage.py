"""The coverage of a rule set, as text and as JSON."""

from decimal import Decimal
from typing import TYPE_CHECKING, Any

from editcheck.base.words import counted

if TYPE_CHECKING:
    from editcheck.validation.coverage import Coverage

RULES_SHOWN = 40
"""The most rules in the table, so that it fits on a screen. The JSON has them all."""
DIGITS_SHOWN = 15
"""A count with more digits is too long to read, and is given in scientific notation."""


def as_json(found: "Coverage") -> dict[str, Any]:
    """The coverage as the command's `--json` prints it."""
    total = found.patterns
    return {
        "patterns": total,
        "passing": found.passing,
        "share": found.passing / total,
        "classes": found.classes,
        "rules": [
            {"rule": rule.rule, "excludes": rule.excludes, "share": rule.excludes / total, "only": rule.only}
            for rule in found.rules
        ],
    }


def as_text(found: "Coverage") -> str:
    """The share of patterns that pass, and a table of the rules that exclude most."""
    total = found.patterns
    share = _share(found.passing, total)
    patterns = "answer pattern" if total == 1 else "answer patterns"
    verb = "passes" if found.passing == 1 else "pass"
    lines = [
        f"{_amount(found.passing)} of {_amount(total)} {patterns} {verb} ({share}).",
        "A pattern gives each field a category, a range that no rule cuts, or an allowed blank.",
    ]
    if not found.passing:
        lines.append("No record can pass these rules; `editcheck validate` tells why.")
    shown = sorted(found.rules, key=lambda rule: -rule.excludes)[:RULES_SHOWN]
    rows = [(rule.rule, _share(rule.excludes, total), _share(rule.only, total)) for rule in shown]
    if rows:
        rows.insert(0, ("rule", "excludes", "that no other rule does"))
        width = max(len(row[0]) for row in rows)
        lines.append("")
        lines += [f"{name:<{width}}  {excludes:>10}  {only:>23}" for name, excludes, only in rows]
    if len(shown) < len(found.rules):
        lines.append(f"and {counted(len(found.rules) - len(shown), 'more rule')}; --json lists them all.")
    return "\n".join(lines)


def _amount(number: int) -> str:
    return f"{number:,}" if number < 10**DIGITS_SHOWN else f"about {Decimal(number):.3e}"


def _share(part: int | None, total: int) -> str:
    """Format a percentage, without ever rounding it to 0% or to 100%."""
    if part is None:
        return "?"
    if part in (0, total):
        return "100%" if part else "0%"
    percent = Decimal(100 * part) / Decimal(total)
    if percent > Decimal("99.99"):
        return ">99.99%"
    return f"{percent:.2f}%" if percent >= Decimal("0.01") else f"{percent:.1e}%"
