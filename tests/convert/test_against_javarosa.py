"""Random expressions, against JavaRosa: the engine of ODK Collect, which pyxform ships in ODK Validate.

Whatever JavaRosa stores must pass. And where all tools agree, whatever it refuses must fail.
"""

import random
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest
from form_samples import options, row, xlsform

RECORDS = 40
EXPRESSIONS = 25
ANSWERS = {
    "n": ("integer", ["", "-3", "0", "2", "7", "100"]),
    "k": ("integer", ["", "1", "3"]),
    "x": ("decimal", ["", "1.15", "-2.25", "0.29", "2.5", "4.35"]),
    "s": ("select_one s", ["", "1", "a"]),
    "m": ("select_multiple m", ["", "a", "b", "a b"]),
    "t": ("text", ["", "07", "0712", "a07", "be", "13/2020"]),
    "d": ("date", ["", "2024-03-20", "2024-01-10"]),
    "e": ("date", ["", "2024-04-10", "2024-03-20"]),
    "a": ("dateTime", ["", "2024-03-30T22:00:00.000+01:00", "2024-03-31T09:20:00.000+02:00"]),
    "b": ("dateTime", ["", "2024-03-31T06:00:00.000+02:00", "2024-03-31T10:20:00.000+02:00"]),
    "u": ("time", ["", "06:00:00.000+01:00", "08:20:00.000+01:00"]),
    "v": ("time", ["", "07:20:00.000+01:00", "08:20:00.000+01:00"]),
}
CHOICES = [choice | {"label": "-"} for choice in (*options("s", "1", "a"), *options("m", "a", "b"))]
# In a form, N stands for a number and C for a condition. The forms without either come first.
AGREED = {
    "N": [
        *("${n}", "${k}", "2", "count-selected(${m})", "string-length(${t})", "coalesce(${k}, 0)"),
        *("(N + N)", "(N - N)", "(N * N)", "abs(N)", "int(N div 2)", "(N mod 3)", "if(C, N, N)"),
    ],
    "C": [
        *("${n} = ''", "${s} != 'a'", "${s} > 0", "${m} = 'a'", "selected(${m}, 'b')", "${d} < ${e}"),
        *("${d} = ${e}", "${d} >= date('2024-03-20')", "substr(${t}, 0, 2) = '07'", "substr(${t}, -1) = 'e'"),
        *("substr(${t}, 2) = ''", "regex(${t}, '^[a-z&&[^a]]+$')", "regex(${t}, '^\\p{Digit}{2}$')"),
        *("starts-with(${t}, '0')", "substr(${s}, 0, 1) = 'a'"),
        *("N < N", "N >= N", "N = N", "N != N", "(C) and (C)", "(C) or (C)", "not(C)"),
    ],
}
DISPUTED = {
    "N": [
        *("${x}", "${x}", "${n}", "${k}", "100", "(${e} - ${d})", "(${d} + 280)", "decimal-date-time(${d})"),
        *("(decimal-date-time(${e}) - decimal-date-time(${d}))", "round(${x} * 3, 1)", "int(${x} * 100)"),
        *("((decimal-date-time(${b}) - decimal-date-time(${a})) * 24)", "decimal-date-time(${a})"),
        *("((decimal-time(${v}) - decimal-time(${u})) * 24)", "(decimal-time(${u}) * 24)"),
        *(
            "(N + N)",
            "(N * 3)",
            "(N * ${k})",
            "(N div ${k})",
            "(N div 7)",
            "round(N)",
            "round(N, 1)",
            "int(N)",
        ),
        *("abs(N)", "max(N, N)", "if(C, N, N)"),
    ],
    "C": [
        *("regex(${t}, '^07')", "regex(${t}, '\\d\\d|be')", "${d} >= '2024-02-01'", "${n} div ${n} > 0"),
        *("number(substr(${t}, 0, 2)) <= 12", "date(${d} + 21) = ${e}", "int(${e} - ${d}) >= 21"),
        *("round(N) < ${n}", "int(N) = ${n}", "(C) or (C)", "not(C)"),
    ],
}


def expression(forms, kind, rng, depth=2):
    form = rng.choice([form for form in forms[kind] if depth or not {"N", "C"} & set(form)])
    return "".join(expression(forms, part, rng, depth - 1) if part in "NC" else part for part in form)


def questions(prefix, forms, rng):
    for number in range(EXPRESSIONS):
        name = f"{prefix}{number}"
        yield row("integer", f"{name}_shown", label="-", required="yes", relevant=expression(forms, "C", rng))
        yield row("integer", f"{name}_allowed", label="-", constraint=expression(forms, "C", rng))
        result = expression(forms, "N", rng) + " + 0"
        yield row("calculate" if number % 3 else "integer", f"{name}_result", calculation=result)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """The converted form, the data that JavaRosa stores, and the rows in which it refuses each answer."""
    pyxform = pytest.importorskip("pyxform", reason="pyxform, which has JavaRosa, is not installed")
    if not (shutil.which("java") and shutil.which("javac")):
        pytest.skip("no Java development kit is installed")
    from pyxform.xls2xform import convert

    folder = tmp_path_factory.mktemp("javarosa")
    rng = random.Random(3)
    survey = [row(type, name, label=name) for name, (type, _) in ANSWERS.items()]
    survey += [*questions("agreed", AGREED, rng), *questions("disputed", DISPUTED, rng)]
    typed = {name: cells for name, (_, cells) in ANSWERS.items()}
    typed |= {cells["name"]: ["1"] for cells in survey if cells["name"].endswith("_allowed")}
    lines = [list(typed), *([rng.choice(cells) for cells in typed.values()] for _ in range(RECORDS))]
    (folder / "records").write_text("".join("\t".join(line) + "\n" for line in lines), encoding="utf-8")
    (folder / "form").write_text(convert({"survey": survey, "choices": CHOICES}).xform, encoding="utf-8")
    jar = next(Path(pyxform.__file__).parent.rglob("ODK_Validate.jar"))
    java = ["java", "-Duser.timezone=Europe/Berlin", "-XX:TieredStopAtLevel=1", "-cp", jar]
    command = [*java, Path(__file__).with_name("FillIn.java"), "form", "records", "results"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    data = defaultdict(list)
    refused = defaultdict(list)
    for line in (folder / "results").read_text(encoding="utf-8").splitlines():
        name, shown, allowed, value = line.split("\t")
        if name.endswith("_shown"):
            value = "1" if shown == "true" else ""
        data[name].append(value if allowed == "true" else "")
        if allowed == "false":
            refused[name].append(len(data[name]))
    form = xlsform(folder, survey, CHOICES, dict(data))
    assert not form.problems
    return form, dict(data), refused


def test_what_javarosa_stores_passes(filled):
    form, _, _ = filled
    assert form.failures() == {}


def test_what_every_tool_refuses_fails(filled):
    form, data, refused = filled
    every_row = list(range(1, RECORDS + 1))
    wrong = {}
    expected = {}
    for name, cells in data.items():
        if not name.startswith("agreed"):
            continue
        if name.endswith("_allowed"):
            wrong[name] = ["1"] * RECORDS
            expected[name] = refused[name]
        else:
            other = "" if name.endswith("_shown") else "123456789"
            wrong[name] = [other if cell else "1" for cell in cells]
            expected[name] = every_row
    found = defaultdict(list)
    for rule, rows in form.failures(data | wrong).items():
        found[rule.removeprefix("field:").partition(".")[0]] += rows
    assert {name: sorted(found[name]) for name in expected} == expected
