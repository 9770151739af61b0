"""The linear comparisons in the rules. Reading needs them to tell single-precision noise from errors.

These are not the balances that editing works with (`editing.compiled.balances`). They include `a <= b` and
the comparisons in warnings and conditions, name columns instead of variables, and are needed before any rule
is compiled. Both come from the same `normal_form`.
"""

from collections import defaultdict
from collections.abc import Iterator

from editcheck.base.errors import EditcheckError
from editcheck.rules.model import Compare, RuleSet, walk
from editcheck.rules.normal import Sign, normal_form
from editcheck.tables import Balance


def comparisons_by_field(rules: RuleSet) -> dict[str, tuple[Balance, ...]]:
    """For each field, the linear comparisons that read it together with other fields."""
    found = defaultdict(list)
    for comparison in dict.fromkeys(_comparisons(rules)):
        for name, _ in comparison.terms:
            found[name].append(comparison)
    return {name: tuple(comparisons) for name, comparisons in found.items()}


def _comparisons(rules: RuleSet) -> Iterator[Balance]:
    declared = rules.declared_fields
    for rule in (*rules.rules, *rules.warns):
        for node in () if rule.members else walk(rule.condition):
            try:
                form = normal_form(node) if isinstance(node, Compare) else None
                if not isinstance(form, Sign):
                    continue
                factors = {monomial: float(factor) for monomial, factor in form.terms}
            except (EditcheckError, OverflowError, ValueError):  # it is too large, or sums over a household
                continue
            constant = factors.pop((), 0.0)
            terms = [
                (monomial[0], factor)
                for monomial, factor in factors.items()
                if len(monomial) == 1 and isinstance(monomial[0], str)
            ]
            if len(terms) == len(factors) > 1 and all(name in declared for name, _ in terms):
                yield Balance(tuple(terms), constant)
