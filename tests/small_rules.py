"""Random rules over domains small enough to list. Each condition is made as text and as a Python test."""

import operator
from itertools import product

from hypothesis import strategies as st

FIELDS = """\
field a: {x, y, z}
field b: {x, y} optional
field n: integer 0..3
field k: integer -1..1 optional
"""
DOMAINS = {"a": ["x", "y", "z"], "b": ["x", "y", None], "n": [0, 1, 2, 3], "k": [-1, 0, 1, None]}
RECORDS = [dict(zip(DOMAINS, values, strict=True)) for values in product(*DOMAINS.values())]
OPERATORS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">": operator.gt, ">=": operator.ge}


def _among(field, values):
    return f"{field} in {{{', '.join(sorted(values))}}}", lambda r: r[field] in values


def _against(field, sign, number):
    return f"{field} {sign} {number}", lambda r: r[field] is not None and OPERATORS[sign](r[field], number)


def _summed(factor, sign, number):
    text = f"n + {factor} * k {sign} {number}"
    return text, lambda r: r["k"] is not None and OPERATORS[sign](r["n"] + factor * r["k"], number)


def _joined(word, first, second):
    test = {"and": operator.and_, "or": operator.or_, "<=>": operator.eq}[word]
    return f"({first[0]} {word} {second[0]})", lambda r: test(first[1](r), second[1](r))


def _negated(part):
    return f"(not {part[0]})", lambda r: not part[1](r)


def _rule(form, first, second):
    """Its kind, its text, whether a record passes, and its premise if it has one."""
    if form == "if":
        return "rule", f"if {first[0]} then {second[0]}", lambda r: not first[1](r) or second[1](r), first[1]
    if form == "edit":
        return "edit", f"{first[0]} and {second[0]}", lambda r: not (first[1](r) and second[1](r)), None
    return "rule", *first, None


_signs = st.sampled_from(list(OPERATORS))
_plain = st.one_of(
    st.builds(_among, st.just("a"), st.sets(st.sampled_from("xyz"), min_size=1, max_size=2)),
    st.builds(_among, st.just("b"), st.sets(st.sampled_from("xy"), min_size=1)),
    st.builds(_against, st.sampled_from("nk"), _signs, st.sampled_from([0, 1, 2, 0.5])),
    st.sampled_from(
        [
            ("b is blank", lambda r: r["b"] is None),
            ("k is blank", lambda r: r["k"] is None),
            ("a = b", lambda r: r["a"] == r["b"]),
            ("zero_if_blank(k) < 1", lambda r: r["k"] != 1),
        ]
    ),
)


def conditions(sums=True):
    atoms = (
        _plain | st.builds(_summed, st.sampled_from([-2, 1, 3]), _signs, st.integers(0, 3))
        if sums
        else _plain
    )
    words = st.sampled_from(["and", "or", "<=>"])
    return st.recursive(
        atoms, lambda c: st.builds(_joined, words, c, c) | st.builds(_negated, c), max_leaves=3
    )


class Small:
    """Rules r0, r1, ..., and the records that pass any of them."""

    def __init__(self, rules):
        self.rules = {f"r{i}": rule for i, rule in enumerate(rules)}
        self.text = FIELDS + "".join(
            f"{kind} {name}: {text}\n" for name, (kind, text, *_) in self.rules.items()
        )
        self._passes = {name: set(self.where(rule[2])) for name, rule in self.rules.items()}

    def __repr__(self):
        return self.text

    @staticmethod
    def where(test):
        return {i for i, record in enumerate(RECORDS) if test(record)}

    def passing(self, names=None):
        chosen = (self._passes[name] for name in (self.rules if names is None else names))
        return set(range(len(RECORDS))).intersection(*chosen)

    def is_minimal(self, names, records):
        """Whether these rules, and no fewer of them, fail all those records."""
        return not self.passing(names) & records and all(
            self.passing(set(names) - {n}) & records for n in names
        )


def rule_sets(sums=True):
    rule = st.builds(
        _rule, st.sampled_from(["if", "if", "edit", "edit", "rule"]), conditions(sums), conditions(sums)
    )
    return st.lists(rule, min_size=1, max_size=6).map(Small)
