"""The clause-based branching tree of Bruni (2000, sections 3.2 and 3.3), as a kernel.

A branching makes one literal of the hardest unsatisfied clause true, and unit propagation follows. From a
conflict the search learns a clause (first UIP), and backjumps to the latest branching that contributed to
it. The module `acs` decides which clauses the tree works on.

The subroutines are inlined: a real call would copy the whole tuple of arrays, and halve the search speed.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import kernel, subroutine, wide
from editcheck.solvers.sat.formula import Formula

FAILURE_PENALTY = 10.0
"""What a conflict adds to a clause's score, where a visit adds 1 (p in the thesis)."""

NONE = -1  # in place of a clause, a literal, a watch or a level

# The outcomes of `explore`.
PAUSED = 0  # it has made as many branchings as it may
SATISFIED = 1  # all clauses of the core hold
REFUTED = 2  # the core is unsatisfiable
FULL = 3  # there is no room for another learned clause

# The entries of `Tree.counts`.
ORIGINALS = 0  # the number of the formula's clauses
CLAUSES = 1  # the number of all clauses, with the learned ones
ASSIGNED = 2  # the length of the TRAIL
PROPAGATED = 3  # how much of the TRAIL unit propagation has seen
DEPTH = 4  # the current decision level
QUEUED = 5  # the length of the HEAP
BRANCHINGS = 6  # the branchings so far

# The rows of `Tree.path`.
LEVEL = 0  # by variable: its decision level
REASON = 1  # by variable: the clause that implied it
TRAIL = 2  # the true literals, in the order of assignment
LEVEL_START = 3  # by level: where it starts on the TRAIL
SHELF = 4  # by level: the head of the linked list of the clauses that it satisfies
SEEN = 5  # by variable: whether conflict analysis has met it
SAVED_PHASE = 6  # by variable: the literal that it last had

# The rows of `Tree.agenda`.
HEAP = 0  # clauses of the core, as a max-heap by hardness
PLACE = 1  # by clause: its position in the HEAP
NEXT_SHELVED = 2  # by clause: the next one in its SHELF list
USED = 3  # by clause: whether some learned clause was derived from it


class Tree(NamedTuple):
    counts: np.ndarray
    # The formula's clauses, then the learned clauses, then free space.
    literals: np.ndarray
    starts: np.ndarray
    hardness: np.ndarray  # (visits + p failures) / length
    # Unit propagation watches the first two literals of clause c, as watches 2c and 2c + 1.
    first_watch: np.ndarray  # by literal
    next_watch: np.ndarray
    true: np.ndarray  # by literal; both literals of an unassigned variable are False here
    path: np.ndarray  # the partial assignment, and how it came about
    # Each clause of the core is either in the HEAP, or on the SHELF list of the level that satisfies it.
    # It returns to the heap when that level is undone.
    agenda: np.ndarray


def new_tree(formula: Formula) -> Tree:
    """A tree for the formula, with nothing assigned or learned yet."""
    size = formula.size
    variables = len(formula.names)
    counts = np.zeros(BRANCHINGS + 1, np.int64)
    counts[ORIGINALS] = size
    counts[CLAUSES] = size
    tree = Tree(
        counts,
        formula.literals,
        formula.starts,
        hardness=np.zeros(size),
        first_watch=np.empty(2 * variables, np.int32),
        next_watch=np.empty(2 * size, np.int32),
        true=np.zeros(2 * variables, np.bool_),
        path=np.zeros((SAVED_PHASE + 1, variables + 2), np.int32),
        agenda=np.zeros((USED + 1, size), np.int32),
    )
    tree.path[SAVED_PHASE] = NONE
    return enlarged(tree)


def enlarged(tree: Tree) -> Tree:
    """The same tree with twice the room for clauses."""

    def doubled(array: np.ndarray) -> np.ndarray:
        return np.concatenate((array, np.zeros(len(array) + 16, array.dtype)))

    grown = ("literals", "starts", "hardness", "next_watch")
    return tree._replace(**{name: doubled(getattr(tree, name)) for name in grown})


