"""The linear comparisons in the rules. Reading needs them to tell single-precision noise from errors."""

from collections import defaultdict
from collections.abc import Iterator

from editcheck.base.errors import EditcheckError
from editcheck.rules.model import Compare, RuleSet, walk
from editcheck.rules.normal import Sign, normal_form
from editcheck.tables import Balance


def balances_by_field(rules: RuleSet) -> dict[str, tuple[Balance, ...]]:
    """For each field, the linear comparisons that read it together with other fields."""
    found = defaultdict(list)
    for balance in dict.fromkeys(_balances(rules)):
        for name, _ in balance.terms:
            found[name].append(balance)
    return {name: tuple(own) for name, own in found.items()}


def _balances(rules: RuleSet) -> Iterator[Balance]:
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
            terms = [(own[0], factors[own]) for own in factors if len(own) == 1 and isinstance(own[0], str)]
            if len(terms) == len(factors) > 1 and all(name in declared for name, _ in terms):
                yield Balance(tuple(terms), constant)
