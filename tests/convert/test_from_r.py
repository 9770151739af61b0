import itertools
import math
import operator

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rule_texts import failures

from editcheck import RuleError, check, impute, parse_rules
from editcheck.convert.r.rules import from_r
from editcheck.convert.sample import Sample


@pytest.fixture
def convert(tmp_path):
    def convert(text, data=None, package="validate", name="rules.R"):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        result = from_r(tmp_path / name, data and Sample(pd.DataFrame(data)), package=package)
        parse_rules(result.text)
        return result

    return convert


def statements(result, kind="rule"):
    return [line.removeprefix(f"{kind} ") for line in result.text.splitlines() if line.startswith(kind)]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("a.b + `c d` ==\n 3L * -e", "a.b + `c d` = 3 * -e"),
        ("if (x > 0)\n  y > 0 else {\n y == 0 }", "if x > 0 then y > 0 else y = 0"),
        ("x > 0 || y > 0 && !z > 0", "x > 0 or (y > 0 and not (z > 0))"),
        ("!x %in% c(1, 3)", "x not in {1, 3}"),
        ("x %in% 1:9", "x in 1..9"),
        ("g %vin% c('a', \"b c\", '\\u00e9')", 'g in {a, "b c", é}'),
        ("g %in% letters[1:2]", "g in {a, b}"),
        ("if (ok == FALSE) x != 2", "if ok = FALSE then x != 2"),
        ("in_range(x, min = 0, 10^3)", "x in 0..1000"),
        ("in_range(x, 0, Inf, strict = TRUE)", "x > 0"),
        ("abs(x + y - z) <= 1e-08", "x + y = z"),
        ("x - (y + z) >= -1e-08", "x >= y + z"),
        ("!(x > 0) | (y > 0)", "if x > 0 then y > 0"),
        ("(x > 0) == (y > 0)", "x > 0 <=> y > 0"),
        ("pmax(x, y) <= -2^2", "max(x, y) <= -4"),
        ("is.na(x) | x > 0", "x is blank or x > 0"),
        ("rowSums(cbind(x, y), na.rm = TRUE) == z", "zero_if_blank(x) + zero_if_blank(y) = z"),
        ("k %in% c(as.character(2:3), sprintf('%02d', 1), paste0('a', 1:2))", "k in {2, 3, 01, a1, a2}"),
        ("all(x >= 0)", "x >= 0"),
        ("!any(x < 0, na.rm = TRUE)", "not (x < 0)"),
        ("min(x) >= 0", "x >= 0"),
        ("y == ifelse(x > 0, x, 0)", "y = (if x > 0 then x else 0)"),
        ("(x > 0) + (y > 0) <= 1", "count(x > 0, y > 0) <= 1"),
        ("round(as.numeric(x), digits = 1) < y %/% 2", "round(x, 1) < floor(y / 2)"),
        ("grepl('^[0-9]{4}$', s) | nchar(s) < 2", 's matches "[0-9]{4}" or length(s) < 2'),
        ("grepl('a|b$', s, ignore.case = TRUE)", 's matches "(?i).*(?:a|b$).*"'),
        ("field_format(s, 'N?*') & field_length(s, n = 5)", 's matches "N..*" and length(s) = 5'),
        ("d >= as.Date('2020-01-01')", 'd >= "2020-01-01"'),
    ],
)
def test_expressions(convert, source, expected):
    result = convert(source)
    assert (statements(result), result.problems) == ([f"V1: {expected}"], [])


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("is_unique(id, month)", "unique(id, month)"),
        ("!any(duplicated(id))", "unique(id)"),
        ("mean(x, na.rm = TRUE) > 0", "mean(x) > 0"),
        ("sum_by(x, by = list(g, h)) == 100 * nrow(.)", "total(x by g, h) = 100 * records()"),
        ("x < 9 * do_by(x, g, median)", "x < 9 * median(x by g)"),
        ("exists_one(x > 0, by = g)", "records(where x > 0 by g) = 1"),
        ("any(x > 0)", "records(where x > 0) >= 1"),
        ("a + b ~ c", "records(by a, b) < 2 * records(by a, b, c)"),
    ],
)
def test_what_looks_across_records_is_an_assert(convert, source, expected):
    result = convert(source)
    assert (statements(result, "assert"), result.problems) == ([f"V1: {expected}"], [])


