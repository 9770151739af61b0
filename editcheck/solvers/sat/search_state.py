"""The state that all local search strategies share, and the operations that update it.

The state holds a full assignment and two scores for each variable: the total weight of the clauses that
flipping it would satisfy (MAKE), and of those that it would break (BREAK). A flip updates the scores
incrementally, visiting only the clauses that contain the variable. The strategies differ only in which
variable they flip.

The subroutines are inlined: a real call would copy the whole tuple of arrays, and halve the search speed.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import kernel, subroutine, wide
from editcheck.solvers.sat.formula import Formula

NONE = -1  # in place of a variable or a clause
LONG_AGO = -(1 << 30)  # when a variable was last flipped, if it never was; no tabu lasts so long

# The entries of `SearchState.counts`.
BROKEN_COUNT = 0  # the length of the BROKEN list
FLIPS = 1  # the flips so far
FORCED_COUNT = 2  # the length of the FORCED_LITERALS list
PENALISED_COUNT = 3  # the length of the PENALISED list
MOVED_COUNT = 4  # the length of the MOVED_VARIABLES list
STALLS = 5  # the moves that gained nothing since weights last rose; in annealing, rejected flips in a row
RAISES = 6  # how often the weights have risen
TRAPS = 7  # the sum of TRAPPED over all clauses

# The columns of `SearchState.clauses`.
TRUE_COUNT = 0  # the number of true literals
TRUE_XOR = 1  # the exclusive or of their variables; if only one literal is true, that is its variable
WEIGHT = 2  # the clause's weight in the scores
PLACE = 3  # its position in the BROKEN list, while it is unsatisfied
OPEN = 4  # the number of its literals that are not forced false
TRAPPED = 5  # how often it was unsatisfied at a local minimum

# The columns of `SearchState.variables`.
VALUE = 0  # 1 if the variable is true
MAKE = 1  # the total weight of the clauses that flipping it would satisfy
BREAK = 2  # the total weight of those that flipping it would break
FORCED = 3  # 1 if the search must not flip it
MOVED = 4  # 0 until it is first flipped, and then 1 plus its original value

# The rows of `SearchState.lists`.
BROKEN = 0  # the unsatisfied clauses
PENALISED = 1  # the clauses with a weight above 1
FORCED_LITERALS = 2  # the literals that are fixed as true
MOVED_VARIABLES = 3  # the variables that have been flipped


class SearchState(NamedTuple):
    counts: np.ndarray  # counters, indexed by BROKEN_COUNT to TRAPS
    literals: np.ndarray
    starts: np.ndarray
    # The clauses that hold literal l are occurrences[first_occurrence[l] : first_occurrence[l + 1]].
    occurrences: np.ndarray
    first_occurrence: np.ndarray
    clauses: np.ndarray
    variables: np.ndarray  # has an extra last variable, which satisfies the clauses that are switched off
    flipped_at: np.ndarray  # by variable: the count of flips at its last flip
    lists: np.ndarray
    rng: np.ndarray  # the state of the random generator


def initial_state(formula: Formula, values: np.ndarray, seed: int) -> SearchState:
    """Build the state for a formula, starting from this assignment."""
    size = formula.size
    count = len(formula.names)
    order = np.argsort(formula.literals, kind="stable")
    state = SearchState(
        counts=np.zeros(TRAPS + 1, np.int64),
        literals=formula.literals,
        starts=formula.starts,
        occurrences=formula.owners[order].astype(np.uint32),
        first_occurrence=np.searchsorted(formula.literals[order], np.arange(2 * count + 1)),
        clauses=np.zeros((size, TRAPPED + 1), np.int32),
        variables=np.zeros((count + 1, MOVED + 1), np.int32),
        flipped_at=np.full(count, LONG_AGO, np.int64),
        lists=np.zeros((MOVED_VARIABLES + 1, max(size, count)), np.int32),
        rng=np.random.SeedSequence(seed).generate_state(1, np.uint64),
    )
    state.variables[:count, VALUE] = values
    _score(state, formula)
    return state


def _score(state: SearchState, formula: Formula) -> None:
    """Compute from scratch the counts and scores that `flip` maintains. Tautologies are switched off."""
    clauses = state.clauses
    spare = len(formula.names)
    variables = formula.literals >> 1
    true = state.variables[variables, VALUE] != formula.literals & 1
    off = np.unique(formula.tautologies)
    clauses[:, WEIGHT] = 1
    clauses[:, OPEN] = np.diff(formula.starts)
    clauses[:, TRUE_COUNT] = np.bincount(formula.owners[true], minlength=formula.size)
    np.bitwise_xor.at(clauses[:, TRUE_XOR], formula.owners[true], variables[true])
    clauses[off, TRUE_COUNT] += 1
    clauses[off, TRUE_XOR] ^= spare
    broken = clauses[:, TRUE_COUNT] == 0
    count = broken.sum()
    state.counts[BROKEN_COUNT] = count
    state.lists[BROKEN, :count] = np.flatnonzero(broken)
    clauses[broken, PLACE] = np.arange(count)
    state.variables[:, MAKE] = np.bincount(variables[broken[formula.owners]], minlength=spare + 1)
    state.variables[:, BREAK] = np.bincount(
        clauses[clauses[:, TRUE_COUNT] == 1, TRUE_XOR], minlength=spare + 1
    )


@subroutine(inline=True)
def random_below(state: SearchState, limit: int) -> int:
    """A random integer from 0 to `limit - 1`, from the high bits of Knuth's linear congruential generator."""
    state.rng[0] = state.rng[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (wide(state.rng[0] >> np.uint64(33)) * limit) >> 31


@subroutine(inline=True)
def chance(state: SearchState, probability: float) -> bool:
    """True with this probability."""
    return random_below(state, wide(1 << 30)) < probability * (1 << 30)


@subroutine(inline=True)
def _add_make(state: SearchState, clause: int, amount: int) -> None:
    for entry in range(state.starts[clause], state.starts[clause + 1]):
        state.variables[state.literals[entry] >> 1, MAKE] += amount


@subroutine(inline=True)
def _add_true_literal(state: SearchState, clause: int, variable: int) -> None:
    """Update the scores after the variable's literal in this clause has become true."""
    clauses = state.clauses
    weight = wide(state.clauses[clause, WEIGHT])
    if clauses[clause, TRUE_COUNT] == 0:
        state.counts[BROKEN_COUNT] -= 1
        last = state.lists[BROKEN, state.counts[BROKEN_COUNT]]
        state.lists[BROKEN, clauses[clause, PLACE]] = last
        clauses[last, PLACE] = clauses[clause, PLACE]
        state.variables[variable, BREAK] += weight
        _add_make(state, clause, -weight)
    elif clauses[clause, TRUE_COUNT] == 1:
        state.variables[clauses[clause, TRUE_XOR], BREAK] -= weight
    clauses[clause, TRUE_COUNT] += 1
    clauses[clause, TRUE_XOR] ^= variable


@subroutine(inline=True)
def _remove_true_literal(state: SearchState, clause: int, variable: int) -> None:
    """Update the scores after the variable's literal in this clause has become false."""
    clauses = state.clauses
    weight = wide(state.clauses[clause, WEIGHT])
    clauses[clause, TRUE_COUNT] -= 1
    clauses[clause, TRUE_XOR] ^= variable
    if clauses[clause, TRUE_COUNT] == 0:
        place = state.counts[BROKEN_COUNT]
        clauses[clause, PLACE] = place
        state.lists[BROKEN, place] = clause
        state.counts[BROKEN_COUNT] += 1
        state.variables[variable, BREAK] -= weight
        _add_make(state, clause, weight)
    elif clauses[clause, TRUE_COUNT] == 1:
        state.variables[clauses[clause, TRUE_XOR], BREAK] += weight


@subroutine(inline=True)
def flip(state: SearchState, variable: int) -> None:
    """Give the variable its other value, and update the scores."""
    variables = state.variables
    counts = state.counts
    if not variables[variable, MOVED]:
        variables[variable, MOVED] = 1 + variables[variable, VALUE]  # remembers the first value
        state.lists[MOVED_VARIABLES, counts[MOVED_COUNT]] = variable
        counts[MOVED_COUNT] += 1
    true = 2 * variable + variables[variable, VALUE]
    variables[variable, VALUE] ^= 1
    counts[FLIPS] += 1
    state.flipped_at[variable] = counts[FLIPS]
    for entry in range(state.first_occurrence[true], state.first_occurrence[true + 1]):
        _add_true_literal(state, wide(state.occurrences[entry]), variable)
    for entry in range(state.first_occurrence[true ^ 1], state.first_occurrence[(true ^ 1) + 1]):
        _remove_true_literal(state, wide(state.occurrences[entry]), variable)


@subroutine(inline=True)
def reweigh(state: SearchState, clause: int, amount: int) -> None:
    """Add to a clause's weight. If that returns it to 1, the caller must remove it from PENALISED."""
    clauses = state.clauses
    if clauses[clause, WEIGHT] == 1:
        state.lists[PENALISED, state.counts[PENALISED_COUNT]] = clause
        state.counts[PENALISED_COUNT] += 1
    clauses[clause, WEIGHT] += amount
    if clauses[clause, TRUE_COUNT] == 0:
        _add_make(state, clause, amount)
    elif clauses[clause, TRUE_COUNT] == 1:
        state.variables[clauses[clause, TRUE_XOR], BREAK] += amount


@subroutine(inline=True)
def lower_weights(state: SearchState, amount: int) -> None:
    """Subtract this amount from every clause's weight, but not below 1."""
    kept = 0
    for place in range(state.counts[PENALISED_COUNT]):
        clause = wide(state.lists[PENALISED, place])
        reweigh(state, clause, -min(amount, state.clauses[clause, WEIGHT] - 1))
        if state.clauses[clause, WEIGHT] > 1:
            state.lists[PENALISED, kept] = clause
            kept += 1
    state.counts[PENALISED_COUNT] = kept


@subroutine(inline=True)
def switch(state: SearchState, clause: int, on: bool) -> None:
    """Switch a clause off, or on again. While it is off, the extra variable satisfies it."""
    spare = len(state.variables) - 1
    if on:
        _remove_true_literal(state, clause, spare)
    else:
        _add_true_literal(state, clause, spare)
    state.clauses[clause, OPEN] += -2 if on else 2


@subroutine(inline=True)
def _force_one(state: SearchState, literal: int) -> None:
    state.variables[literal >> 1, FORCED] = 1
    state.lists[FORCED_LITERALS, state.counts[FORCED_COUNT]] = literal
    state.counts[FORCED_COUNT] += 1
    if state.variables[literal >> 1, VALUE] == literal & 1:
        flip(state, literal >> 1)


@subroutine(inline=True)
def force(state: SearchState, literal: int) -> bool:
    """Fix a literal as true, and apply unit propagation. Returns False on a contradiction."""
    if state.variables[literal >> 1, FORCED]:
        return state.variables[literal >> 1, VALUE] != literal & 1
    done = state.counts[FORCED_COUNT]
    possible = True
    _force_one(state, literal)
    while done < state.counts[FORCED_COUNT]:
        false = state.lists[FORCED_LITERALS, done] ^ 1
        done += 1
        for occurrence in range(state.first_occurrence[false], state.first_occurrence[false + 1]):
            clause = state.occurrences[occurrence]
            state.clauses[clause, OPEN] -= 1
            possible &= state.clauses[clause, OPEN] > 0
            if possible and state.clauses[clause, OPEN] == 1:
                for entry in range(state.starts[clause], state.starts[clause + 1]):
                    if not state.variables[state.literals[entry] >> 1, FORCED]:
                        _force_one(state, wide(state.literals[entry]))
    return possible


@subroutine(inline=True)
def restore(state: SearchState) -> None:
    """Undo all forced literals, weights and flips, in time proportional to what they changed."""
    counts = state.counts
    variables = state.variables
    for place in range(counts[FORCED_COUNT]):
        false = state.lists[FORCED_LITERALS, place] ^ 1
        variables[false >> 1, FORCED] = 0
        for occurrence in range(state.first_occurrence[false], state.first_occurrence[false + 1]):
            state.clauses[state.occurrences[occurrence], OPEN] += 1
    lower_weights(state, wide(1 << 30))
    for place in range(counts[MOVED_COUNT]):
        variable = wide(state.lists[MOVED_VARIABLES, place])
        if variables[variable, MOVED] != 1 + variables[variable, VALUE]:
            flip(state, variable)
        variables[variable, MOVED] = 0
        state.flipped_at[variable] = LONG_AGO
    counts[FORCED_COUNT] = 0
    counts[MOVED_COUNT] = 0
    counts[STALLS] = 0
    counts[RAISES] = 0


@kernel
def force_units(state: SearchState) -> bool:
    """Force the literals of the unit clauses. Returns False if that shows the formula to be unsatisfiable."""
    for clause in range(len(state.clauses)):
        start = state.starts[clause]
        end = state.starts[clause + 1]
        if start == end or (end - start == 1 and not force(state, wide(state.literals[start]))):
            return False
    return True
