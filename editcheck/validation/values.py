"""Which declared values can occur, and why the others cannot (Bruni 2000, section 5.3.2)."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from editcheck.rules.model import reads
from editcheck.solvers.logic.oracle import Core
from editcheck.solvers.logic.spans import Cut, Span
from editcheck.validation.claims import Values
from editcheck.validation.classes import Class, joined
from editcheck.validation.prover import Counterexample, Prover
from editcheck.validation.query import Query
from editcheck.validation.results import Impossible

MAX_PIECES = 12
"""The most pieces into which a range is split when different rules forbid different parts of it."""

Proofs = dict[Values, Core | None]
"""For each cell that was decided: rules that forbid it, or None if it can occur."""
Piece = tuple[Values, Core, Core]
"""Impossible values, a minimal reason for their example, and the further rules that the rest need."""


def try_values(query: Query, classes: Mapping[str, Sequence[Class]]) -> Proofs:
    """Decide for each cell whether it can occur: by local search if possible, else by a complete solver."""
    prover = query.prover
    cells = [cell for some in classes.values() for one in some for cell in one]
    query.progress("Values", 0, len(cells))
    proofs: Proofs = {}
    for i, witnessed in enumerate(prover.witnessed([((cell,), None) for cell in cells])):
        with query.asking(_question(cells[i].field)):
            found = None if witnessed else prover.refute((cells[i],))
            proofs[cells[i]] = None if isinstance(found, Counterexample) else found
        query.progress("Values", i + 1, len(cells))
    return proofs


def impossible(query: Query, classes: Mapping[str, Sequence[Class]], proofs: Proofs) -> list[Impossible]:
    """Turn the cells that cannot occur into findings, each with a minimal reason."""
    prover = query.prover
    found = list[Impossible]()
    for field, some in classes.items():
        with query.asking(_question(field)):
            lost = (cells for one in some for cells in _impossible_runs(one, proofs))
            pieces = [piece for cells in lost for piece in _explained(prover, cells, proofs)]
            for values, reason, also in _merged(pieces):
                if query.stopped:
                    return found
                question = f"whether {field} can be {values.text()}"
                if (every := query.every_size(question, (values,), reason | also)) is not None:
                    names = prover.names(reason), prover.names(also)
                    found.append(
                        query.found(Impossible(field, values.text(), values.example(), *names, every))
                    )
    return found


def _question(field: str) -> str:
    return f"which values of {field} can occur"


def _impossible_runs(cells: Class, proofs: Proofs) -> Iterator[Class]:
    """The runs of adjacent cells that cannot occur.

    A run of breakpoints alone, such as 14 in the class `age >= 14`, is not reported unless it is the whole
    class.
    """
    for lost, grouped in groupby(cells, key=lambda cell: proofs.get(cell) is not None):
        run = tuple(grouped)
        if lost and (len(run) == len(cells) or not all(cell.breakpoint for cell in run)):
            yield run


def _is_intended(prover: Prover, values: Values) -> bool:
    """Whether a single rule that reads only this field forbids the values, which is surely intended."""
    compiled = prover.by_size[-1]
    return any(
        reads(prover.rules.rules[number].condition) == (values.field,) and prover.follows((values,), [number])
        for number in compiled.readers[compiled.index[values.field]]
        if number not in prover.off
    )


def _explained(prover: Prover, cells: Class, proofs: Proofs) -> list[Piece]:
    """Split impossible values into pieces, each with a reason that is minimal for the piece's example."""
    values = joined(cells)
    if _is_intended(prover, values):
        return []
    core = prover.shrink(frozenset().union(*(proofs[cell] or () for cell in cells)), (values,))
    if not values.span:
        return [(values, core, frozenset())]
    pieces: list[Piece] = []
    waiting = [values.span]
    while waiting and len(pieces) < MAX_PIECES:
        rest = values._replace(span=waiting.pop())
        reason = prover.shrink(core, (rest.only_example(),))
        reach, others = (rest, []) if reason == core else _forbidden_range(prover, rest, reason)
        pieces.append((reach, reason, frozenset()))
        waiting += others
    if waiting:
        return [(values, pieces[0][1], core - pieces[0][1])]
    return sorted(pieces, key=lambda piece: piece[0].span.example() if piece[0].span else 0)


def _forbidden_range(prover: Prover, values: Values, reason: Core) -> tuple[Values, list[Span]]:
    """The widest range around the example that the reason forbids, and the ranges left on either side."""
    span = values.span
    assert span is not None
    example = span.example()
    left = []
    for sign, beside in (
        (1, span._replace(low=Cut(example, True))),
        (-1, span._replace(high=Cut(example, False))),
    ):
        beside = beside.normalised()
        if not beside.empty and (end := prover.least(values._replace(span=beside), sign, reason)):
            cut = Cut(sign * (end.value or 0), end.attained == (sign < 0))
            left.append((beside._replace(low=cut) if sign > 0 else beside._replace(high=cut)).normalised())
            span = (span._replace(high=cut) if sign > 0 else span._replace(low=cut)).normalised()
    return values._replace(span=span, chosen=example), left


def _merged(pieces: list[Piece]) -> list[Piece]:
    """Merge adjacent ranges that have the same reason."""
    merged: list[Piece] = []
    for values, reason, also in pieces:
        before = merged[-1][0] if merged and merged[-1][1:] == (reason, also) else None
        if before and before.span and values.span and before.span.high == values.span.low:
            merged[-1] = joined((before, values))._replace(chosen=before.number()), reason, also
        else:
            merged.append((values, reason, also))
    return merged
