"""Subproblems: a subset of the rules, with an incremental solver that answers questions about it."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import accumulate, chain
from typing import Literal, NamedTuple

from editcheck.base.clock import Deadline
from editcheck.solvers.linear import End
from editcheck.solvers.logic import engines, literals
from editcheck.solvers.logic.clauses import Clauses, Clausifier
from editcheck.solvers.logic.literals import Clause, Function, holds, variables_of
from editcheck.solvers.logic.oracle import MAX_PROPOSALS, Core, Oracle, Record
from editcheck.solvers.logic.spans import Cut

Solver = Literal["auto", "acs", "cdcl"]
_ENGINES: dict[Solver, type[engines.Engine]] = {
    "auto": engines.Adaptive,
    "acs": engines.Acs,
    "cdcl": engines.Cdcl,
}
"""The Boolean engine for each value of the option `solver`."""

RECORDS_KEPT = 32
"""The number of recent passing records that are tried as counterexamples before a solver is called."""
LOCAL_SEARCH_FROM = 2000
"""The number of Boolean clauses from which local search is used.

With fewer, the complete solvers finish in less time than local search takes to load.
"""


class Settings(NamedTuple):
    """The solver options of a run. `proposals` limits the Boolean models that one question may try."""

    solver: Solver
    deadline: Deadline
    seed: int = 0
    proposals: int = MAX_PROPOSALS


def mentioned(clauses: Iterable[Clause]) -> set[int]:
    """The variables that occur in these clauses."""
    return {v for literal in set(chain.from_iterable(clauses)) for v in variables_of(literal)}


def has_sums(clauses: Iterable[Clause]) -> bool:
    """Whether any literal compares a sum of several variables."""
    return any(isinstance(x, literals.Linear) and len(x.terms) > 1 for clause in clauses for x in clause)


class BackgroundIndex:
    """The background clauses, which define blank markers and flags, indexed by the variable they define."""

    def __init__(self, clausifier: Clausifier) -> None:
        self.clausifier = clausifier
        self._seen = 0
        self._of: dict[int, list[Clause]] = {}

    def around(self, variables: Iterable[int]) -> tuple[set[int], list[Clause], list[Function]]:
        """These variables and all that their definitions depend on, with the clauses and functions."""
        clausifier = self.clausifier
        for at in range(self._seen, len(clausifier.background)):
            self._of.setdefault(clausifier.defined[at], []).append(clausifier.background[at])
        self._seen = len(clausifier.background)
        arguments = {function.result: function.arguments for function in clausifier.functions}
        found = set[int]()
        clauses = []
        fresh = set(variables)
        while fresh:
            found |= fresh
            definitions = [clause for v in sorted(fresh) for clause in self._of.get(v, ())]
            related = {clausifier.markers.get(clausifier.variables[v].name, v) for v in fresh}
            for v in fresh:
                variable = clausifier.variables[v]
                related.update(variable.fields if variable.role == "answer" else arguments.get(v, ()))
            clauses += definitions
            fresh = (mentioned(definitions) | related) - found
        return found, clauses, [function for function in clausifier.functions if function.result in found]


class Subproblem:
    """Some rules, the fields that they read, and a solver for them.

    Rules are identified by their position in the rule set. The argument `off` of each method gives the
    rules to leave out of that question.
    """

    def __init__(
        self,
        background: BackgroundIndex,
        rules: Mapping[int, Clauses],
        fields: Iterable[int],
        settings: Settings,
    ) -> None:
        self.rules = rules
        self.settings = settings
        self._background_index = background
        self._numbers = list(rules)
        self._rule_variables = mentioned(chain(*rules.values())).union(fields)
        self._asked: list[Clause] = []
        self._measured: set[int] = set()
        self._variables: set[int] = set()
        self._oracle: Oracle | None = None
        self._passing: deque[tuple[Set[int], Record]] = deque(maxlen=RECORDS_KEPT)

    def oracle(self, claims: Iterable[Clauses] = ()) -> Oracle:
        """An oracle that can express these claims.

        The present one is reused, unless the claims need finer classes of values or new sums.
        """
        old = self._oracle
        asked = list(chain.from_iterable(claims))
        if old and all(map(old.knows, set(chain(*asked)))) and mentioned(asked) <= self._variables:
            return old
        self._asked += asked
        self._passing.clear()
        self._variables, background, functions = self._background_index.around(
            self._rule_variables | mentioned(self._asked)
        )
        groups = list(self.rules.values())
        clauses = chain(*groups, background, self._asked)
        if self.settings.solver == "auto" and (functions or has_sums(clauses)):
            # Arithmetic adds one lemma per solver call, which suits an incremental CDCL solver.
            self.settings = self.settings._replace(solver="cdcl")
        self._oracle = Oracle(
            self._background_index.clausifier.variables,
            groups,
            background,
            asked=self._asked,
            measured=self._measured,
            functions=functions,
            deadline=self.settings.deadline,
            engine=_ENGINES[self.settings.solver],
            proposals=self.settings.proposals,
        )
        return self._oracle

    def known_counterexample(self, claim: Clauses, off: Set[int]) -> Record | None:
        """A passing record from an earlier answer that breaks the claim, if there is one."""
        self.oracle([claim])
        for unchecked, record in self._passing:
            if unchecked <= off and not all(any(holds(x, record) for x in clause) for clause in claim):
                return record
        return None

    def refute(self, claim: Clauses, off: Set[int]) -> Record | Core:
        """Return a passing record that breaks the claim or, if there is none, rules that imply the claim."""
        found = self.oracle([claim]).refute(self._on(off), claim)
        if not isinstance(found, Record):
            return frozenset(self._numbers[group] for group in found)
        self._passing.appendleft((off, found))
        return found

    def least(self, variable: int, sign: int, unless: Clause, off: Set[int]) -> End | None:
        """The infimum of `sign * variable` over the passing records that break the clause `unless`.

        Returns None if there are no such records.
        """
        if variable not in self.oracle([(unless,)]).theory.columns:
            self._measured.add(variable)
            self._oracle = None
        oracle = self.oracle()
        ends = [oracle.least(self._on(off), ((variable, sign),), way) for way in oracle.negations([unless])]
        return lowest(ends)

    def witnessed(self, questions: Sequence[tuple[Clauses, int | None]], off: Set[int]) -> list[bool]:
        """For each question, whether local search found a counterexample.

        A question is a claim and, optionally, a rule to leave out for that claim alone.
        """
        oracle = self.oracle(claim for claim, _ in questions)
        settled = [False] * len(questions)
        on = self._on(off)
        negations = [(i, way) for i, (claim, _) in enumerate(questions) for way in oracle.negations(claim)]
        if (start := self._start(oracle, on)) is None:
            return settled
        from editcheck.solvers.sat.witness import Question, Witnesses  # loads numba

        model, frozen = start
        ends = [0, *accumulate(len(oracle.groups[group]) for group in on)]
        places: dict[int | None, range] = {
            self._numbers[group]: range(ends[i], ends[i + 1]) for i, group in enumerate(on)
        }
        clauses = [clause for group in on for clause in oracle.groups[group]]
        clauses += oracle.permanent_clauses
        clauses += [(literal,) for literal in sorted(frozen)]
        if frozen:
            negations = [(i, way) for i, way in negations if not any(-literal in frozen for literal in way)]
        batch = [Question(way, places.get(questions[i][1], ())) for i, way in negations]
        found = Witnesses(clauses, model, self.settings.seed).settle(batch, self.settings.deadline)
        for (i, _), witnessed in zip(negations, found.tolist(), strict=True):
            settled[i] |= witnessed
        return settled

    def suits_local_search(self) -> bool:
        """Whether there are so many clauses that local search saves time."""
        _, clauses = self.oracle().size
        return clauses >= LOCAL_SEARCH_FROM

    def _start(self, oracle: Oracle, on: list[int]) -> tuple[list[int], set[int]] | None:
        """A model for local search to start from, and its arithmetic literals.

        Local search knows no arithmetic, so it must leave those literals as they are.
        """
        record = oracle.solve(on)
        if not isinstance(record, Record):
            return None
        frozen = {
            atom if Cut(sum(k * record[v] for v, k in form), False) < cut else -atom
            for atom, (form, cut) in oracle.encoding.atoms.items()
            if oracle.theory.covers(atom)
        }
        record = oracle.solve(on, sorted(frozen)) if frozen else record
        assert isinstance(record, Record)
        return [literal for literal in record.true if literal > 0], frozen

    def _on(self, off: Set[int]) -> list[int]:
        """The oracle's clause groups for the rules that are not left out."""
        return [group for group, number in enumerate(self._numbers) if number not in off]


def lowest(ends: Iterable[End | None]) -> End | None:
    """The least of some infima, where an unbounded one is least of all. None if there are none."""
    found = [end for end in ends if end]
    return min(found, key=lambda end: (end.value is not None, end.value, not end.attained), default=None)
