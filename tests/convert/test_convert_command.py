import json

import pytest
from rule_texts import EVERYTHING, meaning

from editcheck import parse_rules, read_rules


def test_text_to_workbook_and_back(run, tmp_path):
    (tmp_path / "rules.txt").write_text(EVERYTHING, encoding="utf-8")
    assert "Wrote 6 rules" in run("convert", "rules.txt", "-o", "rules.xlsx").stdout
    run("convert", "rules.xlsx", "-o", "back.txt")
    assert meaning(read_rules(tmp_path / "back.txt")) == meaning(parse_rules(EVERYTHING))
    assert "thousands" in run("convert", "rules.xlsx", "--to", "validate", "-o", "r.yaml", status=1).stdout


def test_from_r_with_data_lists_what_is_left(run, tmp_path):
    (tmp_path / "r.R").write_text("if (sex == 'm') births == 0\nsd(births) < 2", encoding="utf-8")
    (tmp_path / "d.csv").write_text("id;sex;births\n1;m;0\n2;f;2\n", encoding="utf-8")
    done = run("convert", "r.R", "--from", "validate", "--data", "d.csv", "-o", "r.xlsx", "--json", status=1)
    assert [problem[:11] for problem in json.loads(done.stdout)["not_converted"]] == ["r.R:2: V2: "]
    assert read_rules(tmp_path / "r.xlsx").fields["sex"].categories == ("m", "f")


def test_from_banff_with_a_file_of_weights(run, tmp_path):
    (tmp_path / "e.txt").write_text("x + y = z;", encoding="utf-8")
    (tmp_path / "w.txt").write_text("z=3;\n", encoding="utf-8")
    run("convert", "e.txt", "--from", "banff", "--weights", "w.txt", "--accept-negative", "-o", "r.txt")
    assert "field z: real weight 3\n" in (tmp_path / "r.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["main.txt", "-o", "part.txt"], "would replace the input"),
        (["main.txt", "-o", "out.txt", "--accept-negative"], "go with --from banff"),
        (["main.txt", "-o", "out.csv"], "cannot be written as .csv"),
        (["absent.txt", "-o", "out.txt"], "does not exist"),
    ],
)
def test_a_refusal_writes_nothing(run, tmp_path, words, said):
    texts = {"main.txt": 'include "part.txt"', "part.txt": "field a: real"}
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert said in run("convert", *words, status=2).stderr
    assert {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()} == texts
