"""Random expressions of both tools, against a direct evaluation in which a blank is the empty text."""

import itertools
import math
import operator

from form_samples import options, redcap, row, xlsform
from hypothesis import given, settings
from hypothesis import strategies as st

SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
VALUES = {"n": ["", -3, 0, 2], "k": ["", 2], "s": ["", "1", "x"], "t": ["", "1", "4"], "m": ["", "a", "a b"]}
RECORDS = [dict(zip(VALUES, cells, strict=True)) for cells in itertools.product(*VALUES.values())]


def number(value):
    try:
        return float(value)
    except ValueError:
        return math.nan


def equal(left, right):
    return (
        left == right if isinstance(left, str) and isinstance(right, str) else number(left) == number(right)
    )


def whole(value):
    return value if math.isnan(value) else math.trunc(value)


def applied(forms, *parts):
    """Each strategy gives the text of an expression, and its value as a function of a record."""

    def build(form, *operands):
        return form.format(*(text for text, _ in operands)), lambda r: forms[form](
            *(value(r) for _, value in operands)
        )

    return st.builds(build, st.sampled_from(list(forms)), *parts)


def conditions(numbers, tests, functions, signs):
    arithmetic = {
        "({} * {})": lambda a, b: number(a) * number(b),
        "abs({})": lambda a, _: abs(number(a)),
        **functions,
    }
    relations = {"{} = {}": equal, "{} != {}": lambda a, b: not equal(a, b)}
    relations |= {
        f"{{}} {sign} {{}}": lambda a, b, holds=SIGNS[sign]: holds(number(a), number(b)) for sign in signs
    }
    logic = {
        "({}) and ({})": lambda p, q: p and q,
        "({}) or ({})": lambda p, q: p or q,
        "not({})": lambda p, _: not p,
    }
    choice = {"if({}, {}, {})": lambda p, a, b: a if p else b}
    simple = st.sampled_from(list(tests.items()))
    amounts = st.recursive(
        st.sampled_from(list(numbers.items())),
        lambda inner: applied(arithmetic, inner, inner) | applied(choice, simple, inner, inner),
        max_leaves=3,
    )
    return amounts, st.recursive(
        simple | applied(relations, amounts, amounts),
        lambda inner: applied(logic, inner, inner) | applied(choice, inner, inner, inner),
        max_leaves=4,
    )


XPATH_AMOUNTS, XPATH = conditions(
    {
        "${n}": lambda r: r["n"],
        "${k}": lambda r: r["k"],
        "${t}": lambda r: r["t"],
        "count-selected(${m})": lambda r: len(r["m"].split()),
        "0": lambda r: 0,
        "2": lambda r: 2,
    },
    {
        "${n} = ''": lambda r: r["n"] == "",
        "${n} != '2'": lambda r: r["n"] != 2,
        "${s} != ''": lambda r: r["s"] != "",
        "${s} != 'x'": lambda r: r["s"] != "x",
        "${s} > 0": lambda r: r["s"] == "1",
        "${m} = 'a'": lambda r: r["m"] == "a",
        "selected(${s}, 1)": lambda r: r["s"] == "1",
        "selected(${m}, 'b')": lambda r: "b" in r["m"],
        "string-length(${m}) > 0": lambda r: r["m"] != "",
    },
    {
        "({} + {})": lambda a, b: number(a) + number(b),
        "({} - {})": lambda a, b: number(a) - number(b),
        "coalesce({}, {})": lambda a, b: b if a == "" or a != a else a,
        "int({} div 2)": lambda a, _: whole(number(a) / 2),
        "({} mod 2)": lambda a, _: math.fmod(number(a), 2),
    },
    SIGNS,
)
# What a blank gives in `<`, `>` and `+` is left open for REDCap, and has tests of its own.
_, REDCAP = conditions(
    {
        "[n]": lambda r: r["n"],
        "[k]": lambda r: r["k"],
        "[t]": lambda r: r["t"],
        "[m(b)]": lambda r: int("b" in r["m"]),
        "2": lambda r: 2,
    },
    {
        '[n] = ""': lambda r: r["n"] == "",
        "[n] <> '0'": lambda r: r["n"] != 0,
        "[n] > 1": lambda r: r["n"] == 2,
        "[s] <> 'x'": lambda r: r["s"] != "x",
        "[s] = 1": lambda r: r["s"] == "1",
        "[m(a)] = '0'": lambda r: "a" not in r["m"],
    },
    {"sum({}, {}, 1)": lambda *parts: 1 + sum(value for value in map(number, parts) if value == value)},
    (),
)
SURVEY = [row("integer", "n"), row("integer", "k"), row("select_one s", "s"), row("select_one t", "t")]
SURVEY += [row("select_multiple m", "m")]
CHOICES = [*options("s", "1", "x"), *options("t", "1", "4"), *options("m", "a", "b")]
DATA = {name: [str(record[name]) for record in RECORDS] for name in VALUES}