@subroutine(inline=True)
def _sift_up(tree: Tree, clause: int, place: int) -> None:
    """Put a clause into the heap at this position, and move it up past the clauses that are less hard."""
    agenda = tree.agenda
    hardness = tree.hardness
    while place > 0 and hardness[agenda[HEAP, (place - 1) >> 1]] < hardness[clause]:
        parent = agenda[HEAP, (place - 1) >> 1]
        agenda[HEAP, place] = parent
        agenda[PLACE, parent] = place
        place = (place - 1) >> 1
    agenda[HEAP, place] = clause
    agenda[PLACE, clause] = place


@subroutine(inline=True)
def _queue(tree: Tree, clause: int) -> None:
    tree.counts[QUEUED] += 1
    _sift_up(tree, clause, tree.counts[QUEUED] - 1)


@subroutine(inline=True)
def _shelve_hardest(tree: Tree, level: int) -> None:
    """Move the top clause of the heap to the list of the level that satisfies it."""
    agenda = tree.agenda
    hardness = tree.hardness
    clause = agenda[HEAP, 0]
    tree.counts[QUEUED] -= 1
    size = tree.counts[QUEUED]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and hardness[agenda[HEAP, child + 1]] > hardness[agenda[HEAP, child]]:
            child += 1
        agenda[HEAP, place] = agenda[HEAP, child]
        agenda[PLACE, agenda[HEAP, place]] = place
        place = child
    _sift_up(tree, wide(agenda[HEAP, size]), place)
    agenda[PLACE, clause] = NONE
    agenda[NEXT_SHELVED, clause] = tree.path[SHELF, level]
    tree.path[SHELF, level] = clause


@subroutine(inline=True)
def _add_hardness(tree: Tree, clause: int, amount: float) -> None:
    tree.hardness[clause] += amount / (tree.starts[clause + 1] - tree.starts[clause])
    if clause < tree.counts[ORIGINALS] and tree.agenda[PLACE, clause] != NONE:
        _sift_up(tree, clause, wide(tree.agenda[PLACE, clause]))


@subroutine(inline=True)
def _assign(tree: Tree, literal: int, reason: int) -> None:
    path = tree.path
    variable = literal >> 1
    tree.true[literal] = True
    path[LEVEL, variable] = tree.counts[DEPTH]
    path[REASON, variable] = reason
    path[SAVED_PHASE, variable] = literal
    path[TRAIL, tree.counts[ASSIGNED]] = literal
    tree.counts[ASSIGNED] += 1


@subroutine(inline=True)
def _watch(tree: Tree, clause: int) -> None:
    for side in range(2):
        literal = tree.literals[tree.starts[clause] + side]
        tree.next_watch[2 * clause + side] = tree.first_watch[literal]
        tree.first_watch[literal] = 2 * clause + side


@subroutine(inline=True)
def _propagate(tree: Tree) -> int:
    """Unit propagation with two watched literals. Returns a clause whose literals are all false, or NONE."""
    literals = tree.literals
    true = tree.true
    counts = tree.counts
    while counts[PROPAGATED] < counts[ASSIGNED]:
        false = tree.path[TRAIL, counts[PROPAGATED]] ^ 1
        counts[PROPAGATED] += 1
        previous = NONE
        following = tree.first_watch[false]
        while following != NONE:
            watch = following
            following = tree.next_watch[following]
            clause = watch >> 1
            start = tree.starts[clause]
            end = tree.starts[clause + 1]
            other = literals[start + (~watch & 1)]
            spare = end if true[other] else start + 2
            while spare < end and true[literals[spare] ^ 1]:
                spare += 1
            if spare < end:  # move the watch to a literal that is not false
                new = literals[spare]
                literals[start + (watch & 1)] = new
                literals[spare] = false
                if previous == NONE:
                    tree.first_watch[false] = following
                else:
                    tree.next_watch[previous] = following
                tree.next_watch[watch] = tree.first_watch[new]
                tree.first_watch[new] = watch
                continue
            previous = watch
            if true[other ^ 1]:
                return clause
            if not true[other]:
                _assign(tree, wide(other), clause)
    return NONE


