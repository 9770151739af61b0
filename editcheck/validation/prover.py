"""Proving or refuting claims at every household size tried, and finding minimal reasons for them."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from editcheck.base.clock import Progress
from editcheck.base.errors import RuleError, Undecided
from editcheck.rules import model as m
from editcheck.rules.model import RuleSet
from editcheck.solvers.linear import End
from editcheck.solvers.logic.clauses import Clauses
from editcheck.solvers.logic.oracle import Core, Record
from editcheck.validation.claims import Claim, Values
from editcheck.validation.compiled_rules import CompiledRules
from editcheck.validation.results import Example, Finding, Names
from editcheck.validation.subproblems import Settings, Subproblem, lowest

_FALSE: Clauses = ((),)
"""The empty clause. Any passing record is a counterexample to it, and only conflicting rules imply it."""

LARGEST_PROBE = 40
"""The largest household size at which a proof is tested again."""
PROBE_PROPOSALS = 100
"""The Boolean models that such a test may try. It is small: the test only seeks an easy counterexample."""

F = TypeVar("F", bound=Finding)


class Counterexample(NamedTuple):
    """A passing record that shows a claim to be false."""

    compiled: CompiledRules
    record: Record
    claim: Clauses
    off: Set[int]

    def example(self) -> Example:
        """The record, with a value for every field."""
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
        """The names of these rules, in file order."""
        return tuple(self.rules.rules[number].name for number in sorted(numbers))

    def failing(self, compiled: CompiledRules) -> list[Subproblem]:
        """The subproblems whose rules no record can pass, at one household size."""
        if compiled not in self._failing:
            self._failing[compiled] = [
                subproblem
                for subproblem in compiled.subproblems
                if not isinstance(subproblem.refute(_FALSE, self.off), Record)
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
            answers = (subproblem.refute(_FALSE, off) for subproblem in self.failing(compiled))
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
            if number not in core:
                continue
            try:
                smaller = _proof(trials, off=(all_rules - core) | {number})
            except Undecided:
                self.minimality_unproved = True
            else:
                if smaller is not None:
                    core = smaller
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
        if self.settings.solver == "cdcl":
            return settled
        with suppress(Undecided):
            for compiled in self.passable():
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


@dataclass
class Query:
    """One validation run: its prover, its callbacks, and the questions that it could not answer."""

    prover: Prover
    progress: Progress
    go_on: Callable[[Finding], bool] | None = None
    # Both are ordered sets of questions: those that a solver gave up, and those that need larger households.
    undecided: dict[str, None] = field(default_factory=dict)
    needs_larger: dict[str, None] = field(default_factory=dict)
    stopped: bool = False

    @contextmanager
    def asking(self, question: str) -> Iterator[None]:
        """If a solver gives up inside the block, record the question as undecided and continue after it."""
        try:
            yield
        except Undecided:
            self.undecided[question] = None

    def found(self, finding: F) -> F:
        """Pass a finding to the `go_on` callback, which may stop the run, and return the finding."""
        if self.go_on and not self.stopped:
            self.stopped = not self.go_on(finding)
        return finding

    def every_size(self, question: str, claim: Claim, reason: Core) -> bool | None:
        """Whether a reason proves its claim for households of every size.

        Returns True if it does, and False if it is proved only for the sizes tried. Returns None if the
        proof is known to fail at a larger size; the question is then added to `needs_larger`.
        """
        if holds_at_every_size(self.prover, claim, reason):
            return True
        if size := _size_that_refutes(self.prover, claim, reason):
            self.needs_larger[f"{question} (try --max-size {size})"] = None
            return None
        return False


def holds_at_every_size(prover: Prover, claim: Claim, reason: Iterable[int]) -> bool:
    """Whether a reason is sure to prove its claim also for households larger than those tried.

    A rule without `count`, `sum`, `min` or `max` over the members still holds when members are removed. So
    if a large household passed such rules and broke a claim about k members, those k members alone would do
    the same. What such rules prove up to size k is therefore true at every size. For other rules this
    argument fails.
    """
    if not prover.rules.group:
        return True
    rules = [prover.rules.rules[number] for number in reason]
    if isinstance(claim, m.Rule):
        fields = prover.rules.fields
        refs = (node for node in m.walk(claim.condition) if isinstance(node, m.Ref))
        unnamed = any(ref.member is None and not fields[ref.field].per_group for ref in refs)
        if len(claim.members) + unnamed > prover.by_size[-1].size:
            return False
        rules.append(claim)
    return not any(map(_aggregates_members, rules))


def _size_that_refutes(prover: Prover, claim: Claim, reason: Iterable[int]) -> int | None:
    """A larger household size at which the reason no longer proves the claim, or None if none is found.

    Only likely sizes are tried: the next one, and those at or just above a constant in the rules.
    """
    rules = replace(prover.rules, rules=tuple(prover.rules.rules[number] for number in sorted(reason)))
    tried = prover.by_size[-1].size
    hints = {int(number) + step for number in _constants(claim, rules) for step in (0, 1)}
    settings = prover.settings._replace(solver="cdcl", proposals=PROBE_PROPOSALS)
    for size in sorted({tried + 1, *(hint for hint in hints if tried < hint <= LARGEST_PROBE)}):
        try:
            if not Prover(rules, [size], settings).follows(claim, range(len(rules.rules))):
                return size
        except (Undecided, RuleError):
            prover.settings.deadline.check()
            break
    return None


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
        subproblem: [] for subproblem in compiled.subproblems if subproblem.suits_local_search()
    }
    if not batches:
        return {}
    for i, (claim, _) in enumerate(questions):
        if not settled[i]:
            clauses = compiled.clauses(claim)
            subproblem = compiled.subproblem_for(compiled.fields_in(clauses))
            if subproblem in batches:
                batches[subproblem].append((i, clauses))
    return {subproblem: batch for subproblem, batch in batches.items() if batch}


def _aggregates_members(rule: m.Rule) -> bool:
    return any(isinstance(node, m.OverMembers) for node in m.walk(rule.condition))


def _constants(claim: Claim, rules: m.RuleSet) -> Iterator[float]:
    """The constants that a count might be compared with."""
    statements = list(rules.rules)
    if isinstance(claim, m.Rule):
        statements.append(claim)
        yield len(claim.members)
    else:
        yield from (int(values.span.example()) for values in claim if values.span)
    for rule in statements:
        yield from (int(node.value) for node in m.walk(rule.condition) if isinstance(node, m.Number))