def expect_skips(found, shown):
    """The question `given` is answered in every record, and `lacking` in none."""
    rows = range(1, len(RECORDS) + 1)
    assert found.pop("given.skipped", []) == [at for at in rows if not shown(RECORDS[at - 1])]
    lacking = found.pop("lacking.required", []) + found.pop("field:lacking", [])
    assert lacking == [at for at in rows if shown(RECORDS[at - 1])]


@settings(max_examples=60)
@given(XPATH)
def test_an_xlsform_fails_the_records_that_it_would_not_accept(tmp_path_factory, condition):
    text, holds = condition
    survey = [
        row("text", "given", relevant=text),
        row("text", "lacking", relevant=text, required="yes"),
        row("integer", "n", constraint=text.replace("${n}", ".")),
        *SURVEY[1:],
    ]
    data = DATA | {"given": "x", "lacking": ""}
    form = xlsform(tmp_path_factory.getbasetemp(), survey, CHOICES, data)
    expect_skips(found := form.failures(), holds)
    broken = [at for at, record in enumerate(RECORDS, 1) if record["n"] != "" and not holds(record)]
    assert (form.problems, found.pop("n.constraint", []), found) == ([], broken, {})


@settings(max_examples=40)
@given(XPATH_AMOUNTS)
def test_a_calculation_accepts_its_result_and_nothing_else(tmp_path_factory, amount):
    text, value = amount
    results = [number(value(record)) for record in RECORDS]
    right = ["" if math.isnan(result) else f"{result + 0:g}" for result in results]
    survey = [*SURVEY, row("calculate", "c", calculation=f"{text} + 0")]
    form = xlsform(tmp_path_factory.getbasetemp(), survey, CHOICES, DATA | {"c": right})
    assert (form.problems, form.failures()) == ([], {})
    for wrong in (["77"] * len(right), ["" if cell else "0" for cell in right]):
        assert form.failures(DATA | {"c": wrong}) == {"c.calculation": list(range(1, len(right) + 1))}


@settings(max_examples=50)
@given(REDCAP)
def test_redcap_hides_and_requires_as_its_logic_says(tmp_path_factory, condition):
    text, holds = condition
    rows = [
        row("text", "n", validation="integer"),
        row("text", "k"),
        row("radio", "s", choices="1, One | x, Other"),
        row("dropdown", "t", choices="1, One | 4, Four"),
        row("checkbox", "m", choices="a, A | b, B"),
        row("notes", "given", branching=text),
        row("notes", "lacking", branching=text, required="y"),
    ]
    data = {name: cells for name, cells in DATA.items() if name != "m"} | {"given": "x", "lacking": ""}
    data |= {f"m___{code}": [str(int(code in cell)) for cell in DATA["m"]] for code in "ab"}
    form = redcap(tmp_path_factory.getbasetemp(), rows, data)
    expect_skips(found := form.failures(), holds)
    assert (form.problems, found) == ([], {})