@subroutine(inline=True)
def _backjump(tree: Tree, level: int) -> None:
    """Undo all assignments above this level, and return the clauses that they satisfied to the heap."""
    path = tree.path
    counts = tree.counts
    kept = path[LEVEL_START, level + 1]
    for position in range(kept, counts[ASSIGNED]):
        tree.true[path[TRAIL, position]] = False
    for undone in range(level + 1, counts[DEPTH] + 1):
        while path[SHELF, undone] != NONE:
            clause = wide(path[SHELF, undone])
            path[SHELF, undone] = tree.agenda[NEXT_SHELVED, clause]
            _queue(tree, clause)
    counts[ASSIGNED] = kept
    counts[PROPAGATED] = kept
    counts[DEPTH] = level


@subroutine(inline=True)
def _learn_clause(tree: Tree, conflict: int) -> None:
    """Learn a clause from a conflict, backjump, and assert the clause's first literal.

    The conflicting clause is resolved with reasons until one literal of the current level is left (the
    first unique implication point).
    """
    literals = tree.literals
    path = tree.path
    counts = tree.counts
    learned = counts[CLAUSES]
    start = tree.starts[learned]
    end = start + 1
    position = counts[ASSIGNED]
    unresolved = 0
    clause = conflict
    pivot = NONE
    while True:
        _add_hardness(tree, clause, FAILURE_PENALTY)
        if clause < counts[ORIGINALS]:
            tree.agenda[USED, clause] = 1
        for entry in range(tree.starts[clause], tree.starts[clause + 1]):
            variable = literals[entry] >> 1
            if variable != pivot and not path[SEEN, variable]:
                path[SEEN, variable] = 1  # level 0 keeps this mark, for `_mark_level_zero_reasons`
                if path[LEVEL, variable] == counts[DEPTH]:
                    unresolved += 1
                elif path[LEVEL, variable] > 0:
                    literals[end] = literals[entry]
                    end += 1
        position -= 1
        while not path[SEEN, path[TRAIL, position] >> 1]:
            position -= 1
        pivot = path[TRAIL, position] >> 1
        path[SEEN, pivot] = 0
        unresolved -= 1
        if unresolved == 0:
            break
        clause = wide(path[REASON, pivot])
    literals[start] = path[TRAIL, position] ^ 1
    level = wide(0)
    for entry in range(start + 1, end):  # the second watch goes on the latest of the other literals
        path[SEEN, literals[entry] >> 1] = 0
        if path[LEVEL, literals[entry] >> 1] > level:
            level = path[LEVEL, literals[entry] >> 1]
            literals[start + 1], literals[entry] = literals[entry], literals[start + 1]
    counts[CLAUSES] += 1
    tree.starts[learned + 1] = end
    tree.hardness[learned] = FAILURE_PENALTY / (end - start)
    _backjump(tree, level)
    if end - start > 1:
        _watch(tree, learned)
    _assign(tree, wide(literals[start]), learned)


@subroutine(inline=True)
def _mark_used(tree: Tree, clause: int) -> None:
    if clause < tree.counts[ORIGINALS]:
        tree.agenda[USED, clause] = 1
    for entry in range(tree.starts[clause], tree.starts[clause + 1]):
        tree.path[SEEN, tree.literals[entry] >> 1] = 1


@subroutine(inline=True)
def _mark_level_zero_reasons(tree: Tree) -> None:
    """Mark as USED the clauses that implied the level-0 literals left out of learned clauses."""
    for position in range(tree.counts[ASSIGNED] - 1, -1, -1):
        variable = tree.path[TRAIL, position] >> 1
        if tree.path[SEEN, variable]:
            _mark_used(tree, wide(tree.path[REASON, variable]))
            tree.path[SEEN, variable] = 0


