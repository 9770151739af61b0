"""A numeric rule set like a large business questionnaire's.

For each 100 fields there are 15 nested balances, 150 inequalities and 30 conditionals. All are drawn
to hold for one hidden record, so the set is consistent; some turn out redundant, as in real sets.
"""

from collections.abc import Mapping
from decimal import Decimal
from random import Random

# Balances for each field.
BALANCES = 0.15
# Inequalities for each field.
INEQUALITIES = 1.5
CONDITIONALS = 0.3
"""Rules for each field."""


def rules(r: Random, fields: int) -> str:
    totals = max(1, round(BALANCES * fields))
    record = {f"x{number}": 1 + round(r.lognormvariate(9, 1.2)) for number in range(fields - totals)}
    balances = _balances(r, record, totals)
    lines = [f"field {name}: real 0.." for name in record] + balances
    lines += [f"rule limit{n}: {_inequality(r, record)}" for n in range(round(INEQUALITIES * fields))]
    lines += [f"rule when{n}: {_conditional(r, record)}" for n in range(round(CONDITIONALS * fields))]
    return "\n".join(lines) + "\n"


def _balances(r: Random, record: dict[str, int], totals: int) -> list[str]:
    """Add totals to the record. Each becomes a part of a later one, and the last takes in all."""
    loose = list(record)
    lines = []
    for number in range(totals):
        count = round((len(loose) - 1) / (totals - number)) + 1
        parts = loose[:count]
        loose = loose[count:]
        name = f"total{number}"
        record[name] = sum(record[part] for part in parts)
        loose.insert(r.randint(0, len(loose)), name)
        lines.append(f"rule sum{number}: {name} = {' + '.join(parts)}")
    return lines


def _inequality(r: Random, record: Mapping[str, int]) -> str:
    """A field, or a sum of two, against a multiple of another or against a constant."""
    base, *parts = r.sample(list(record), r.choice((2, 2, 2, 3)))
    left = " + ".join(parts)
    value = sum(record[part] for part in parts)
    operator = r.choice(("<=", "<=", ">="))
    room = r.uniform(1.5, 10)
    limit = value * room if operator == "<=" else value / room
    if r.random() < 0.1:
        return f"{left} {operator} {_short(limit)}"
    return f"{left} {operator} {_short(limit / record[base])} * {base}"


def _conditional(r: Random, record: Mapping[str, int]) -> str:
    first, second = r.sample(list(record), 2)
    threshold = r.choice(("0", _short(record[first] * r.uniform(0.2, 3))))
    consequence = f"{second} > 0" if r.random() < 0.4 else _inequality(r, record)
    return f"if {first} > {threshold} then {consequence}"


def _short(number: float) -> str:
    """Two significant digits, as a methodologist would write."""
    return format(Decimal(f"{number:.2g}"), "f")