def test_a_missing_value_could_be_the_one_that_exists(convert):
    data = {"g": list("aabbcc"), "x": ["1", "0", "0", "", "0", "0"]}
    result = convert("exists_any(x > 0, g); exists_any(x > 0, g, na.rm = TRUE); is.na(x) | TRUE", data)
    listing = check(pd.DataFrame(data), parse_rules(result.text)).failures
    assert listing.groupby("rule")["row"].agg(list).to_dict() == {"V1": [5, 6], "V2": [3, 4, 5, 6]}


def test_names_are_padded_as_in_validate(convert):
    assert statements(convert("x > 0\n" * 10))[::9] == ["V01: x > 0", "V10: x > 0"]


def test_the_data_overrule_a_type_that_they_plainly_lack(convert):
    data = {
        "start": ["2020-01-01", "2021-05-01"],
        "end": ["2020-03-01", "2021-02-01"],
        "town": ["N/A", "Ayr"],
        "n": ["", "x"],
        "k": ["1", "one"],
    }
    text = "end >= start; town > 0; is.numeric(n); if (!is.na(k)) !is.na(as.numeric(k))"
    result = convert(text, data)
    declared = ["end: date", "start: date", 'town: {Ayr, "N/A"}', "n: {x}", "k: real optional"]
    assert statements(result, "field") == declared
    assert [problem.split(": ")[1] for problem in result.problems] == ["V2", "V3"]
    assert failures(parse_rules(result.text), data) == {"V1": [2], "field:n": [1], "field:k": [2]}


@pytest.mark.parametrize(("value", "listed"), [("no", 0), ("yes", 1)])
def test_an_option_is_listed_only_if_it_changes_something(convert, value, listed):
    assert len(convert(f"---\noptions:\n  na.condition: {value}\n---\nx > 0").problems) == listed


def test_modifying_rules_become_fixes(convert):
    text = """if (x < 0) x <- -x
    if (is.na(y)) { y <- 0; g <- 'none' } else if (y > 999) y = y / 1000
    ok[x > 9] <- FALSE
    is.na(x) <- x == 99
    if (is.na(y)) y <- mean(y)
    x > 0"""
    result = convert(text, {"x": ["1"], "y": ["2"], "g": ["a"], "ok": ["T"]}, package="dcmodify")
    assert statements(result, "field") == ["x: integer", "y: real optional", "g: {none, a}", "ok: {T, F}"]
    assert statements(result, "fix") == [
        "M1: if x < 0 then x := -x",
        "M2.1: if y is blank then g := none",
        "M2.2: if y is blank then y := 0",
        "M2.3: if y is not blank and y > 999 then y := y / 1000",
        "M3: if x > 9 then ok := F",
        "M4: if x = 99 then x := blank",
    ]
    assert [problem.split(": ")[1] for problem in result.problems] == ["M5", "M6"]


def fixed(result, data):
    """The new text of each cell that a fix changes, by its row and field."""
    log = impute(pd.DataFrame(data), parse_rules(result.text)).changes
    return {(line.row, line.field): line.new for line in log.itertuples() if line.method == "fix"}


def test_the_condition_of_a_block_is_tested_once(convert):
    data = {"staff": ["2", "3"], "sales": ["200", "300000"], "costs": ["150", "250000"], "rest": ["50", "0"]}
    text = "if (sales > 1000 * staff) { sales <- sales / 1000; costs <- costs / 1000; rest <- sales - costs }"
    result = convert(text, data, package="dcmodify")
    assert fixed(result, data) == {(2, "sales"): "300", (2, "costs"): "250", (2, "rest"): "50"}


