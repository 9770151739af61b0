from fractions import Fraction
from random import Random

import numpy as np
import pytest
from small_surveys import as_frame, small_survey

import editcheck
from editcheck.base.clock import Deadline
from editcheck.editing.compiled.adjuster import Adjuster, Context, Proposal, adjust_exactly
from editcheck.editing.compiled.adjustment import AS_PROPOSED, DEDUCED, FOLLOWS, MOVED
from editcheck.editing.compiled.compiler import RuleCompiler
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.fields.cells import read_columns


class Record:
    """One record with some free fields, and an adjuster for it. Fields are given by name."""

    def __init__(self, text, cells, free, in_floats=True, places=0):
        rules = editcheck.parse_rules(text)
        self.compiled = RuleCompiler(rules, seed=0).smallest
        self.batch = Batch.of(
            self.compiled.wide, read_columns(rules.fields, as_frame([cells])), np.array([[0]])
        )
        self.place = {field.name: i for i, field in enumerate(self.compiled.fields)}
        self.places = places
        context = Context(
            self.compiled,
            self.batch,
            self.compiled.values(self.batch),
            np.array([not in_floats]),
            np.full(len(self.place), 10.0**places),
            in_blocks=lambda count, work: work(slice(count)),
            deadline=Deadline,
        )
        self.adjuster = Adjuster.start(
            context, np.array([0]), np.array([[name in free for name in self.place]])
        )
        self.state = self.adjuster.state

    def offer(self, name, candidates, move=True):
        field = np.array([self.place[name]])
        return self.adjuster.offer(np.array([0]), field, np.array([candidates], float), np.zeros(1), move)[0]

    def in_floats(self, proposals):
        for name, value in proposals.items():
            if self.state.free[0, self.place[name]]:
                self.offer(name, [value])
        self.adjuster.finish()
        assert self.state.decided[0]
        cells = {name: (0, self.place[name]) for name in proposals}
        return {name: (self.state.encoded[cell], self.state.origin[cell]) for name, cell in cells.items()}

    def exactly(self, proposals):
        aims = {
            self.place[name]: Proposal(Fraction(str(value)), self.places) for name, value in proposals.items()
        }
        adjusted = adjust_exactly(ExactRecord(self.compiled, self.batch, 0), aims, Deadline())
        found = {name: adjusted[self.place[name]] for name in proposals}
        return {name: (BLANK_VALUE if v is None else float(v), origin) for name, (v, origin) in found.items()}


def code(name, value):
    """A value of a small survey, encoded."""
    if name[0] == "c":
        return ["a", "b", "c", None].index(value)
    return BLANK_VALUE if value is None else value


def repairable(seed):
    """A record of a random survey, its free fields in a random order, and all its completions, encoded."""
    random = Random(seed)
    while True:
        survey = small_survey(random)
        cells = random.choice(survey.records())
        free = random.sample(list(cells), random.randint(2, len(cells)))
        completions = [
            {name: code(name, other[name]) for name in free}
            for other in survey.records()
            if all(other[name] == cells[name] for name in cells if name not in free)
            and not survey.broken(other)
        ]
        if completions:
            return Record(survey.text, cells, free), free, completions, random


@pytest.mark.parametrize("tier", ["in_floats", "exactly"])
@pytest.mark.parametrize("seed", range(60))
def test_each_cell_gets_the_nearest_value_that_brute_force_allows(seed, tier):
    record, free, completions, random = repairable(seed)
    proposals = {name: random.randrange(3) if name[0] == "c" else random.randint(-4, 6) for name in free}
    left = completions
    for name, (value, origin) in getattr(record, tier)(proposals).items():
        allowed = {completion[name] for completion in left}
        assert value in allowed
        if name[0] == "n" or proposals[name] in allowed:
            assert abs(value - proposals[name]) == min(abs(other - proposals[name]) for other in allowed)
        assert (origin == DEDUCED) == (len({completion[name] for completion in completions}) == 1)
        if len(allowed) > 1:
            assert origin == (AS_PROPOSED if value == proposals[name] else MOVED)
        left = [completion for completion in left if completion[name] == value]


