"""Adaptive Core Search: a complete solver that works on the hardest clauses first.

Bruni (2000), chapter 3. A clause is as hard as (visits + 10 failures) / length. The search takes a
core of hard clauses and ignores the rest. If the core is unsatisfiable, so is the formula; if it is
satisfied, it grows by the clauses that its solution does not satisfy; if it stays undecided, it
contracts to its hardest clauses. As the thesis's conclusion suggests, the search also learns a clause
from each failure, and discards learned clauses by the same measure of hardness.

>>> search([[1, 2], [3, 4], [-1], [-2]]).core
(0, 2, 3)
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.sat import tree as trees
from editcheck.solvers.sat.answer import Answer, Clauses
from editcheck.solvers.sat.formula import Formula, flatten, slices
from editcheck.solvers.sat.tree import BRANCHINGS, CLAUSES, FULL, PAUSED, REFUTED, SATISFIED, USED

Branching = Literal["core", "adaptive", "shortest"]
"""The variants in table 1 of the thesis: full ACS, adaptive branching alone, or shortest clause first."""

PREPROCESSING = 10
"""The number of branchings by the shortest-clause rule before the first core is chosen."""
CORE_SHARE = 0.5
"""The share of its clauses that a core keeps when it contracts (c in the thesis)."""
FIRST_PATIENCE = 500
"""The branchings allowed on one core at first, in addition to one for each variable (b in the thesis)."""
PATIENCE_GROWTH = 1.2
"""The factor by which that allowance grows at each contraction. Its growth makes the search complete."""
SMALLEST_CORE = 32
"""A core never contracts below this many clauses: choosing among so few costs more than it saves."""
LEARNED_CLAUSES_KEPT = 2000
"""The limit on learned clauses. It rises to the allowance of branchings when that is larger."""


def search(
    clauses: Clauses,
    *,
    start: Sequence[int] = (),
    budget: int | None = None,
    deadline: Deadline = NEVER,
    branching: Branching = "core",
) -> Answer:
    """Decide the clauses; "unknown" past `budget` branchings or the deadline.

    `start` gives the positions of the first core's clauses, in place of the preprocessing.
    The core of an "unsat" answer is unsatisfiable, but need not be minimal.
    """
    formula = flatten(clauses)
    empty = np.flatnonzero(formula.starts[1:] == formula.starts[:-1])
    if len(empty):
        return Answer("unsat", core=(int(empty[0]),))
    return _Search(formula, math.inf if budget is None else budget, deadline).run(start, branching)


class _Search:
    def __init__(self, formula: Formula, budget: float, deadline: Deadline) -> None:
        self.formula = formula
        self.budget = budget
        self.deadline = deadline
        self.tree = trees.new_tree(formula)
        self.core = np.ones(formula.size, np.bool_)

    @property
    def steps(self) -> int:
        return int(self.tree.counts[BRANCHINGS])

    def run(self, start: Sequence[int], branching: Branching) -> Answer:
        if branching == "core" and len(start):
            self.core[:] = False
            self.core[list(start)] = True
        elif branching == "core":
            outcome = self.explore(PREPROCESSING, shortest=True)
            if answer := self.answer(outcome):
                return answer
            self.core = self.hardest(self.core)
        patience = FIRST_PATIENCE + len(self.formula.names)
        while True:
            outcome = self.explore(patience, shortest=branching == "shortest")
            if answer := self.answer(outcome):
                return answer
            if outcome == PAUSED:
                patience = math.ceil(patience * PATIENCE_GROWTH)
                if branching == "core":
                    self.core = self.hardest(self.core)
            self.discard_learned_clauses(max(LEARNED_CLAUSES_KEPT, patience))

    def explore(self, branchings: int, shortest: bool) -> int:
        """Search the core from the start, for at most so many branchings: SATISFIED, REFUTED or PAUSED."""
        until = min(self.steps + branchings, self.budget)
        restart = True
        for steps in slices(self.deadline):
            pause = int(min(until, self.steps + steps))
            outcome = trees.explore(self.tree, self.core, restart, shortest, pause)
            while outcome == FULL:
                self.tree = trees.enlarged(self.tree)
                outcome = trees.explore(self.tree, self.core, False, shortest, pause)
            if outcome != PAUSED or pause == until:
                return outcome
            restart = False
        return PAUSED

    def answer(self, outcome: int) -> Answer | None:
        """The final answer, or None if the search must go on.

        If the core is satisfied but the formula is not, this also grows the core.
        """
        if outcome == REFUTED:
            core = np.flatnonzero(self.tree.agenda[USED])
            return Answer("unsat", core=tuple(core.tolist()), steps=self.steps)
        if outcome == SATISFIED and not self.grow():
            return Answer("sat", model=self.formula.model(self.tree.true[::2]), steps=self.steps)
        if outcome == PAUSED and (self.steps >= self.budget or self.deadline.passed):
            return Answer("unknown", steps=self.steps)
        return None

    def grow(self) -> bool:
        """Add clauses that the core's solution leaves unsatisfied (step k.3). False if there are none."""
        literals = self.formula.literals
        starts = self.formula.starts[:-1]
        true = self.tree.true
        unsatisfied = ~np.logical_or.reduceat(true[literals], starts)
        if not unsatisfied.any():
            return False
        falsified = np.logical_and.reduceat(true[literals ^ 1], starts)
        self.core |= falsified if falsified.any() else self.hardest(unsatisfied)
        return True

    def hardest(self, among: np.ndarray) -> np.ndarray:
        """Select the hardest `CORE_SHARE` of these clauses. Ties go to the shorter clause."""
        members = np.flatnonzero(among)
        starts = self.formula.starts
        order = np.lexsort((starts[members + 1] - starts[members], -self.tree.hardness[members]))
        chosen = np.zeros_like(among)
        chosen[members[order[: max(SMALLEST_CORE, int(CORE_SHARE * len(members)))]]] = True
        return chosen

    def discard_learned_clauses(self, limit: int) -> None:
        """If there are more learned clauses than `limit`, keep only the hardest and the very short ones.

        This renumbers the clauses, so the search must restart afterwards.
        """
        tree = self.tree
        first = self.formula.size
        last = tree.counts[CLAUSES]
        if last - first <= limit:
            return
        lengths = np.diff(tree.starts[first : last + 1])
        kept = lengths <= 2
        kept[np.argsort(-tree.hardness[first:last], kind="stable")[: limit // 2]] = True
        base = tree.starts[first]
        end = first + kept.sum()
        literals = tree.literals[base : tree.starts[last]][np.repeat(kept, lengths)]
        tree.literals[base : base + len(literals)] = literals
        tree.starts[first + 1 : end + 1] = base + np.cumsum(lengths[kept])
        tree.hardness[first:end] = tree.hardness[first:last][kept] / 2  # decay, so recent use counts more
        tree.counts[CLAUSES] = end
