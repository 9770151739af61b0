import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
"""The project's example surveys."""
HOSTILE = "<script>document.title='run'</script><img src=//x.invalid/y>"
"""A text that would run or fetch something unless it is escaped."""
RULES = f"""
roles people: a, b
for p in people: field p.age: integer 0..110
field locked: integer 0..9 fixed
field `<b>kind`: {{"{HOSTILE}", plain}}  # {HOSTILE}
for p in people: edit too_old: p.age > 90  # {HOSTILE}
rule low: locked < 5  # It is low
rule never: a.age >= 0
warn twins: a.age = b.age  # The same age
"""
"""Rules with markup in the places that a page quotes."""
DATA = f"""id,a.age,b.age,locked,<b>kind
r1,30,31,1,{HOSTILE}
r2,95,96,1,plain
r3,95,40,1,plain
r4,50,50,1,plain
{HOSTILE},20,21,7,plain
r6,30,31,1,
"""
"""Data with markup too."""


@pytest.fixture
def survey(tmp_path):
    (tmp_path / "rules.txt").write_text(RULES, encoding="utf-8")
    (tmp_path / "survey.csv").write_text(DATA, encoding="utf-8")
    return tmp_path


def words(html):
    """The text of each section, by its title."""
    parts = [re.sub(r"<[^>]*>", " ", part.replace("</h2>", "|")) for part in html.split("<section>")]
    texts = [" ".join(unescape(part).split()) for part in parts]
    return {"top": texts[0]} | dict(text.split("| ", 1) for text in texts[1:])


def test_the_check_page_folds_copies_and_counts_a_record_once(run, survey):
    run("check", "survey.csv", "--report", "r.html", status=1)
    page = words((survey / "r.html").read_text(encoding="utf-8"))
    assert "6 records 2 pass (33.3%) 4 fail (66.7%) 1 unusable cells" in page["top"]
    assert (
        f"too_old a: 2, b: 1 {HOSTILE} for p in people: edit: p.age > 90 2 33.3% 2, 3"
        in page["Failures by rule"]
    )
    assert "1 rule that no record breaks never" in page["Failures by rule"]
    assert page["Unusable cells"].endswith("1 16.7% 6")
    assert "twins The same age warn: a.age = b.age 1 16.7% 4" in page["Warnings"]
    assert "a.age mean 40 passing, 60 failing" in page["Distributions"]


def test_the_impute_page_tells_changes_donors_and_what_is_left(run, survey):
    run("impute", "survey.csv", "--id", "id", "--report", "r.html", status=1)
    html = (survey / "r.html").read_text(encoding="utf-8")
    page = words(html)
    assert "3 imputed (50.0%) 1 unresolved 0 implausible values 4 cells changed" in page["top"]
    assert f"5 {HOSTILE} cannot pass without changing a fixed field" in page["Left for review"]
    assert "a.age 2 33.3% 2 b.age 1 16.7% 1" in page["Changes by field"]
    assert "a.age 320" in page["Totals"] and "Outliers" in page and "What a review would gain" in page
    assert "gave 4 values to 3 rows" in page["Donor use"]
    ages = [
        int(line.split(",")[1])
        for line in (survey / "survey.imputed.csv").read_text("utf-8").split("\n")[1:7]
    ]
    assert f"a.age mean 53.33 before, {sum(ages) / 6:.4g} after" in page["Distributions"]
    assert not re.search(r"<script|<img|<link|<b>kind|url\(|href=\"[^#]", html) and str(survey) not in html


@pytest.mark.parametrize("command", ["check", "impute"])
@pytest.mark.parametrize("rows", [0, 1])
def test_data_with_nothing_wrong_get_a_page(run, survey, command, rows):
    (survey / "survey.csv").write_text("".join(DATA.splitlines(True)[: rows + 1]), encoding="utf-8")
    run(command, "survey.csv", "--report", "r.html")
    assert "0 of 3 rules" in words((survey / "r.html").read_text(encoding="utf-8"))["Failures by rule"]


@pytest.mark.parametrize(("example", "command"), [("households", "impute"), ("business", "check")])
def test_the_page_is_the_same_however_the_data_are_split(run, tmp_path, example, command):
    header, *lines = (EXAMPLES / example / "survey.csv").read_text(encoding="utf-8").splitlines(True)
    shutil.copy(EXAMPLES / example / "survey.csv", tmp_path)
    (folder := tmp_path / "parts" / "survey.csv").mkdir(parents=True)
    for i, first in enumerate(range(0, len(lines), 170)):
        (folder / f"{i}.csv").write_text("".join([header, *lines[first : first + 170]]), encoding="utf-8")
    for data, page in (("survey.csv", "whole.html"), (folder, "split.html")):
        rules = EXAMPLES / example / "rules.txt"
        run(command, data, "-r", rules, "--report", page, status=int(command == "check"))
    assert (tmp_path / "whole.html").read_bytes() == (tmp_path / "split.html").read_bytes()


PROBE = """<script>
const shown = query => [...document.querySelectorAll(query)].filter(e => e.checkVisibility()).length;
const facts = [document.title, document.scripts.length, performance.getEntriesByType("resource").length,
  document.documentElement.scrollWidth <= innerWidth, shown("svg"), shown("tr.more")];
document.querySelectorAll("label, summary").forEach(e => e.click());
document.body.textContent = [...facts, shown("svg"), shown("tr.more") > 0].join("|");
</script>"""
"""A script that reports on the page as a browser shows it."""


def test_a_browser_shows_a_short_page_that_unfolds_and_runs_nothing_of_the_users(run, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not browser:
        pytest.skip("there is no Chromium on PATH")
    rules = [f"field q{i}: integer 0..99  # {HOSTILE}" for i in range(20)]
    rules += [f"edit e{i}: q{i % 20} = {i // 20}  # {HOSTILE} {'long' * 90}" for i in range(200)]
    rows = [[f"q{i}" for i in range(20)], *([str(value)] * 20 for value in range(30))]
    (tmp_path / "rules.txt").write_text("\n".join(rules), encoding="utf-8")
    (tmp_path / "survey.csv").write_text("\n".join(map(",".join, rows)), encoding="utf-8")
    run("check", "survey.csv", "--report", "r.html", status=1)
    page = tmp_path / "r.html"
    page.write_text(page.read_text(encoding="utf-8") + PROBE, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update window-size=1200,800 dump-dom"
    # Chromium's sandbox does not start for root, nor on hosted Linux runners.
    if os.environ.get("GITHUB_ACTIONS") or (hasattr(os, "geteuid") and os.geteuid() == 0):
        flags += " no-sandbox"
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, page.as_uri()], capture_output=True, encoding="utf-8", timeout=120)
    assert re.findall("<body>(.*)", done.stdout)[0].startswith("Check of survey.csv|1|0|true|6|0|20|true")
