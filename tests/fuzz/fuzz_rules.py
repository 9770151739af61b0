"""Coverage-guided fuzzing of the rule parser and the converters; needs `pip install atheris`.

    python tests/fuzz/fuzz_rules.py rules|workbook|validate|editrules|banff -max_total_time=60

Any text must give a RuleError or a result, and a result must survive being written and read again.
"""

import random
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["editcheck"]):
    from editcheck import RuleError
    from editcheck.convert.banff import from_banff
    from editcheck.convert.r.rules import from_r
    from editcheck.convert.r.to_validate import to_validate
    from editcheck.rules import field_text, parse_condition, parse_rules, read_rules, without_rules
    from editcheck.rules.excel.writing import workbook_bytes
    from editcheck.rules.printer import condition_text

RULES = [
    'field a: {x, "y z", 01} optional weight 2\nfield b: real 0..\nedit e: a in {x} and b / (b + 1) > 1 # c',
    "roles r: u, v\nfor p in r: field p.n: integer -1..5 fixed\nfor p, q in r: rule: p.n < q.n <=> 1 = 1",
    "group h by i\nfield n: real per h\nfield `m m`: real\nrule: sum(p in h: p.`m m`) = count(p in h: n > 1)",
    "field a: real\n# inactive: field b: {c} fixed\nfix f: if a is blank or not a = 9 then a := max(a, -1)",
    "field a: real\n# inactive: for x in {a}: warn w: x > 1\nrule: if a > 0 then\n a != 1 else abs(a) in 1..",
]
R_RULES = [
    "s := a + b\nG := var_group(a, b)\nif (G > 0) s == 1 else is.na(c) # d\ng %in% c('a'); x / y < 2^2",
    "---\noptions:\n  lin.eq.eps: 0.1\n---\nrules:\n- expr: !is.na(x)\n  name: n\n  meta: {severity: a}\n",
    'name,rule,label\na,"in_range(x, min=0, max=Inf)",b\nc,abs(x - y) <= 1e-08,d\n',
    "A <- letters[1:3]\nx %in% A\nif (b) xor(x == 'a', y %in% seq(1, 9, by = 2))\nis.integer(y); y == z",
]
ODD = ["0", "1e300", "1e-300", "``", '""', "`#`", "`...`", "`a.b`", "`1`", "TRUE", "NA", "blank", "é", "“a”"]
PIECE = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"|[\w.]+|[<>=!:]+|.", re.DOTALL)
BANFF = ["pass: x + 2*y <= 3.5; fail: -x*-1 != Y; /* a */\nrejet: 1e3 > z;"]
SEEDS = {"rules": RULES, "workbook": RULES, "validate": R_RULES, "editrules": R_RULES, "banff": BANFF}


def meaning(rules):
    statements = [(rule.name, rule.condition, rule.description) for rule in rules.statements]
    return statements, [field_text(field) for field in rules.fields.values()]


def try_rules(path, workbook):
    try:
        rules = read_rules(path)
        content = workbook and workbook_bytes(rules, path.parent)
    except RuleError:
        return
    if content:
        path.with_suffix(".xlsx").write_bytes(content)
        again = read_rules(path.with_suffix(".xlsx"))
        assert meaning(again) == meaning(parse_rules(without_rules(again, ()))) == meaning(rules)
        return
    for rule in rules.rules:
        if not rule.members:
            text = condition_text(rule.condition, rules)
            assert condition_text(parse_condition(text, rules), rules) == text
    to_validate(rules)


def try_peer(path, peer):
    result = None
    with suppress(RuleError):
        result = from_banff(path, None) if peer == "banff" else from_r(path, None, package=peer)
    if result:
        assert len(parse_rules(result.text).rules) == result.rules


def mutator(seeds):
    """Changed bytes seldom get past the parser, so most changes are to whole tokens."""
    pool = [*PIECE.findall(" ".join(seeds)), *ODD]
    words = [piece for piece in pool if piece[0].isalnum() or piece in ODD]

    def mutate(data, size, seed):
        chance = random.Random(seed)
        pieces = PIECE.findall(data.decode("utf-8", "ignore"))
        if not pieces or chance.random() < 0.2:
            return atheris.Mutate(data, size)
        at, word = chance.randrange(len(pieces)), chance.choice(words)
        if chance.random() < 0.3:
            pieces = [word if piece == pieces[at] else piece for piece in pieces]
        elif chance.random() < 0.5:
            pieces[at] = word
        else:
            start = chance.randrange(len(pool))
            pieces[at : at + chance.randrange(3)] = pool[start : start + chance.randrange(6)]
        return "".join(pieces).encode("utf-8")[:size]

    return mutate


def main():
    target, folder = sys.argv[1], Path(tempfile.mkdtemp())
    (corpus := folder / "corpus").mkdir()
    for number, seed in enumerate(SEEDS[target]):
        (corpus / str(number)).write_text(seed, encoding="utf-8")

    def one_input(data):
        if b"include" in data.lower():  # a random path must not lead outside the folder
            return
        (path := folder / "input.txt").write_bytes(data)
        if target in ("rules", "workbook"):
            try_rules(path, target == "workbook")
        else:
            try_peer(path, target)

    options = ["-max_len=400", "-timeout=20", f"-artifact_prefix={folder}/", *sys.argv[2:]]
    atheris.Setup([sys.argv[0], str(corpus), *options], one_input, custom_mutator=mutator(SEEDS[target]))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