@pytest.mark.parametrize("text", ["if (a > b) { a <- 0; b <- 0 }", "if (a > 0) { a <- b; b <- 0 }"])
def test_a_block_that_no_order_keeps_right_is_listed(convert, text):
    result = convert(text, package="dcmodify")
    assert (statements(result, "fix"), len(result.problems)) == ([], 1)


def test_neither_branch_applies_where_the_condition_is_na(convert):
    data = {"x": ["2", "", "3"], "s": ["1", "5", "5"], "y": ["7", "7", "7"]}
    result = convert("if (x < 0) s <- 0 else s <- 1\nif (x != 2) y <- 0", data, package="dcmodify")
    assert fixed(result, data) == {(3, "s"): "1", (3, "y"): "0"}


def test_tests_on_text_are_as_in_r(convert):
    data = {"name": ["José", "Ann", "B0"], "code": ["A1", "", "B2"]}
    text = """grepl("^[[:alpha:]]+$", name); grepl("^[[:alpha:]]+$", name, perl = TRUE)
    grepl("^\\\\w+$", name); startsWith(code, "A"); !endsWith(code, "1"); is.na(code) | TRUE"""
    found = failures(parse_rules(convert(text, data).text), data)
    assert found == {"V1": [3], "V2": [1, 3], "V4": [3], "V5": [1]}


def test_a_dependency_fails_the_odd_record(convert):
    data = {"town": list("aaab"), "province": list("NNSS")}
    listing = check(pd.DataFrame(data), parse_rules(convert("town ~ province", data).text)).failures
    assert listing["row"].tolist() == [3]


def test_true_counts_as_one(convert):
    data = {"a": ["TRUE", "TRUE", "FALSE", ""], "b": ["TRUE", "FALSE", "FALSE", "TRUE"]}
    result = convert("a + b <= 1; rowSums(cbind(a, b), na.rm = TRUE) > 0", data)
    assert (result.problems, failures(parse_rules(result.text), data)) == ([], {"V1": [1], "V2": [3]})


def test_assignments_and_groups(convert):
    result = convert("s < 9\ns := a + b\n2 * s > 0; G := var_group(a, b)\nG >= var_group(c, 0)  # Both")
    assert statements(result) == [
        "V1: s < 9",
        "V3: 2 * (a + b) > 0",
        "V5.1.1: a >= c  # Both",
        "V5.1.2: b >= c  # Both",
        "V5.2.1: a >= 0  # Both",
        "V5.2.2: b >= 0  # Both",
    ]


def test_editrules_assigns_first_and_has_bare_logicals(convert):
    text = "sex %in% SEXES\nif (pregnant) sex == 'f'\nage <= top\n"
    text += "SEXES <- c('m', 'f')\ntop = 2 * 60\nif (age < 0) FALSE"
    result = convert(text, package="editrules")
    assert statements(result, "field") == ["sex: {m, f}", "pregnant: {TRUE, FALSE}", "age: real"]
    assert statements(result) == [
        "V1: sex in {m, f}",
        "V2: if pregnant = TRUE then sex = f",
        "V3: age <= 2 * 60",
        "V4: not (age < 0)",
    ]


def test_yaml_with_includes_and_free_text(convert, tmp_path):
    (tmp_path / "base.yaml").write_text("rules:\n- expr: x >= 0\n  name: first", encoding="utf-8")
    result = convert(
        "---\ninclude:\n  - base.yaml\noptions:\n  lin.eq.eps: 0.5\n---\nx + y == 9\n---\n"
        "rules:\n- expr: !is.na(z)\n  name: no\n  label: Given\n  description: |\n    On two\n    lines\n"
        "  meta:\n    severity: warning\n  created: 2020-01-01\n- expr: y < 5\n  name: first\n"
    )
    assert statements(result) == [
        "first: x >= 0",
        "V2: abs(x + y - 9) <= 0.5",
        "no: z is not blank  # Given: On two lines [severity: warning]",
        "first.1: y < 5",
    ]
    assert (result.problems, len(result.files)) == ([], 2)


