"""An incremental SMT solver: can these groups of clauses hold together, and if not, which cannot?

The method is lazy DPLL(T). A Boolean solver proposes a model of the binarized clauses, and exact linear
arithmetic checks the comparisons that this model relies on. If no numbers satisfy them, the conflict
becomes a new clause, which is kept for all later questions, and the Boolean solver proposes again.

    oracle = Oracle(variables, [clauses_of_rule_a, clauses_of_rule_b])
    oracle.solve([0, 1])    # a Record that passes both, or frozenset({0, 1})

`satisfy` and `least` ask one question each. They share no state, so they are safe in threads.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import chain

from editcheck.base.clock import NEVER, Deadline
from editcheck.base.errors import Undecided, Unproved
from editcheck.solvers.linear import End, Number, Terms
from editcheck.solvers.logic import linearisation
from editcheck.solvers.logic.binarizer import Encoding, Variables, lowest_terms
from editcheck.solvers.logic.engines import Cdcl, Engine, Ints, Theory
from editcheck.solvers.logic.literals import Clause, Function, Literal, Member, variables_of
from editcheck.solvers.logic.spans import Cut, domain

MAX_PROPOSALS = 20_000
"""The most Boolean models that are tried for one question before it is undecided."""
MAX_REFINEMENTS = 40
"""The most solutions that may get a product or a date wrong before a question is undecided."""

Core = frozenset[int]
"""An unsatisfiable core: the numbers of some groups that cannot hold together."""


class Record(dict[int, Number]):
    """The value of each variable, worked out from the Boolean model when it is first asked for."""

    def __init__(self, encoding: Encoding, true: set[int], numbers: dict[int, Number]) -> None:
        super().__init__(numbers)
        self._encoding = encoding
        self.true = true
        self._count = encoding.count

    def __missing__(self, index: int) -> Number:
        encoding = self._encoding
        variable = self._encoding.variables[index]
        if classes := encoding.classes.get(index):
            held = next(filter(self.true.__contains__, classes.variables), None)
            code = (
                classes.codes[held - classes.variables.start][0]
                if held
                else next(classes.rest(variable.size))
            )
            return self.setdefault(index, code)
        span = domain(variable)
        for cut, atom in encoding.scales.get(((index, 1),), ()):
            if atom in self.true:
                span = span._replace(high=cut)
                break
            if atom <= self._count:
                span = span._replace(low=cut)
        return self.setdefault(index, span.example())


class Oracle:
    """Answers questions about groups of clauses, each of which can be switched on or off.

    The `background` clauses always hold. The clauses of a claim must be given in advance as `asked`, unless
    `knows` accepts their literals. A variable that `least` minimises must occur in a sum of several
    variables, or be listed in `measured`. The `functions` hold too; see `linearisation` for how.
    """

    def __init__(
        self,
        variables: Variables,
        groups: Sequence[Sequence[Clause]],
        background: Sequence[Clause] = (),
        *,
        asked: Iterable[Clause] = (),
        measured: Iterable[int] = (),
        functions: Sequence[Function] = (),
        deadline: Deadline = NEVER,
        engine: type[Engine] = Cdcl,
        proposals: int = MAX_PROPOSALS,
    ) -> None:
        self._proposals = proposals
        self._functions = functions
        self._stated = set[Clause]()
        background = [*background, *linearisation.first_statements(functions, variables)]
        measured = [*measured, *(v for f in functions for v in (f.result, *f.arguments))]
        encoding = Encoding(variables, chain(*groups, background, asked))
        self.encoding = encoding
        self.theory = Theory(encoding, measured, deadline)
        self.groups = [[part for clause in group for part in encoding.encode(clause)] for group in groups]
        self._background = [part for clause in background for part in encoding.encode(clause)]
        self._needs = (
            [_TheoryNeeds(group, self.theory) for group in self.groups] if self.theory.columns else []
        )
        self._permanent_needs = [_TheoryNeeds(self._background, self.theory)]
        clause_count = sum(map(len, self.groups)) + len(self.permanent_clauses)
        self.size = (encoding.count, clause_count)  # variables, clauses
        self._engine = engine(encoding, self.groups, deadline)
        for part in self._background:
            self._engine.add(part)
        # How many clauses of each of these kinds the engine has been given.
        self._congruency = 0
        self._definitions = 0

    @property
    def permanent_clauses(self) -> list[tuple[int, ...]]:
        """The Boolean clauses that belong to no group."""
        return [*self._background, *self.encoding.congruency, *self.encoding.definitions]

    def knows(self, literal: Literal) -> bool:
        """Whether a claim may use this literal although it was not among those asked."""
        if isinstance(literal, Member):
            return self.encoding.tells_apart(literal)
        return len(literal.terms) == 1 or all(v in self.theory.columns for v, _ in literal.terms)

    def negations(self, claim: Iterable[Clause]) -> list[list[int]]:
        """The negation of a claim in disjunctive normal form, as lists of Boolean literals."""
        return [[-literal for literal in part] for clause in claim for part in self.encoding.encode(clause)]

    def solve(self, on: Ints, assumed: Ints = ()) -> Record | Core:
        """Return a record that satisfies the groups `on` and the `assumed` literals, or else a core."""
        for _ in range(MAX_REFINEMENTS):
            found = self._relaxed(on, assumed)
            if not isinstance(found, Record):
                return found
            for side in (0, 1):
                if (right := self._held(on, assumed, found, side)) is not None:
                    return right[0]
        raise Unproved(f"the products and dates were not settled in {MAX_REFINEMENTS} rounds")

    def _relaxed(self, on: Ints, assumed: Ints) -> Record | Core:
        """As `solve`, but the record may get the functions wrong."""
        true = self._search(on, assumed, ())
        return true if isinstance(true, frozenset) else Record(self.encoding, true, self.theory.values())

    def _held(
        self, on: Ints, assumed: Ints, record: Record, side: int, every: bool = False
    ) -> tuple[Record, Ints] | None:
        """Hold the argument of one wrong function after the other near its value, which makes it linear.

        Returns a record with all functions right and the assumptions that gave it, or None at a dead end.
        With `every`, the functions that are right already are held too.
        """
        waiting = list(self._functions)
        while wrong := next((f for f in waiting if every or not linearisation.is_right(f, record)), None):
            waiting.remove(wrong)
            statements, held = linearisation.near(wrong, record, side, self.encoding.variables)
            unstated = [clause for clause in statements if clause not in self._stated]
            new = [part for clause in unstated for part in self.encoding.encode(clause)]
            self._stated.update(statements)
            self._background += new
            self._permanent_needs.append(_TheoryNeeds(new, self.theory))
            for part in new:
                self._engine.add(part)
            units = [part for clause in held for part in self.encoding.encode(clause)]
            assumed = [*assumed, *chain.from_iterable(units)]
            if () in units:
                return None
            found = self._relaxed(on, assumed)
            if not isinstance(found, Record):
                return None
            record = found
        return record, assumed

    def refute(self, on: Ints, claim: Iterable[Clause]) -> Record | Core:
        """A record that satisfies these groups and breaks the claim, or groups that imply the claim."""
        core: Core = frozenset()
        for negation in self.negations(claim):
            found = self.solve(on, negation)
            if isinstance(found, Record):
                return found
            core |= found
        return core

    def least(self, on: Ints, terms: Terms, assumed: Ints = ()) -> End | None:
        """The infimum of a sum over the records that `solve` allows; None if there are none."""
        if not self._functions:
            return self._least_relaxed(on, terms, assumed)
        form, factor = lowest_terms(terms)
        for turn in range(MAX_REFINEMENTS):
            # The relaxation gives a lower bound. It is the infimum if some linear case reaches it.
            bound = self._least_relaxed(on, terms, assumed)
            if bound is None:
                return None
            # Seek that case at the bound. If there is none, seek it ever further out.
            aim: Number
            if bound.value is None:
                aim = -(4**turn)
            else:
                aim = bound.value if bound.attained else bound.value + Fraction(1, 4**turn)
            atom = self.encoding.left_of(form, Cut(Fraction(aim, factor), factor > 0))
            there = [] if isinstance(atom, bool) else [atom if factor > 0 else -atom]
            record = self._relaxed(on, [*assumed, *there])
            if not isinstance(record, Record):
                continue
            for side in (0, 1):
                case = self._held(on, [*assumed, *there], record, side, every=True)
                if case and self._least_relaxed(on, terms, case[1]) == bound:
                    return bound
        raise Unproved(f"the products and dates were not settled in {MAX_REFINEMENTS} rounds")

    def _least_relaxed(self, on: Ints, terms: Terms, assumed: Ints) -> End | None:
        form, factor = lowest_terms(terms)
        best: End | None = None
        better: Ints = ()
        while isinstance(self._search(on, [*assumed, *better], terms), set):
            best, proof = self.theory.least(terms)
            if best.value is None:
                break
            atom = self.encoding.left_of(
                form, Cut(Fraction(best.value, factor), best.attained == (factor < 0))
            )
            if isinstance(atom, bool):  # the value is at the end of the domain, so none is better
                break
            better = [atom if factor > 0 else -atom]
            self._engine.add([-literal for literal in (*sorted(proof), *better)])
        return best

    def _search(self, on: Ints, assumed: Ints, aim: Terms) -> set[int] | Core:
        """The DPLL(T) loop. Returns the true variables of a model that the arithmetic accepts, or a core."""
        self._add_new_clauses()
        for _ in range(self._proposals):
            true = self._engine.solve(on, assumed)
            if isinstance(true, frozenset) or not self.theory.columns:
                return true
            if (fault := self.theory.conflict(self._needed(on, assumed, true), aim)) is None:
                return true
            self._engine.add([-literal for literal in sorted(fault)])
        raise Undecided(f"the search through the cases was given up after {self._proposals:,} of them")

    def _add_new_clauses(self) -> None:
        """Give the engine the clauses that the encoding has made since the last call."""
        congruency = self.encoding.congruency[self._congruency :]
        definitions = self.encoding.definitions[self._definitions :]
        self._congruency += len(congruency)
        self._definitions += len(definitions)
        for clause in congruency + definitions:
            self._engine.add(clause)
        if definitions and self.theory.columns:
            self._permanent_needs.append(_TheoryNeeds(definitions, self.theory))

    def _needed(self, on: Ints, assumed: Ints, true: set[int]) -> set[int]:
        """Choose enough of the model's arithmetic literals to satisfy the clauses.

        The others need not hold, and leaving them out avoids needless conflicts.
        """
        needed = set(filter(self.theory.covers, assumed))
        choices = []
        for needs in (*self._permanent_needs, *map(self._needs.__getitem__, on)):
            needed.update(needs.always)
            choices += needs.choices
        for plain, arithmetic in choices:
            if needed.isdisjoint(arithmetic) and not any((abs(x) in true) == (x > 0) for x in plain):
                needed.add(next(x for x in arithmetic if (abs(x) in true) == (x > 0)))
        return needed


def satisfy(
    variables: Variables,
    clauses: Sequence[Clause],
    deadline: Deadline = NEVER,
    functions: Sequence[Function] = (),
) -> dict[int, Fraction] | frozenset[int]:
    """Find values for the variables that the clauses mention.

    If there are none, returns the positions of some clauses that cannot hold together (an unsatisfiable
    core). Raises `Undecided` at the deadline, or when a solver's budget runs out.
    """
    oracle = Oracle(variables, [(clause,) for clause in clauses], functions=functions, deadline=deadline)
    found = oracle.solve(range(len(clauses)))
    if not isinstance(found, Record):
        return found
    mentioned = {v for clause in clauses for literal in clause for v in variables_of(literal)}
    mentioned.update(v for function in functions for v in function.arguments)
    return {v: Fraction(found[v]) for v in sorted(mentioned)}


def least(
    variables: Variables,
    clauses: Sequence[Clause],
    terms: Sequence[tuple[int, int]],
    deadline: Deadline = NEVER,
    functions: Sequence[Function] = (),
) -> End:
    """The infimum of a sum of (numeric variable, coefficient). The clauses must have a solution."""
    form = tuple(sorted((v, k) for v, k in terms if k))
    if not form:
        return End(Fraction(0), True)
    measured = [v for v, _ in form]
    oracle = Oracle(variables, (), clauses, measured=measured, functions=functions, deadline=deadline)
    end = oracle.least((), form)
    if end is None:
        raise ValueError("the clauses have no solution")
    return end


class _TheoryNeeds:
    """The arithmetic literals in some Boolean clauses: unit clauses in `always`, the others in `choices`."""

    def __init__(self, clauses: Iterable[Ints], theory: Theory) -> None:
        self.always: list[int] = []
        self.choices: list[tuple[list[int], list[int]]] = []  # a clause's plain and arithmetic literals
        for clause in clauses:
            if arithmetic := [literal for literal in clause if theory.covers(literal)]:
                if len(clause) == 1:
                    self.always += arithmetic
                else:
                    self.choices.append(([x for x in clause if x not in arithmetic], arithmetic))
