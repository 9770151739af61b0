"""Random rules that use every form of the language, over domains small enough to list.

Each condition and amount is made as text and as a Python function of a record, written from the manual alone.
An amount's function gives None where the amount has no value.
"""

import math
import operator
from datetime import date, timedelta
from fractions import Fraction
from itertools import combinations, product

LEVELS = ["low", "mid", "high"]
CROPS = ["maize", "rice", "beans"]
PAIRS = {("low", 0), ("low", 1), ("mid", 1), ("mid", 3), ("high", 2), ("high", 3)}
JOBS = {("low", "cook"), ("low", "pilot"), ("high", "clerk"), ("high", "pilot"), ("mid", "cook")}
TABLES = {"pairs.csv": [("level", "n"), *sorted(PAIRS)], "jobs.csv": [("level", "job"), *sorted(JOBS)]}


def _days(first, count):
    return [first + timedelta(days) for days in range(count)]


FIELDS = {
    "level": ("{low, mid, high} ordered", LEVELS),
    "job": ("{cook, clerk, nurse, pilot} optional", ["cook", "clerk", "nurse", "pilot", None]),
    "n": ("integer 0..3 weight 2", [0, 1, 2, 3]),
    "k": ("integer -2..2 optional missing {1}", [-2, -1, 0, 2, None]),
    "rate": ("integer 1..3 fixed", [1, 2, 3]),
    "crops": (
        "{maize, rice, beans} multiple optional",
        [None, *(crops for size in (1, 2, 3) for crops in combinations(CROPS, size))],
    ),
    "born": ('date "2000-02-28".."2000-03-01"', _days(date(2000, 2, 28), 3)),
    "seen": ('date "2001-02-27".."2001-03-01" optional', [*_days(date(2001, 2, 27), 3), None]),
    "note": ('text matches "[a-z]+" optional', ["a", "bcd", None]),
}
OPERATORS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">": operator.gt, ">=": operator.ge}


def cell(value):
    return "" if value is None else " ".join(value) if isinstance(value, tuple) else str(value)


def records(names):
    return [dict(zip(names, values, strict=True)) for values in product(*(FIELDS[name][1] for name in names))]


def rounded(number):
    return math.floor(abs(number) + Fraction(1, 2)) * (-1 if number < 0 else 1)


def completed_years(first, last):
    return last.year - first.year - ((last.month, last.day) < (first.month, first.day))


def _applied(text, function, *parts):
    def value(record):
        values = [part(record) for _, part in parts]
        return None if None in values else function(*values)

    return text.format(*(part for part, _ in parts)), value