@subroutine(inline=True)
def _next_clause(tree: Tree, shortest: bool) -> int:
    """The clause to branch on, or NONE if the core is satisfied.

    That is the hardest unsatisfied clause or, with `shortest`, the one with the fewest unassigned literals.
    """
    best = NONE
    fewest = len(tree.true)
    place = 0
    while place < tree.counts[QUEUED]:
        clause = wide(tree.agenda[HEAP, place])
        free = 0
        level = NONE
        for entry in range(tree.starts[clause], tree.starts[clause + 1]):
            if tree.true[tree.literals[entry]]:
                level = wide(tree.path[LEVEL, tree.literals[entry] >> 1])
                break
            free += not tree.true[tree.literals[entry] ^ 1]
        if level != NONE and place == 0:
            _shelve_hardest(tree, level)
            continue
        if level == NONE and (best == NONE or free < fewest):
            best = clause
            fewest = free
            if not shortest or free == 2:
                break
        place += 1
    return best


@subroutine(inline=True)
def _branch(tree: Tree, clause: int) -> None:
    """Satisfy a clause with an unassigned literal: one that matches its saved phase, or else the first."""
    chosen = wide(NONE)
    for entry in range(tree.starts[clause], tree.starts[clause + 1]):
        literal = wide(tree.literals[entry])
        if not tree.true[literal ^ 1] and (chosen == NONE or tree.path[SAVED_PHASE, literal >> 1] == literal):
            chosen = literal
    counts = tree.counts
    counts[BRANCHINGS] += 1
    counts[DEPTH] += 1
    tree.path[LEVEL_START, counts[DEPTH]] = counts[ASSIGNED]
    tree.path[SHELF, counts[DEPTH]] = NONE
    _add_hardness(tree, clause, 1.0)
    _assign(tree, chosen, wide(NONE))


@subroutine(inline=True)
def _rebuild(tree: Tree, core: np.ndarray) -> int:
    """Restart with this core and the learned clauses. Returns a unit clause that is false, or NONE."""
    counts = tree.counts
    for literal in range(len(tree.true)):
        tree.true[literal] = False
        tree.first_watch[literal] = NONE
    counts[ASSIGNED] = 0
    counts[PROPAGATED] = 0
    counts[DEPTH] = 0
    counts[QUEUED] = 0
    for clause in range(counts[CLAUSES]):
        if clause < len(core):
            tree.agenda[PLACE, clause] = NONE
            if not core[clause]:
                continue
            _queue(tree, clause)
        first = wide(tree.literals[tree.starts[clause]])
        if tree.starts[clause + 1] - tree.starts[clause] > 1:
            _watch(tree, clause)
        elif tree.true[first ^ 1]:
            return clause
        elif not tree.true[first]:
            _assign(tree, first, clause)
    return NONE


@kernel
def explore(tree: Tree, core: np.ndarray, restart: bool, shortest: bool, until: int) -> int:
    """Search the core until it is decided, the branchings reach `until`, or the arrays are FULL.

    The formula must have no empty clause. After REFUTED, the USED clauses alone are unsatisfiable.
    """
    counts = tree.counts
    conflict = _rebuild(tree, core) if restart else NONE
    outcome = PAUSED
    while outcome == PAUSED:
        if conflict == NONE:
            last = counts[CLAUSES]
            if last >= len(tree.hardness) or tree.starts[last] + len(tree.true) // 2 > len(tree.literals):
                outcome = FULL
                break
            conflict = _propagate(tree)
        if conflict != NONE and counts[DEPTH] == 0:
            _mark_used(tree, conflict)
            outcome = REFUTED
        elif conflict != NONE:
            _learn_clause(tree, conflict)
            conflict = NONE
        else:
            clause = _next_clause(tree, shortest)
            if clause == NONE:
                outcome = SATISFIED
            elif counts[BRANCHINGS] < until:
                _branch(tree, clause)
            else:
                break
    _mark_level_zero_reasons(tree)
    return outcome
