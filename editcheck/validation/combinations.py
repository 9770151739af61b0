"""Higher levels of partial inconsistency: values of several fields that cannot occur together.

A combination is reported when each of its proper subsets can occur and no single rule forbids it. Each
passing record that is found proves all the combinations in it possible, so few need a solver call.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product

from editcheck.base.errors import EditcheckError
from editcheck.rules.model import reads
from editcheck.solvers.logic.oracle import Core
from editcheck.validation.claims import Values
from editcheck.validation.prover import Counterexample, Query
from editcheck.validation.results import Combination
from editcheck.validation.values import Class, Proofs, joined

MAX_COMBINATIONS = 20_000_000
"""A level with more combinations than this is refused, because each one is looked at in turn."""
BATCH = 100_000
"""The number of combinations given to local search at a time."""

Together = tuple[Values, ...]
"""A combination: one set of values for each of several fields."""


def check_level(query: Query, classes: Mapping[str, Sequence[Class]], level: int) -> None:
    """Refuse a level that has too many combinations, before any long work starts."""
    counts = {name: len(classes[name]) for name in classes}
    total = sum(_count(query, counts, k) for k in range(2, level + 1))
    if total > MAX_COMBINATIONS:
        raise EditcheckError(
            f"level {level} means {total:,} combinations of values, and at most {MAX_COMBINATIONS:,} are "
            "tried. Choose a lower --level, or ask about one combination with --given."
        )


def impossible_together(
    query: Query, classes: Mapping[str, Sequence[Class]], proofs: Proofs, level: int
) -> list[Combination]:
    """Find the impossible combinations of the values of 2 to `level` fields."""
    possible = {
        name: [joined(cells) for cells in classes[name] if any(proofs.get(cell) is None for cell in cells)]
        for name in classes
    }
    search = _Search(query, possible)
    found = list[Combination]()
    for k in range(2, min(level, len(possible)) + 1):
        with query.asking(f"which combinations of {k} values can occur"):
            for findings in search.level(k):
                for together, reason in _merged(findings):
                    if query.stopped:
                        return found
                    texts = {values.field: values.text() for values in together}
                    named = " and ".join(f"{name} {text}" for name, text in texts.items())
                    every = query.every_size(f"whether {named} can occur", together, reason)
                    if every is not None:
                        example = {values.field: values.example() for values in together}
                        finding = Combination(texts, example, query.prover.names(reason), every)
                        found.append(query.found(finding))
    return found


def _connected(query: Query, names: Sequence[str]) -> list[list[str]]:
    """Group the fields by connected component, since only connected fields can exclude each other.

    In a household all fields are one group, because the household's size links them.
    """
    compiled = query.prover.by_size[-1]
    groups = defaultdict(list)
    for name in names:
        groups[0 if compiled.rules.group else compiled.component[compiled.index[name]]].append(name)
    return list(groups.values())


def _count(query: Query, counts: Mapping[str, int], k: int) -> int:
    """The number of combinations of k connected fields, given each field's number of classes."""
    total = 0
    for names in _connected(query, [name for name in counts if counts[name] > 1]):
        ways = [1] + [0] * k
        for name in names:
            ways = [1] + [ways[j] + ways[j - 1] * counts[name] for j in range(1, k + 1)]
        total += ways[k]
    return total


class _Search:
    """The search for impossible combinations, with what it has learned at the lower levels."""

    def __init__(self, query: Query, possible: Mapping[str, list[Values]]) -> None:
        self.query = query
        self.prover = query.prover
        self.possible = {name: choices for name, choices in possible.items() if len(choices) > 1}
        # For each value, a bit set of the passing records found so far that have it.
        self.holders: dict[Values, int] = defaultdict(int)
        self.records = 0
        self.excluded: set[Together] = set()

    def level(self, k: int) -> Iterator[list[tuple[Together, Core]]]:
        """For each set of k fields, yield its impossible combinations, each with its reason."""
        total = _count(self.query, {name: len(choices) for name, choices in self.possible.items()}, k)
        done = 0
        for batch in self._batches(k):
            asked = [together for candidates in batch for together in candidates]
            witnessed = iter(self.prover.witnessed([(together, None) for together in asked]))
            for candidates in batch:
                unsettled = [together for together in candidates if not next(witnessed)]
                yield [finding for finding in map(self._finding, unsettled) if finding]
                done += math.prod(len(self.possible[values.field]) for values in candidates[0])
                self.query.progress(f"Level {k}", done, total)
        self.query.progress(f"Level {k}", total, total)

    def _batches(self, k: int) -> Iterator[list[list[Together]]]:
        batch = []
        size = 0
        for names in _connected(self.query, list(self.possible)):
            for fields in combinations(names, k):
                self.prover.settings.deadline.check()
                choices = [self.possible[name] for name in fields]
                if candidates := list(filter(self._is_open, product(*choices))):
                    batch.append(candidates)
                    size += len(candidates)
                if size >= BATCH:
                    yield batch
                    batch = []
                    size = 0
        yield batch

    def _is_open(self, together: Together) -> bool:
        """Whether no known record has this combination, and no subset of it is known to be impossible."""
        holders = -1
        for values in together:
            holders &= self.holders[values]
        smaller = (part for k in range(2, len(together)) for part in combinations(together, k))
        return not holders and self.excluded.isdisjoint(smaller)

    def _finding(self, together: Together) -> tuple[Together, Core] | None:
        if not self._is_open(together):
            return None
        found = self.prover.refute(together)
        if isinstance(found, Counterexample):
            self._note(found)
            return None
        self.excluded.add(together)
        reason = self.prover.shrink(found, together)
        return None if len(reason) == 1 or self._one_rule_forbids(together) else (together, reason)

    def _one_rule_forbids(self, together: Together) -> bool:
        compiled = self.prover.by_size[-1]
        rules = self.prover.rules.rules
        fields = {values.field for values in together}
        readers = compiled.readers[compiled.index[together[0].field]]
        return any(
            fields <= set(reads(rules[n].condition)) and self.prover.follows(together, [n]) for n in readers
        )

    def _note(self, counterexample: Counterexample) -> None:
        """Remember which values a passing record has."""
        example = counterexample.example()
        row = example[0] if isinstance(example, tuple) else example
        self.records += 1
        for name, choices in self.possible.items():
            held = next(values for values in choices if values.holds(row[name]))
            self.holders[held] |= 1 << self.records


def _merged(found: list[tuple[Together, Core]]) -> list[tuple[Together, Core]]:
    """Merge combinations that have the same reason and differ in only one field."""
    for i in reversed(range(len(found[0][0]) if found else 0)):
        rows: dict[tuple[Together, Together, Core], list[Values]] = defaultdict(list)
        for together, reason in found:
            row = rows[together[:i], together[i + 1 :], reason]
            values = together[i]
            if row and row[-1].categories and values.categories:
                row[-1] = values._replace(categories=row[-1].categories + values.categories)
            elif (
                row
                and row[-1].span
                and values.span
                and row[-1].span.high == values.span.low
                and not (row[-1].code or values.code)
            ):
                row[-1] = joined((row[-1], values))
            else:
                row.append(values)
        found = [((*left, one, *right), reason) for (left, right, reason), row in rows.items() for one in row]
    return found
