"""Proving or refuting claims at every household size tried, and finding minimal reasons for them."""

from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import suppress
from typing import NamedTuple

from editcheck.base.errors import Undecided
from editcheck.rules.model import RuleSet
from editcheck.solvers.linear import End
from editcheck.solvers.logic.clauses import Clauses
from editcheck.solvers.logic.oracle import Core, Record
from editcheck.validation.claims import Claim, Values
from editcheck.validation.compiled_rules import CompiledRules
from editcheck.validation.results import Example, Names
from editcheck.validation.subproblems import Settings, Subproblem, lowest

_NOTHING: Clauses = ((),)


class Counterexample(NamedTuple):
    """A passing record that shows a claim to be false."""

    compiled: CompiledRules
    record: Record
    claim: Clauses
    off: Set[int]

    def example(self) -> Example:
        return self.compiled.example(self.record, self.claim, self.off)


class Prover:
    """Answers questions about a rule set. Any method may raise `Undecided`.

    Rules are identified by their position in the rule set. `by_size` holds the compiled rules for each
    household size; rules without households have one entry. In the methods, `off` gives further rules to
    leave out, and `only` restricts the question to one size.
    """

    def __init__(self, rules: RuleSet, sizes: Iterable[int], settings: Settings) -> None:
        self.rules = rules
        self.settings = settings
        self.by_size = [CompiledRules(rules, size, settings) for size in sizes]
        self.off: frozenset[int] = frozenset()  # the rules that are left out of every question
        self.minimality_unproved = False  # whether some reason could not be proved minimal
        self._failing: dict[CompiledRules, list[Subproblem]] = {}

    def leave_out(self, numbers: Iterable[int]) -> None:
        """Leave exactly these rules out of all later questions."""
        self.off = frozenset(numbers)
        self._failing = {}

    def names(self, numbers: Iterable[int]) -> Names:
        return tuple(self.rules.rules[number].name for number in sorted(numbers))

    def failing(self, compiled: CompiledRules) -> list[Subproblem]:
        """The subproblems whose rules no record can pass, at one household size."""
        if compiled not in self._failing:
            answers = (
                (subproblem, subproblem.refute(_NOTHING, self.off)) for subproblem in compiled.subproblems
            )
            self._failing[compiled] = [
                subproblem for subproblem, found in answers if not isinstance(found, Record)
            ]
        return self._failing[compiled]

    def passable(self) -> list[CompiledRules]:
        """The compiled rules of the sizes at which some record passes."""
        return [compiled for compiled in self.by_size if not self.failing(compiled)]

    def refute(
        self, claim: Claim, off: Set[int] = frozenset(), only: CompiledRules | None = None
    ) -> Counterexample | Core:
        """Return a counterexample to the claim or, if there is none, rules that imply it.

        The set of rules need not be minimal; `shrink` makes it so.
        """
        self.settings.deadline.check()
        off = self.off | off
        core = frozenset[int]()
        for compiled in [only] if only else self.by_size:
            clauses = compiled.clauses(claim)
            # At a size where no record passes, the conflicting rules imply every claim.
            answers = (subproblem.refute(_NOTHING, off) for subproblem in self.failing(compiled))
            proof = next((found for found in answers if not isinstance(found, Record)), None)
            found = compiled.refute(clauses, off) if proof is None else proof
            if isinstance(found, Record):
                return Counterexample(compiled, found, clauses, off)
            core |= found
        return core

    def reason(
        self, claim: Claim, off: Set[int] = frozenset(), only: CompiledRules | None = None
    ) -> Core | None:
        """A minimal set of rules that implies the claim; None if the rules do not."""
        found = self.refute(claim, off, only)
        return None if isinstance(found, Counterexample) else self.shrink(found, claim, only)

    def shrink(self, core: Core, claim: Claim, only: CompiledRules | None = None) -> Core:
        """Reduce rules that imply the claim to a minimal set (deletion-based core minimisation).

        Each rule is dropped in turn, later rules first. If the rest still imply the claim, the search
        continues from the rules that this new proof used.
        """
        trials = list(self._trials(core, claim, only))
        all_rules = core
        for number in sorted(core, reverse=True):
            try:
                if number in core and (smaller := _proof(trials, all_rules - core | {number})) is not None:
                    core = smaller
            except Undecided:
                self.minimality_unproved = True
        return core

    def follows(self, claim: Claim, numbers: Iterable[int], only: CompiledRules | None = None) -> bool:
        """Whether these rules alone imply the claim."""
        return _proof(self._trials(numbers, claim, only), frozenset()) is not None

    def least(self, values: Values, sign: int, numbers: Core | None = None) -> End | None:
        """The infimum of `sign * field` within these values, under the rules `numbers` or else all rules."""
        if numbers is None:
            return lowest(compiled.least(values, sign, self.off) for compiled in self.passable())
        trials = zip(self.by_size, self._trials(numbers, (values,), None), strict=True)
        return lowest(
            compiled.least(values, sign, frozenset(), subproblem) for compiled, (subproblem, _) in trials
        )

    def witnessed(self, questions: Sequence[tuple[Claim, int | None]]) -> list[bool]:
        """For each question, whether local search found a counterexample. False proves nothing.

        A question is a claim and, optionally, a rule to leave out for that claim alone.
        """
        settled = [False] * len(questions)
        with suppress(Undecided):
            for compiled in self.passable() if self.settings.solver != "cdcl" else ():
                for subproblem, batch in _batches(compiled, questions, settled).items():
                    found = subproblem.witnessed([(claim, questions[i][1]) for i, claim in batch], self.off)
                    for (i, _), witnessed in zip(batch, found, strict=True):
                        settled[i] = witnessed
        return settled

    def _trials(
        self, numbers: Iterable[int], claim: Claim, only: CompiledRules | None
    ) -> Iterator[tuple[Subproblem, Clauses]]:
        """For each size, a solver for just these rules, and the claim's clauses.

        Many similar questions will follow, so `auto` uses CDCL, which keeps its learned clauses.
        """
        ordered = sorted(numbers)
        settings = self.settings
        settings = settings._replace(solver="cdcl") if settings.solver == "auto" else settings
        for compiled in [only] if only else self.by_size:
            yield compiled.subproblem(ordered, settings=settings), compiled.clauses(claim)


def _proof(trials: Iterable[tuple[Subproblem, Clauses]], off: Set[int]) -> Core | None:
    """The rules that imply the claim at all sizes, or None if some size has a counterexample."""
    core: Core = frozenset()
    for subproblem, claim in trials:
        found = subproblem.refute(claim, off)
        if isinstance(found, Record):
            return None
        core |= found
    return core


def _batches(
    compiled: CompiledRules, questions: Sequence[tuple[Claim, int | None]], settled: list[bool]
) -> dict[Subproblem, list[tuple[int, Clauses]]]:
    """Group the unsettled questions by subproblem, for those subproblems that suit local search."""
    batches: dict[Subproblem, list[tuple[int, Clauses]]] = {
        p: [] for p in compiled.subproblems if p.suits_local_search()
    }
    for i, (claim, _) in enumerate(questions if batches else ()):
        if not settled[i]:
            clauses = compiled.clauses(claim)
            if (subproblem := compiled.subproblem_for(compiled.fields_in(clauses))) in batches:
                batches[subproblem].append((i, clauses))
    return {subproblem: batch for subproblem, batch in batches.items() if batch}