@pytest.mark.parametrize("seed", range(60))
def test_the_first_candidate_that_brute_force_allows_is_taken(seed):
    record, free, completions, random = repairable(seed)
    for name in free:
        if record.state.free[0, record.place[name]]:
            candidates = random.sample(range(3) if name[0] == "c" else range(-3, 6), 3)
            allowed = {completion[name] for completion in completions}
            fitting = [position for position, value in enumerate(candidates) if value in allowed]
            assert record.offer(name, candidates, move=False) == min(fitting, default=-1)
            if fitting:
                completions = [one for one in completions if one[name] == candidates[fitting[0]]]


AMOUNTS = """
field a: real 0..100
field b: real 0..100
field c: real 0..100
field total: real
rule: total = a + b + c
rule: 4 * a <= total
rule: b > 1
"""


@pytest.mark.parametrize(
    ("proposals", "expected"),
    [
        ((1.5, 2.25, 9), [(1.5, AS_PROPOSED), (2.25, AS_PROPOSED), (6.35, FOLLOWS)]),
        ((7, 2, 9), [(2.525, MOVED), (2, AS_PROPOSED), (5.575, FOLLOWS)]),
        ((-1, 0, 9), [(0, MOVED), (1.01, MOVED), (9.09, FOLLOWS)]),
        ((0.1, 50, 9), [(0.1, AS_PROPOSED), (10, MOVED), (0, FOLLOWS)]),
    ],
)
def test_floats_and_exact_arithmetic_move_amounts_alike(proposals, expected):
    record = Record(AMOUNTS, {"a": 0, "b": 0, "c": 0, "total": 10.1}, "abc", places=2)
    by_name = dict(zip("abc", proposals, strict=True))
    assert list(record.in_floats(by_name).values()) == expected
    assert list(record.exactly(by_name).values()) == expected


@pytest.mark.parametrize("in_floats", [True, False])
def test_a_held_value_restricts_the_later_ones(in_floats):
    rules = "field m: integer 0..9\nfield n: integer 0..9 optional\nrule: m + n <= 6"
    record = Record(rules, {"m": 9, "n": 9}, "mn", in_floats)
    m, n = record.place["m"], record.place["n"]
    assert record.adjuster.hold_first(0, m, [12, 7, 4, 3]) == 2
    assert record.adjuster.hold_first(0, n, [3]) == -1
    assert record.adjuster.hold_first(0, n, [3, 2]) == 1
    assert record.adjuster.held[0, [m, n]].tolist() == [4, 2]


@pytest.mark.parametrize("in_floats", [True, False])
@pytest.mark.parametrize(
    ("rule", "position", "answers", "origin"),
    [
        ("count(crops) <= 2", 0, [0, 1], AS_PROPOSED),
        ("count(crops) = 1", 1, [2], AS_PROPOSED),
        ("count(crops) = 1 and not crops has beans", 0, [0], MOVED),
        ("count(crops) = 3", 0, [0, 1, 2], DEDUCED),
    ],
)
def test_answers_are_the_first_set_that_fits_or_the_nearest(rule, position, answers, origin, in_floats):
    rules = f"field crops: {{maize, rice, beans}} multiple\nrule: {rule}"
    record = Record(rules, {"crops": "?"}, ["crops"], in_floats)
    candidates = [np.array([True, True, False]), np.array([False, False, True])]
    assert record.adjuster.hold_answers(0, 0, candidates) == position
    assert (record.adjuster.held_answers[0, 0], record.state.origin[0, 0]) == (answers, origin)


@pytest.mark.parametrize(
    ("bound", "total"), [("1e12", "0.00551"), ("1e15", "3.50226"), ("1e15", "858.23284")]
)
def test_a_huge_declared_bound_does_not_make_small_parts_deduced(bound, total):
    rules = editcheck.parse_rules(f"for x in {{a, b, t}}: field x: real 0..{bound}\nrule: a + b = t")
    share = Fraction(total) / 4
    donor = {"a": str(float(share)), "b": str(float(3 * share)), "t": total}
    result = editcheck.impute(as_frame([{"a": "", "b": "", "t": total}, donor]), rules)
    assert "deduced" not in result.changes["method"].tolist()
    assert float(result.data["a"][0]) == pytest.approx(float(share), rel=0.01)
