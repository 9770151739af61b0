"""Large random sets of categorical edits, sized as in Bruni (2000, section 5.8).

A field has six values, so five logic variables, and an edit joins two or three nearby fields. One
record, the witness, passes them all. Five redundant edits and five impossible values are planted.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from random import Random

from generators.survey import write_csv

# The categories of each field.
VALUES = "abcdef"
# How far apart the fields of one edit may be.
NEARBY = 40
# The planted faults of each kind.
PLANTED = 5
ERROR_SHARES = (0, 0.02, 0.05, 0.1, 0.2, 0.3)
"""survey.csv has a record for each: the witness, with that share of its cells drawn afresh."""

Term = Mapping[int, Iterable[str]]
"""An edit: for each of its fields, the values with which it fires."""


def write(folder: Path, r: Random, variables: int) -> str:
    """Write survey.csv and planted.json, and return the rules."""
    witness, terms = draw(r, variables)
    names = [f"f{field}" for field in range(len(witness))]
    lines = [f"field {name}: {{{', '.join(VALUES)}}}" for name in names]
    lines += [_edit(f"e{number}", term) for number, term in enumerate(terms)]
    impossible = []
    for number in range(PLANTED):
        lines += _redundancy(r, witness, number)
        field, value, trap = _trap(r, witness, number)
        lines += trap
        impossible.append([names[field], value])
    planted = {"redundant": [f"implied{number}" for number in range(PLANTED)], "impossible": impossible}
    (folder / "planted.json").write_text(json.dumps(planted), encoding="utf-8")
    write_csv(folder / "survey.csv", names, [record(r, witness, share) for share in ERROR_SHARES])
    return "\n".join(lines) + "\n"


def draw(r: Random, variables: int) -> tuple[list[str], list[Term]]:
    """A witness, and five edits a variable that it passes."""
    count = variables // 5
    witness = [r.choice(VALUES) for _ in range(count)]
    terms: list[Term] = []
    while len(terms) < 5 * variables:
        start = r.randrange(count)
        offsets = r.sample(range(min(count, NEARBY)), r.choice((2, 3, 3, 3)))
        fields = sorted((start + offset) % count for offset in offsets)
        term = {field: r.sample(VALUES, r.choice((1, 1, 1, 2))) for field in fields}
        if not fires(term, witness):
            terms.append(term)
    return witness, terms


def record(r: Random, witness: Sequence[str], share: float) -> list[str]:
    return [r.choice(VALUES) if r.random() < share else value for value in witness]


def fires(term: Term, values: Sequence[str]) -> bool:
    return all(values[field] in firing for field, firing in term.items())


def _redundancy(r: Random, witness: Sequence[str], number: int) -> list[str]:
    """Two edits, and a third that follows from them."""
    a, b, c = r.sample(range(len(witness)), 3)
    first = r.choice(_others(witness[a]))
    last = r.choice(_others(witness[c]))
    return [
        _edit(f"chain{number}a", {a: first, b: "abc"}),
        _edit(f"chain{number}b", {b: "def", c: last}),
        _edit(f"implied{number}", {a: first, c: last}),
    ]


def _trap(r: Random, witness: Sequence[str], number: int) -> tuple[int, str, list[str]]:
    """A field, one of its values, and three edits that together forbid that value."""
    a, b, c = r.sample(range(len(witness)), 3)
    value = r.choice(_others(witness[a]))
    half = _others(witness[c])[:3]
    lines = [
        _edit(f"trap{number}a", {a: value, b: "abc"}),
        _edit(f"trap{number}b", {a: value, b: "def", c: half}),
        _edit(f"trap{number}c", {a: value, c: set(VALUES) - set(half)}),
    ]
    return a, value, lines


def _others(value: str) -> str:
    return VALUES.replace(value, "")


def _edit(name: str, term: Term) -> str:
    conditions = (f"f{field} in {{{', '.join(sorted(values))}}}" for field, values in term.items())
    return f"edit {name}: {' and '.join(conditions)}"
