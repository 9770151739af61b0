"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page.read_text(encoding="utf-8") for page in sorted((ROOT / "docs").glob("*.md"))}
README = (ROOT / "README.md").read_text(encoding="utf-8")
COMMAND = r"^ *(?:pip install \. && )?editcheck ([a-z]+ \S+.*)$"
REFERENCE = [README, *(text for name, text in PAGES.items() if name != "tutorial.md")]


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """The files that the examples speak of."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copy("examples/business/rules.txt", ".")
    data = pd.read_csv("examples/business/survey.csv", dtype=str).head(120).assign(design_weight="2")
    Path("parts").mkdir()
    for name in ("survey.csv", "survey.imputed.csv", "truth.csv", "parts/1.csv"):
        data.to_csv(name, index=False)
    data.to_excel("survey.xlsx", index=False)
    peers = {
        "rules.yaml": "rules:\n- expr: wages >= 0",
        "edits.R": "x + y == z",
        "edits.txt": "sales >= costs;",
    }
    for name, text in peers.items():
        Path(name).write_text(text + "\n", encoding="utf-8")


@pytest.mark.parametrize("line", [line for text in REFERENCE for line in re.findall(COMMAND, text, re.M)])
def test_a_command_runs(call, desk, line):
    if line.startswith("convert rules.xlsx"):
        call("convert", "rules.txt", "-o", "rules.xlsx")
    finds_faults = line.startswith(("check", "validate examples/thesis", "convert rules.txt --to"))
    assert call(*shlex.split(line), status=int(finds_faults)).out


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "```python" in text])
def test_the_python_examples_run(desk, name):
    for code in re.findall(r"```python\n(.*?)```", PAGES[name], re.S):
        exec(compile(code, name, "exec"), {})


def test_the_tutorial_says_what_happens(call, tmp_path):
    shutil.copy(ROOT / "examples" / "tutorial" / "shops.xlsx", tmp_path)
    steps = re.findall(r"^    editcheck (.*?)$|^```(rules|text)\n(.*?)```", PAGES["tutorial.md"], re.M | re.S)
    said = ""
    for line, kind, block in steps:
        if kind == "rules":
            (tmp_path / "shops.rules.txt").write_text(block, encoding="utf-8")
        elif kind == "text":
            assert set(block.splitlines()) <= set(said.splitlines())
        else:
            said = call(*line.split(), status=int(line.startswith("check"))).out
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("folder", "text"),
    [(ROOT, README), *((ROOT / "docs", t) for t in PAGES.values())],
    ids=["README.md", *PAGES],
)
def test_links_lead_somewhere(folder, text):
    for file, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        target = (folder / file).read_bytes().decode(errors="ignore") if file else text
        headings = re.findall(r"^#+ (.*)$", target, re.M)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("example", ["census", "business", "households"])
def test_an_example_has_sound_rules_and_is_mended(call, desk, example):
    call("validate", f"examples/{example}/rules.txt")
    call("impute", f"examples/{example}/survey.csv")
    assert " 0 fail." in call("check", f"examples/{example}/survey.imputed.csv").out