def test_rule_tables(convert, tmp_path):
    rows = [["name", "rule", "label"], ["a", 'g %in% c("u", "v")', "Known"], ["b", "x > 0", "NA"]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    for text, name in [(frame.to_csv(), "t.csv"), (frame.to_csv(sep=";"), "t.txt"), (None, "t.xlsx")]:
        assert statements(convert(text, name=name)) == ["a: g in {u, v}  # Known", "b: x > 0"]


@pytest.mark.parametrize(
    "lost",
    [
        "sd(x) > 0",
        "max(x, y) > 0",
        "max(x) < y",
        "grepl('(?=a)', s)",
        "grepl('^a', x)",
        "x<-5",
        "x >> 1",
        "x == 'text'",
        "x %in% c(1, NA)",
        "x %in% 1:1e9",
        "x > 9^9^9",
        "x / 0 > 1",
        "file.create('made')",
        "all(sapply(x, function(v) {\n  v > 0\n  TRUE\n}))",
        pytest.param("!" * 500 + "x", id="deep"),
    ],
)
def test_what_is_not_carried_over_is_a_comment_and_listed(convert, lost):
    result = convert(f"x > 0\n{lost}\nx < 9")
    assert statements(result) == ["V1: x > 0", "V3: x < 9"]
    assert [problem.startswith("rules.R:2: V2: ") for problem in result.problems] == [True]
    assert all(f"#     {line}" in result.text for line in lost.splitlines())


def test_an_open_quote_takes_the_rest_with_it(convert):
    result = convert("x > 0\ng == 'a\\'\nx < 9")
    assert (statements(result), "closing quote" in result.problems[0]) == (["V1: x > 0"], True)
    assert "#     x < 9" in result.text


def test_assignments_cannot_blow_up(convert):
    result = convert("a := x + x\n" + "a := a + a\n" * 60 + "a > 0\nx > 0")
    assert (statements(result), bool(result.problems)) == (["V63: x > 0"], True)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("include: rules.R", "includes itself"),
        ("include: absent.R", "no such file"),
        ("x > 0\n---\nrules:\n- expr: [", r"rules\.R:4: this is not valid YAML"),
        ("# nothing", "holds no rule"),
    ],
)
def test_files_that_cannot_be_converted(convert, text, said):
    with pytest.raises(RuleError, match=said):
        convert(text)


def test_open_categories_are_reported_unless_data_give_them(convert):
    text = "if (sex == 'm') ok; net.pay > 0; n == 1 | code == '1'; absent > 0"
    assert [problem.split(":")[0] for problem in convert(text).problems] == ["field sex", "field code"]
    data = {
        "sex": ["m", "M"],
        "ok": ["T", "NA"],
        "net pay": ["1.5", ""],
        "n": ["1", "2"],
        "code": ["1.0", "2"],
    }
    result = convert(text, data)
    assert statements(result, "field") == [
        "sex: {m, M}",
        "ok: {T, F}",
        "`net pay`: real",
        "n: integer",
        "code: {1, 2}",
    ]
    assert result.problems == ["rules.R:1: V4: the data have no column absent."]


def test_the_slack_is_written_out_where_the_data_need_it(convert):
    data = {"x": ["1", "1.000000001", "1.0000001"], "y": ["1"] * 3, "z": ["1", "1.0000000000000002", "2"]}
    result = convert("x == y\nx <= 1\nz == y", data)
    assert statements(result) == ["V1: abs(x - y) <= 0.00000001", "V2: x <= 1.00000001", "V3: z = y"]
    assert failures(parse_rules(result.text), data) == {"V1": [3], "V2": [3], "V3": [3]}


