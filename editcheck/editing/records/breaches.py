"""How many records each rule bears on, and how many of those break it.

A rule that most of them break is *suspect*: it is more likely to be wrong than they all are, and editing by
it would overwrite true answers.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from editcheck.editing.records.batches import Batch
from editcheck.editing.records.evaluator import FALSE, TRUE, UNKNOWN, Evaluator
from editcheck.rules import model as m

FEWEST_BROKEN = 5
"""Fewer records may all be wrong by chance, so they cast no doubt on a rule."""


class Breach(NamedTuple):
    """The records that break a rule, and all those that it bears on."""

    broken: int
    applicable: int


@dataclass(frozen=True)
class Breaches:
    """Counts of records by the rule's name. Those of several batches are added with `+`."""

    broken: Counter[str] = field(default_factory=Counter)
    applicable: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Breaches") -> "Breaches":
        return Breaches(self.broken + other.broken, self.applicable + other.applicable)

    def suspects(self) -> Mapping[str, Breach]:
        """The rules that most of the records that they bear on break, the most broken first."""
        names = sorted(self.broken, key=lambda name: (-self.broken[name], name))
        found = {name: Breach(self.broken[name], self.applicable[name]) for name in names}
        return {
            name: breach
            for name, breach in found.items()
            if breach.broken >= FEWEST_BROKEN and 2 * breach.broken > breach.applicable
        }


def count_breaches(batch: Batch, evaluator: Evaluator) -> tuple[Breaches, np.ndarray]:
    """The counts for a batch, and by record whether it breaks any rule."""
    # A rule for each member of a household has several copies, and the household counts once.
    copies: dict[str, list[m.Rule]] = {}
    for rule in batch.wide.rules.rules:
        copies.setdefault(batch.wide.statements[rule.name].name, []).append(rule)
    breaches = Breaches()
    breaks_any = np.zeros(len(batch), bool)
    for name, rules in copies.items():
        broken = np.zeros(len(batch), bool)
        applicable = np.zeros(len(batch), bool)
        for rule in rules:
            truth = evaluator.truth_values(rule.requirement)
            broken |= truth == FALSE
            applicable |= (truth != UNKNOWN) & _bears_on(rule.requirement, evaluator)
        breaches.broken[name] = int(np.count_nonzero(broken))
        breaches.applicable[name] = int(np.count_nonzero(applicable | broken))
        breaks_any |= broken
    return breaches, breaks_any


def _bears_on(requirement: m.Condition, evaluator: Evaluator) -> np.ndarray | bool:
    """By record: the requirement asks something of it. Forms that are not told apart ask it of all."""
    if isinstance(requirement, m.If) and requirement.otherwise is None:
        return evaluator.holds(requirement.premise) & _bears_on(requirement.consequence, evaluator)
    if isinstance(requirement, m.Or):
        return _nearly_broken(requirement.parts, TRUE, evaluator)
    if isinstance(requirement, m.Not) and isinstance(requirement.part, m.And):
        return _nearly_broken(requirement.part.parts, FALSE, evaluator)
    if isinstance(requirement, m.Compare):
        return _has_amounts(requirement, evaluator)
    return True


def _nearly_broken(parts: tuple[m.Condition, ...], saving: np.int8, evaluator: Evaluator) -> np.ndarray:
    """For a rule without an `if`, which any one part saves by having this truth value: at most one does.

    A part that only excuses a blank is taken for the rule's premise.
    """
    saved_by = np.zeros(evaluator.count, np.int32)
    excused = np.zeros(evaluator.count, bool)
    for part in parts:
        saves = evaluator.truth_values(part) == saving
        saved_by += saves
        if saving == TRUE and isinstance(part, m.IsBlank):
            excused |= saves
        if saving == FALSE and isinstance(part, m.Not) and isinstance(part.part, m.IsBlank):
            excused |= saves
    return (saved_by <= 1) & ~excused


def _has_amounts(comparison: m.Compare, evaluator: Evaluator) -> np.ndarray | bool:
    """By record: not all of the several amounts that it compares are 0 or blank, which says nothing."""
    columns = [evaluator.columns[name] for name in m.reads(comparison)]
    if len(columns) < 2 or not all(column.field.is_amount for column in columns):
        return True
    return np.any([(column.values != 0) & ~column.blank for column in columns], axis=0)
