"""Many small questions about one large satisfiable formula, each settled by a local repair.

A question forces some literals and may switch some clauses off. Starting from a model of the whole
formula, local search repairs the few clauses that this breaks, and the model is then restored. So the
cost of a question does not depend on the size of the formula. The repaired model is a witness that the
question is satisfiable. Failing to find one proves nothing.

>>> Witnesses([[1, 2], [-1, -2]], [1, -2]).find(Question([2]))
(-1, 2)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import NEVER, Deadline
from editcheck.base.kernels.jit import kernel
from editcheck.solvers.sat.answer import Clauses
from editcheck.solvers.sat.formula import concatenate, flatten, slices
from editcheck.solvers.sat.local import Memory, Schedule, descend, new_memory, walksat_choice
from editcheck.solvers.sat.search_state import (
    BROKEN_COUNT,
    FLIPS,
    VALUE,
    SearchState,
    flip,
    force,
    initial_state,
    restore,
    switch,
)

WALK_FLIPS = 1000
"""The flips that WalkSAT gets for one question. A local repair needs far fewer."""
WALK_NOISE = 0.3
"""Less noise than on a random formula, so that the search stays near the model."""
PENALTY_FLIPS = 2000
"""The flips that the penalty method gets for a question that WalkSAT has not settled."""
SCHEDULE = Schedule(tabu=3, stalls=2, raises=20)
"""The penalty method raises weights early here, because it has so few flips."""


class Question(NamedTuple):
    """Whether the formula can be satisfied with some literals true, and without some clauses."""

    literals: Sequence[int]  # forced true
    without: Sequence[int] = ()  # positions of the clauses that are switched off


class _Batch(NamedTuple):
    literals: np.ndarray
    literal_starts: np.ndarray
    without: np.ndarray
    without_starts: np.ndarray
    settled: np.ndarray
    witness: np.ndarray  # unless it is empty, receives the assignment reached for the last question


class Witnesses:
    """Answers questions from one model, which must satisfy the clauses. Variables that it omits are false."""

    def __init__(self, clauses: Clauses, model: Sequence[int], seed: int = 0) -> None:
        self._formula = flatten(clauses)
        self._state = initial_state(self._formula, np.isin(self._formula.names, model), seed)
        self._outside = {abs(literal): literal for literal in model}
        for name in self._formula.names.tolist():
            self._outside.pop(name, None)
        if self._state.counts[BROKEN_COUNT]:
            raise ValueError("the model does not satisfy the clauses")

    def settle(self, questions: Sequence[Question], deadline: Deadline = NEVER) -> np.ndarray:
        """For each question, whether a witness was found before the deadline."""
        return self._ask(questions, deadline, np.empty(0, np.int32))

    def find(self, question: Question) -> tuple[int, ...] | None:
        """A witness: a literal for each variable of the clauses, the model and the question."""
        values = np.empty(len(self._formula.names), np.int32)
        if not self._ask([question], NEVER, values)[0]:
            return None
        model = self._formula.model(values)
        asked = np.array(question.literals, np.int64)
        _, known = self._places(asked)
        free = asked[~known].tolist()
        outside = self._outside | {abs(literal): literal for literal in free}
        return tuple(sorted((*model, *outside.values()), key=abs)) if outside else model

    def _places(self, signed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The index of each literal's variable in the search state, and whether the formula has it."""
        first = np.searchsorted(self._formula.names, np.abs(signed))
        return first, np.searchsorted(self._formula.names, np.abs(signed), side="right") > first

    def _ask(self, questions: Sequence[Question], deadline: Deadline, witness: np.ndarray) -> np.ndarray:
        signed, starts = concatenate([question.literals for question in questions])
        without, without_starts = concatenate([question.without for question in questions])
        if len(without) and not 0 <= without.min() <= without.max() < self._formula.size:
            raise IndexError("a question switches off a clause that the formula does not have")
        variables, known = self._places(signed)
        literals = (2 * variables + (signed < 0))[known]
        literal_starts = np.concatenate(([0], np.cumsum(known)))[starts]
        batch = _Batch(
            literals, literal_starts, without, without_starts, np.zeros(len(questions), bool), witness
        )
        done = 0
        memory = new_memory(self._state, 0)
        for steps in slices(deadline):
            first = done
            done = min(done + steps, len(questions))
            _settle(self._state, batch, first, done, memory)
            if done == len(questions):
                break
        # A variable that no clause holds is free, unless the question asks for both its values.
        for number in np.unique(np.searchsorted(starts, np.flatnonzero(~known), side="right") - 1):
            asked = set(questions[number].literals)
            batch.settled[number] &= not any(-literal in asked for literal in asked)
        return batch.settled


@kernel
def _settle(state: SearchState, batch: _Batch, first: int, last: int, memory: Memory) -> None:
    """Try the questions from `first` to before `last`: with WalkSAT, and then with the penalty method."""
    counts = state.counts
    for number in range(first, last):
        without = range(batch.without_starts[number], batch.without_starts[number + 1])
        for entry in without:
            switch(state, batch.without[entry], False)
        possible = True
        for entry in range(batch.literal_starts[number], batch.literal_starts[number + 1]):
            possible = possible and force(state, batch.literals[entry])
        if possible:
            until = counts[FLIPS] + WALK_FLIPS
            while counts[BROKEN_COUNT] and counts[FLIPS] < until:
                flip(state, walksat_choice(state, WALK_NOISE))
            descend(state, counts[FLIPS] + PENALTY_FLIPS, SCHEDULE, False, memory)
            batch.settled[number] = counts[BROKEN_COUNT] == 0
            for variable in range(len(batch.witness)):
                batch.witness[variable] = state.variables[variable, VALUE]
        restore(state)
        for entry in without:
            switch(state, batch.without[entry], True)