# R's logic, with None for NA: each strategy gives the R text and a function of a record.


def compared(test, left, right):
    return None if left is None or right is None or math.isnan(left) else test(left, right)


def ratio(record):
    x = record["x"]
    y = record["y"]
    return None if None in (x, y) else x / y if y else x * math.inf


def negated(value):
    return None if value is None else not value


def either(left, right):
    return True if left or right else None if None in (left, right) else False


def both(left, right):
    return negated(either(negated(left), negated(right)))


TESTS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
AMOUNTS = {"x": lambda r: r["x"], "y": lambda r: r["y"], "1": lambda r: 1}
ATOMS = [
    ("is.na(x)", lambda r: r["x"] is None),
    ("is.na(g)", lambda r: r["g"] is None),
    ("g != 'a'", lambda r: r["g"] and r["g"] != "a"),
    ("x %in% c(0, 2)", lambda r: None if r["x"] is None else r["x"] in (0, 2)),
    (
        "(x > 0) + (g == 'a') < 2",
        lambda r: None if None in (r["x"], r["g"]) else r["x"] <= 0 or r["g"] != "a",
    ),
    (
        "ifelse(x > 0, y, y + 1) == 1",
        lambda r: None if None in (r["x"], r["y"]) else r["y"] + (r["x"] <= 0) == 1,
    ),
    ("y", lambda r: None if r["y"] is None else r["y"] != 0),
    *((f"x / y {sign} 1", lambda r, test=test: compared(test, ratio(r), 1)) for sign, test in TESTS.items()),
    *(
        (f"{a} {sign} {b}", lambda r, a=a, b=b, test=test: compared(test, AMOUNTS[a](r), AMOUNTS[b](r)))
        for sign, test in TESTS.items()
        for a, b in (("x", "y"), ("y", "1"))
    ),
]
FORMS = {
    "!({0})": lambda p, q, r: negated(p),
    "({0}) & ({1})": lambda p, q, r: both(p, q),
    "({0}) | ({1})": lambda p, q, r: either(p, q),
    "if ({0}) ({1})": lambda p, q, r: either(negated(p), q),
    "if ({0}) ({1}) else ({2})": lambda p, q, r: both(either(negated(p), q), either(p, r)),
    "xor({0}, {1})": lambda p, q, r: None if None in (p, q) else p != q,
}


def combined(form, parts):
    return form.format(*(text for text, _ in parts)), lambda r: FORMS[form](*(value(r) for _, value in parts))


r_rules = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.builds(combined, st.sampled_from(list(FORMS)), st.tuples(inner, inner, inner)),
    max_leaves=7,
)
RECORDS = [
    dict(zip("xyg", cells, strict=True))
    for cells in itertools.product([None, -1, 0, 1, 2], [None, -1, 0, 1], [None, "a", "b"])
]


@settings(max_examples=80)
@given(st.lists(r_rules, min_size=1, max_size=3), st.sets(st.sampled_from("xyg")))
def test_each_rule_fails_the_records_that_r_fails(tmp_path_factory, rules, optional):
    path = tmp_path_factory.getbasetemp() / "random.R"
    asked = [f"is.na({name}) | TRUE" for name in sorted(optional)]
    path.write_text("\n".join([*(text for text, _ in rules), *asked]), encoding="utf-8")
    data = {name: ["" if r[name] is None else str(r[name]) for r in RECORDS] for name in "xyg"}
    result = from_r(path, Sample(pd.DataFrame(data)), package="validate")
    assert not result.problems
    found = failures(parse_rules(result.text), data)
    for number, (_, value) in enumerate(rules, 1):
        expected = [row for row, record in enumerate(RECORDS, 1) if value(record) is False]
        assert found.get(f"V{number}", []) == expected
