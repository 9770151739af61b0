"""Binarization: clauses over fields become clauses over Boolean variables (Bruni 2000, section 5.2).

The conditions divide each field's domain into classes of values that no condition tells apart. A field with
n classes gets n - 1 variables. A categorical field has one for each class but the last; a numeric field has
one for each cut between classes (the order encoding). Congruency clauses say that a field has exactly one
value. A sum of several fields is encoded like a single number. The clauses do not say how a sum depends on
its fields; the oracle supplies that arithmetic.

    edit: marital = married and age < 14    becomes    (-[marital = married], -[age < 14])
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import chain, combinations, pairwise, product
from typing import NamedTuple

from editcheck.solvers.linear import Terms
from editcheck.solvers.logic.literals import Clause, Linear, Literal, Member, Variable
from editcheck.solvers.logic.spans import Cut, Span, domain

MAX_PAIRWISE = 12
"""A field with more variables than this gets its congruency clauses in a compact form."""
MAX_DISTRIBUTED = 8
"""A clause that would multiply out to more Boolean clauses than this gets helper variables instead."""

Cnf = tuple[tuple[int, ...], ...]
Variables = Sequence[Variable] | Mapping[int, Variable]


class Classes(NamedTuple):
    """The classes of a categorical field.

    The last class has no Boolean variable, and includes the codes that no condition names.
    """

    codes: list[list[int]]  # the codes in each class that has a variable
    variables: range
    variable_of: dict[int, int]  # the variable of each code outside the last class

    def rest(self, size: int) -> Iterator[int]:
        """The codes in the last class."""
        return (code for code in range(size) if code not in self.variable_of)


class Encoding:
    """The Boolean variables for the classes that some clauses tell apart.

    A `form` is a field or a sum of fields, in lowest terms. `encode` may add further variables, congruency
    clauses and definitions.
    """

    def __init__(self, variables: Variables, clauses: Iterable[Clause]) -> None:
        self.variables = variables
        self.count = 0
        self.classes: dict[int, Classes] = {}
        self.scales: dict[Terms, list[tuple[Cut, int]]] = {}  # each cut with its variable, left to right
        self.atoms: dict[int, tuple[Terms, Cut]] = {}  # true when the sum is to the left of the cut
        self.congruency: list[tuple[int, ...]] = []
        self.helpers: dict[int, tuple[int, ...]] = {}  # true when one of these literals is
        self.definitions: list[tuple[int, ...]] = []  # the clauses that define the helpers
        self._helper_for: dict[tuple[int, ...], int] = {}
        self._spans: dict[Terms, Span] = {}
        self._known: dict[Literal, Cnf] = {}
        sets: dict[Terms, list[frozenset[int]]] = {}
        cuts: dict[Terms, set[Cut]] = {}
        for literal in dict.fromkeys(chain.from_iterable(clauses)):
            if isinstance(literal, Member):
                sets.setdefault(((literal.variable, 1),), []).append(literal.codes)
            else:
                form, _, breakpoints = self._breakpoints(literal)
                cuts.setdefault(form, set()).update(breakpoints)
        for form in sorted([*sets, *cuts], key=lambda form: (len(form), form)):
            if form in sets:
                self._add_classes(form[0][0], sets[form])
            else:
                self._add_scale(form, cuts[form])

    def fresh(self) -> int:
        """Allocate a new Boolean variable."""
        self.count += 1
        return self.count

    def encode(self, clause: Clause) -> list[tuple[int, ...]]:
        """Boolean clauses that all hold exactly when this one does."""
        known = self._known
        parts = [known.get(literal) or self._literal(literal) for literal in clause]
        sizes = list(map(len, parts))
        while math.prod(sizes) > MAX_DISTRIBUTED:
            i = sizes.index(max(sizes))
            parts[i] = ((-self._any(tuple(-unit for (unit,) in parts[i])),),)
            sizes[i] = 1
        return [sum(choice, ()) for choice in product(*parts)]

    def tells_apart(self, literal: Member) -> bool:
        """Whether the literal's codes are a union of classes, so that it can be encoded."""
        if literal in self._known:
            return True
        if not (classes := self.classes.get(literal.variable)):
            return False
        rest = self.variables[literal.variable].size - len(classes.variable_of)
        named = {classes.variable_of.get(code, 0) for code in literal.codes}
        return len(literal.codes) == sum(
            len(classes.codes[v - classes.variables.start]) if v else rest for v in named
        )

    def left_of(self, form: Terms, cut: Cut) -> int | bool:
        """The variable that is true when the form's value lies left of the cut, created if it is new.

        Returns True or False instead when the form's domain lies wholly on one side.
        """
        span = self.span(form)
        cut = cut.whole() if span.whole else cut
        if not span.splits(cut):
            return span.high is not None and cut >= span.high
        scale = self.scales.setdefault(form, [])
        place = bisect_left(scale, (cut, 0))
        if place == len(scale) or scale[place][0] != cut:
            scale.insert(place, (cut, self._atom(form, cut)))
            self.congruency += [(-a, b) for (_, a), (_, b) in pairwise(scale[max(0, place - 1) : place + 2])]
        return scale[place][1]

    def span(self, form: Terms) -> Span:
        if form not in self._spans:
            whole = all(self.variables[v].kind != "real" for v, _ in form)
            self._spans[form] = (
                domain(self.variables[form[0][0]]) if len(form) == 1 else Span(None, None, whole)
            )
        return self._spans[form]

    def _atom(self, form: Terms, cut: Cut) -> int:
        self.atoms[self.fresh()] = form, cut
        return self.count

    def _add_scale(self, form: Terms, cuts: set[Cut]) -> None:
        span = self.span(form)
        inside = sorted(filter(span.splits, {cut.whole() for cut in cuts} if span.whole else cuts))
        scale = [(cut, self._atom(form, cut)) for cut in inside]
        self.scales[form] = scale
        pairs = combinations(scale, 2) if len(scale) <= MAX_PAIRWISE else pairwise(scale)
        self.congruency += [(-inner, outer) for (_, inner), (_, outer) in pairs]

    def _add_classes(self, variable: int, sets: list[frozenset[int]]) -> None:
        classes = equivalence_classes(sets)
        if sum(map(len, classes)) == self.variables[variable].size:
            classes.pop()
        first = self.count + 1
        booleans = [self.fresh() for _ in classes]
        variable_of = {code: v for v, codes in zip(booleans, classes, strict=True) for code in codes}
        self.classes[variable] = Classes(classes, range(first, self.count + 1), variable_of)
        self._at_most_one(booleans)

    def _at_most_one(self, booleans: list[int]) -> None:
        """Add clauses that let at most one of these variables be true.

        Few variables get the pairwise encoding. Many get Chen's product encoding: they are laid out in a
        square, of which at most one row and one column may hold a true variable.
        """
        if len(booleans) <= MAX_PAIRWISE:
            self.congruency += [(-a, -b) for a, b in combinations(booleans, 2)]
            return
        side = math.isqrt(len(booleans) - 1) + 1
        self._at_most_one([self._any(tuple(booleans[i : i + side])) for i in range(0, len(booleans), side)])
        self._at_most_one([self._any(tuple(booleans[i::side])) for i in range(side)])

    def _any(self, options: tuple[int, ...]) -> int:
        """A literal that is true exactly when one of these is."""
        if len(options) == 1:
            return options[0]
        if options not in self._helper_for:
            helper = self.fresh()
            self._helper_for[options] = helper
            self.helpers[helper] = options
            self.definitions += [(-helper, *options), *((helper, -option) for option in options)]
        return self._helper_for[options]

    def _literal(self, literal: Literal) -> Cnf:
        """Encode a literal, as either one clause or several unit clauses."""
        found = self._member(literal) if isinstance(literal, Member) else self._linear(literal)
        self._known[literal] = found
        return found

    def _member(self, literal: Member) -> Cnf:
        classes = self.classes[literal.variable]
        negated = literal.negated
        named = {classes.variable_of.get(code, 0) for code in literal.codes}
        if 0 in named:
            named = set(classes.variables) - named
            negated = not negated
        return tuple((-v,) for v in sorted(named)) if negated else (tuple(sorted(named)),)

    def _linear(self, literal: Linear) -> Cnf:
        form, sign, cuts = self._breakpoints(literal)
        signs = {"=": (-1, 1), "!=": (1, -1)}.get(literal.relation, (sign,))
        parts: list[Cnf] = []
        for wanted, cut in zip(signs, cuts, strict=True):
            atom = self.left_of(form, cut)
            if isinstance(atom, bool):
                parts.append(() if atom == (wanted > 0) else ((),))
            else:
                parts.append(((wanted * atom,),))
        if literal.relation == "!=":
            return tuple(a + b for a, b in product(*parts))
        return ((),) if ((),) in parts else sum(parts, ())

    @staticmethod
    def _breakpoints(literal: Linear) -> tuple[Terms, int, tuple[Cut, ...]]:
        """A comparison's sum in lowest terms, -1 if that reversed an inequality (else 1), and its cuts."""
        terms, relation, bound = literal
        form, factor = lowest_terms(terms)
        value = Fraction(bound, factor) if bound % factor else bound // factor
        if relation in ("=", "!="):
            return form, 1, (Cut(value, False), Cut(value, True))
        return form, 1 if factor > 0 else -1, (Cut(value, (relation == "<=") == (factor > 0)),)


def lowest_terms(terms: Terms) -> tuple[Terms, int]:
    """Divide a sum so that its coefficients are coprime and the first is positive; also give the divisor."""
    factor = math.gcd(*[k for _, k in terms]) * (1 if terms[0][1] > 0 else -1)
    return (terms if factor == 1 else tuple([(v, k // factor) for v, k in terms])), factor


def equivalence_classes(sets: Iterable[frozenset[int]]) -> list[list[int]]:
    """Partition the codes in these sets so that two codes share a class when the same sets hold both."""
    named_by: dict[int, list[int]] = {}
    for i, codes in enumerate(sets):
        for code in codes:
            named_by.setdefault(code, []).append(i)
    classes: dict[tuple[int, ...], list[int]] = {}
    for code in sorted(named_by):
        classes.setdefault(tuple(named_by[code]), []).append(code)
    return list(classes.values())