class Maker:
    """Makes conditions on some of the fields, which always include `n`."""

    def __init__(self, random, names):
        self.random, self.names = random, names

    def _pick(self, options):
        return self.random.choice(
            [make for needed, make in options if set(needed.split()) <= set(self.names)]
        )()

    def amount(self, depth):
        def field(name):
            return name, lambda record: record[name]

        def inner():
            return self.amount(depth - 1)

        number = self.random.randint(0, 3)
        leaves = [(name, lambda name=name: field(name)) for name in ("n", "n", "k", "rate")]
        leaves += [
            ("", lambda: (str(number), lambda _: number)),
            ("crops", lambda: ("count(crops)", lambda record: len(record["crops"] or ()))),
            ("note", lambda: _applied("length({})", len, field("note"))),
            (
                "born seen",
                lambda: _applied("years_between({}, {})", completed_years, field("born"), field("seen")),
            ),
            (
                "born seen",
                lambda: _applied(
                    "({1} - {0} - 364)", lambda a, b: (b - a).days - 364, field("born"), field("seen")
                ),
            ),
            ("seen", lambda: _applied("month({})", lambda day: day.month, field("seen"))),
            (
                "born",
                lambda: _applied(
                    "(day({} + 1) - 28)", lambda day: (day + timedelta(1)).day - 28, field("born")
                ),
            ),
            (
                "born",
                lambda: _applied(
                    "(year({} - 59) - 1999)", lambda day: (day - timedelta(59)).year - 1999, field("born")
                ),
            ),
        ]
        compound = [
            lambda: _applied("({} + {})", operator.add, inner(), inner()),
            lambda: _applied("({} * {})", operator.mul, inner(), inner()),
            lambda: _applied("abs({} - {})", lambda a, b: abs(a - b), inner(), inner()),
            lambda: _applied("round({} / 2)", lambda a: rounded(Fraction(a) / 2), inner()),
            lambda: _applied(
                "round({} / 4, 1)", lambda a: Fraction(rounded(Fraction(a) * 10 / 4), 10), inner()
            ),
            lambda: _applied("floor({} / {})", lambda a, b: a // b if b else None, inner(), inner()),
            lambda: self._choice(self.condition(depth - 1), inner(), inner()),
            lambda: self._count(self.condition(depth - 1), self.condition(depth - 1)),
        ]
        return (
            self.random.choice(compound)() if depth > 0 and self.random.random() < 0.6 else self._pick(leaves)
        )

    @staticmethod
    def _choice(test, first, second):
        text = f"(if {test[0]} then {first[0]} else {second[0]})"
        return text, lambda record: (first if test[1](record) else second)[1](record)

    @staticmethod
    def _count(*tests):
        text = f"count({', '.join(part for part, _ in tests)})"
        return text, lambda record: sum(bool(test(record)) for _, test in tests)

    def condition(self, depth):
        sign, level, crop = (self.random.choice(options) for options in (list(OPERATORS), LEVELS, CROPS))
        compare = OPERATORS[sign]

        def comparison():
            return _applied(f"{{}} {sign} {{}}", compare, self.amount(depth), self.amount(depth - 1))

        text, test = self._pick(
            [
                *[("", comparison)] * 4,
                (
                    "level",
                    lambda: (
                        f"level {sign} {level}",
                        lambda r: compare(*map(LEVELS.index, (r["level"], level))),
                    ),
                ),
                ("level", lambda: ('(level, n) in "pairs.csv"', lambda r: (r["level"], r["n"]) in PAIRS)),
                *[
                    (
                        "level job",
                        lambda: ('(level, job) in "jobs.csv"', lambda r: (r["level"], r["job"]) in JOBS),
                    )
                ]
                * 4,
                ("job", lambda: ("job = cook", lambda r: r["job"] == "cook")),
                ("crops", lambda: (f"crops has {crop}", lambda r: crop in (r["crops"] or ()))),
                ("crops", lambda: (f"crops = {crop}", lambda r: r["crops"] == (crop,))),
                (
                    "seen",
                    lambda: (
                        f'seen {sign} "2001-02-28"',
                        lambda r: r["seen"] and compare(r["seen"], date(2001, 2, 28)),
                    ),
                ),
                ("note", lambda: ('note matches "b.*"', lambda r: r["note"] == "bcd")),
                ("note", lambda: ("note is blank", lambda r: r["note"] is None)),
            ]
        )
        if self.random.random() < 0.25:
            return f"not ({text})", lambda record: not test(record)
        return text, lambda record: bool(test(record))

    def rule(self):
        first, second = self.condition(self.random.randint(0, 2)), self.condition(1)
        if self.random.random() < 0.3:
            return first
        return f"{first[0]} or {second[0]}", lambda record: first[1](record) or second[1](record)


def random_rules(random, folder, without=()):
    """Write a rule file. Returns its path, its fields, and each rule's test."""
    sure = (
        ["n", "level", "job"] if random.random() < 0.25 else ["n"]
    )  # the table of jobs needs both its fields
    names = sure + random.sample([name for name in FIELDS if name not in (*sure, *without)], 4 - len(sure))
    rules = [Maker(random, names).rule() for _ in range(random.randint(1, 3))]
    lines = [f"field {name}: {FIELDS[name][0]}" for name in names]
    for name, rows in TABLES.items():
        (folder / name).write_text("".join(f"{first},{second}\n" for first, second in rows))
    (folder / "rules.txt").write_text(
        "\n".join(lines + [f"rule r{i}: {text}" for i, (text, _) in enumerate(rules)])
    )
    return folder / "rules.txt", names, [test for _, test in rules]


# Fields with `also` codes. Their rules are three-valued, so they have a maker of their own.
CODED_FIELDS = {
    "a": ("integer 0..3 also {2, 9}", [0, 1, 2, 3, 9]),
    "b": ("integer 1..2 optional also {0, DK} weight 2", [1, 2, 0, "DK", None]),
    "c": ("integer 0..3", [0, 1, 2, 3]),
    "kind": ("{x, y} weight 3", ["x", "y"]),
}
CODES = {"a": (2, 9), "b": (0, "DK"), "c": (), "kind": ()}
UNKNOWN = Fraction(1, 2)  # between False and True, so that `and` is the least and `or` the greatest
NO_AMOUNT = "no amount"


class CodedMaker:
    """Makes conditions whose functions give False, UNKNOWN or True."""

    def __init__(self, random):
        self.random = random

    def amount(self, depth):
        name, number = self.random.choice("aabc"), self.random.randint(0, 3)
        way = self.random.choice(
            ["field", "field", "number", *["sum", "zero", "choice", "count"] * (depth > 0)]
        )
        if way == "field":
            return name, lambda r: NO_AMOUNT if r[name] in CODES[name] else r[name]
        if way == "number":
            return f"({number} + 0)", lambda _: number
        if way == "zero":
            return "zero_if_blank(b)", lambda r: NO_AMOUNT if r["b"] in CODES["b"] else r["b"] or 0
        (one, first), (other, second) = self.amount(depth - 1), self.amount(depth - 1)
        if way == "sum":
            return f"({one} + {other})", lambda r: self._of(operator.add, first(r), second(r))
        text, test = self.condition(depth - 1)
        if way == "count":
            return f"count({text})", lambda r: NO_AMOUNT if test(r) == UNKNOWN else int(test(r))
        choice = f"(if {text} then {one} else {other})"
        return choice, lambda r: NO_AMOUNT if test(r) == UNKNOWN else (first if test(r) else second)(r)

    @staticmethod
    def _of(function, *values):
        return NO_AMOUNT if NO_AMOUNT in values else None if None in values else function(*values)

    def condition(self, depth):
        way = self.random.choice(["compare"] * 3 + ["test"] * 2 + ["join"] * 5 * (depth > 0))
        if way == "compare":
            sign = self.random.choice(list(OPERATORS))
            (one, first), (other, second) = self.amount(depth), self.amount(depth - 1)
            truth = {NO_AMOUNT: UNKNOWN, None: False, False: False, True: True}
            return f"{one} {sign} {other}", lambda r: truth[self._of(OPERATORS[sign], first(r), second(r))]
        if way == "test":
            return self.random.choice(
                [
                    ("a = 9", lambda r: r["a"] == 9),
                    ("a != 2", lambda r: r["a"] != 2),
                    ("a in {1, 2}", lambda r: r["a"] in (1, 2)),
                    ("b not in {DK, 0}", lambda r: r["b"] not in ("DK", 0)),
                    ("b = 0", lambda r: r["b"] == 0),
                    ("b is blank", lambda r: r["b"] is None),
                    ("kind = x", lambda r: r["kind"] == "x"),
                ]
            )
        (p, first), (q, second), (s, third) = (self.condition(depth - 1) for _ in range(3))

        def either(test, one, other):
            return min(max(1 - test, one), max(test, other))

        return self.random.choice(
            [
                (f"({p} and {q})", lambda r: min(first(r), second(r))),
                (f"({p} or {q})", lambda r: max(first(r), second(r))),
                (f"not ({p})", lambda r: 1 - first(r)),
                (f"(if {p} then {q})", lambda r: max(1 - first(r), second(r))),
                (f"not (if {p} then {q} else {s})", lambda r: 1 - either(first(r), second(r), third(r))),
                (f"({p} <=> {q})", lambda r: either(first(r), second(r), 1 - second(r))),
            ]
        )


def coded_survey(random):
    """Rules that some records pass and some fail: their text and tests, all records, and those that pass."""
    everything = [
        dict(zip(CODED_FIELDS, values, strict=True))
        for values in product(*(values for _, values in CODED_FIELDS.values()))
    ]
    while True:
        rules = [CodedMaker(random).condition(random.randint(1, 2)) for _ in range(random.randint(2, 3))]
        tests = [test for _, test in rules]
        passing = [record for record in everything if all(test(record) for test in tests)]
        if 0 < len(passing) < len(everything):
            lines = [f"field {name}: {domain}" for name, (domain, _) in CODED_FIELDS.items()]
            lines += [f"rule r{i}: {text}" for i, (text, _) in enumerate(rules)]
            return "\n".join(lines), tests, everything, passing
