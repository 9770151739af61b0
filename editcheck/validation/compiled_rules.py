"""A rule set compiled to clauses, for a single record or for a household of one size.

In a household, a rule has a copy for each choice of members, and all its copies are switched on and off
together. The members are therefore interchangeable, and a question about a value needs to be asked of the
first member only.
"""

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from itertools import chain

from editcheck.base.graphs import connected_components
from editcheck.rules.household import widen
from editcheck.rules.model import Rule, RuleSet
from editcheck.solvers.linear import End
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.clauses import Clauses, Clausifier
from editcheck.solvers.logic.literals import Clause, is_set
from editcheck.solvers.logic.oracle import Core, Record
from editcheck.validation.claims import SOME_TEXT, Claim, Values
from editcheck.validation.results import Example, Value
from editcheck.validation.subproblems import BackgroundIndex, Settings, Subproblem, mentioned

SUBPROBLEM_SIZE = 64
"""Small connected components are packed into one subproblem until it has this many fields and rules.

Each subproblem has its own solver, and a solver has a fixed cost.
"""
NEARBY_SHARE = 0.2
"""The rules that read a claim's fields are tried first if they are at most this share of the subproblem."""


class CompiledRules:
    """The clauses of each rule, divided into independent subproblems.

    `groups[n]` are the clauses of rule n, `reads[n]` the fields that it reads, and `readers[f]` the rules
    that read field f. `wide` is the rule set with a copy of each field and rule for each member.
    """

    def __init__(self, rules: RuleSet, size: int, settings: Settings) -> None:
        self.rules = rules
        self.size = size
        self.settings = settings
        self.wide = widen(replace(rules, warns=(), fixes=(), asserts=()), size)
        self.clausifier = Clausifier(self.wide.rules.fields)
        self.index: dict[str, int] = {}  # each field's variable; in a household, the first member's
        for i, origin in enumerate(self.wide.fields.values()):
            self.index.setdefault(origin.name, i)
        self.numbers = {rule.name: number for number, rule in enumerate(rules.rules)}
        copies: list[list[Clauses]] = [[] for _ in rules.rules]
        written = self.wide.rules.rules
        for copy, clauses in zip(written, self.clausifier.of_rules(written), strict=True):
            copies[self.numbers[self.wide.statements[copy.name].name]].append(clauses)
        self.groups = list(map(_distinct_clauses, copies))
        self.reads = [self.fields_in(group) for group in self.groups]
        self.readers: list[list[int]] = [[] for _ in self.wide.fields]
        for number, fields in enumerate(self.reads):
            for field in fields:
                self.readers[field].append(number)
        self.background_index = BackgroundIndex(self.clausifier)
        self.component = [-1] * len(self.readers)  # each field's connected component, as its first field
        self.subproblems: list[Subproblem] = []
        self._subproblem_of = [0] * len(self.readers)
        self._unions: dict[frozenset[int], Subproblem] = {}
        self._divide()

    def clauses(self, claim: Claim) -> Clauses:
        """Clauses that all hold exactly when the claim does."""
        if not isinstance(claim, Rule):
            ways = [way for values in claim for way in self._outside(values) if way is not False]
            return () if True in ways else (tuple(way for way in ways if not isinstance(way, bool)),)
        if not self.rules.group:
            number = self.numbers.get(claim.name)
            if number is not None and self.rules.rules[number] is claim:
                return self.groups[number]
            return self.clausifier.of_rules([claim])[0]
        wide = widen(RuleSet(self.rules.fields, (claim,), group=self.rules.group), self.size)
        typical = (copy for copy in wide.rules.rules if _in_order(wide.statements[copy.name].members))
        return tuple(chain(*self.clausifier.of_rules(typical)))

    def expect(self, claims: Iterable[Claim]) -> None:
        """Prepare the solvers for all these claims at once, so that they are not rebuilt for each."""
        coming: dict[int, list[Clauses]] = {}
        for clauses in map(self.clauses, claims):
            touched = {self._subproblem_of[field] for field in self.fields_in(clauses)}
            if len(touched) == 1:
                coming.setdefault(touched.pop(), []).append(clauses)
        for position, expected in coming.items():
            self.subproblems[position].oracle(expected)

    def fields_in(self, clauses: Iterable[Clause]) -> frozenset[int]:
        """The fields that these clauses read."""
        variables = self.clausifier.variables
        return frozenset([field for v in mentioned(clauses) for field in variables[v].fields])

    def subproblem_for(self, fields: Iterable[int]) -> Subproblem:
        """A subproblem that has all the rules connected to these fields."""
        touched = frozenset([self._subproblem_of[field] for field in fields])
        if len(touched) <= 1:
            return self.subproblems[min(touched, default=0)]
        if touched not in self._unions:
            numbers = sorted(number for i in touched for number in self.subproblems[i].rules)
            self._unions = {touched: self.subproblem(numbers, fields)}
        return self._unions[touched]

    def subproblem(
        self, numbers: Iterable[int], fields: Iterable[int] = (), settings: Settings | None = None
    ) -> Subproblem:
        """A solver for just these rules."""
        settings = settings or self.settings
        return Subproblem(
            self.background_index, {number: self.groups[number] for number in numbers}, fields, settings
        )

    def refute(self, claim: Clauses, off: Set[int]) -> Record | Core:
        """Return a record that breaks the claim, or rules that imply it. Only connected rules are used."""
        fields = self.fields_in(claim)
        subproblem = self.subproblem_for(fields)
        if (record := subproblem.known_counterexample(claim, off)) is not None:
            return record
        # Most proofs are local, and a local one is both quick to find and easy to read.
        nearby = sorted({number for field in fields for number in self.readers[field]} - off)
        within = [number for number in nearby if self.reads[number] <= fields]
        wider = (
            len(within) < len(nearby) <= NEARBY_SHARE * len(subproblem.rules)
            and not subproblem.oracle().theory.columns
        )
        for numbers in (within, nearby if wider else []):
            if numbers:
                found = self.subproblem(numbers, settings=subproblem.settings).refute(claim, off)
                if isinstance(found, frozenset):
                    return found
        return subproblem.refute(claim, off)

    def least(
        self, values: Values, sign: int, off: Set[int], subproblem: Subproblem | None = None
    ) -> End | None:
        """The infimum of `sign * field` within these values, under the rules connected to the field."""
        index = self.index[values.field]
        (unless,) = self.clauses((values,))
        return (subproblem or self.subproblem_for([index])).least(index, sign, unless, off)

    def is_summed(self, field: str) -> bool:
        """Whether the field's values are decided by linear arithmetic, as when it occurs in a sum."""
        return self.index[field] in self.subproblem_for([self.index[field]]).oracle().theory.columns

    def example(self, record: Record, claim: Clauses, off: Set[int]) -> Example:
        """Complete a counterexample with passing values for the fields not connected to the claim."""
        touched = {self._subproblem_of[field] for field in self.fields_in(claim)} or {0}
        records = [
            record if i in touched else subproblem.refute(((),), off)
            for i, subproblem in enumerate(self.subproblems)
        ]
        rows: list[dict[str, Value]] = [dict.fromkeys(self.rules.fields) for _ in range(self.size)]
        for i, (name, origin) in enumerate(self.wide.fields.items()):
            values = records[self._subproblem_of[i]]
            assert isinstance(values, Record)
            for member in origin.members or range(self.size):
                rows[member][origin.name] = self._value(name, i, values)
        return tuple(rows) if self.rules.group else rows[0]

    def _value(self, name: str, index: int, record: Record) -> Value:
        field = self.clausifier.fields[name]
        if field.type.has_several_answers:
            answers = self.clausifier.answers[name]
            return "; ".join(answer for answer, variable in answers.items() if record[variable]) or None
        if not field.numeric:
            by_code = [SOME_TEXT, None] if field.type.is_opaque else [*field.categories, None]
            return by_code[int(record[index])]
        if field.optional and record[self.clausifier.markers[name]]:
            return None
        return field.type.also_code(record[index]) or field.type.show(record[index])

    def _outside(self, values: Values) -> Iterator[literals.Literal | bool]:
        """Literals of which one holds exactly when the field has none of these values."""
        index = self.index[values.field]
        variable = self.clausifier.variables[index]
        if values.kind.has_several_answers and values.categories:
            answers = self.clausifier.answers[variable.name]
            chosen = [(answers[answer], 1) for answer in values.categories]
            yield literals.linear(chosen, "<=", 0, self.clausifier.variables)
            return
        if variable.kind == "category":
            codes = [self.clausifier.codes(variable.name).get(category, 0) for category in values.categories]
            yield literals.member(index, frozenset(codes or [variable.size - 1]), True, variable.size)
            return
        if (marker := self.clausifier.markers.get(variable.name)) is not None:
            yield is_set(marker, values.span is not None)
        if values.span:
            yield from values.span.outside(index)

    def _divide(self) -> None:
        """Find the connected components of fields and rules, and pack them into subproblems."""
        fields: list[int] = []
        numbers = {number for number, read in enumerate(self.reads) if not read}
        for connected in connected_components(self.readers):
            if fields and len(fields) + len(numbers) >= SUBPROBLEM_SIZE:
                self.subproblems.append(self.subproblem(sorted(numbers), fields))
                fields = []
                numbers = set()
            fields += connected
            for field in connected:
                self.component[field] = connected[0]
                self._subproblem_of[field] = len(self.subproblems)
                numbers.update(self.readers[field])
        self.subproblems.append(self.subproblem(sorted(numbers), fields))


def _distinct_clauses(copies: list[Clauses]) -> Clauses:
    """The clauses of all copies of a rule, without those that an earlier copy has too."""
    return copies[0] if len(copies) == 1 else tuple(dict.fromkeys(chain(*copies)))


def _in_order(members: Sequence[int]) -> bool:
    """Whether the members first appear in the order 0, 1, 2, ...

    By symmetry these copies of a claim are enough: every other copy is one of them with its members
    renumbered.
    """
    distinct = list(dict.fromkeys(members))
    return distinct == list(range(len(distinct)))
