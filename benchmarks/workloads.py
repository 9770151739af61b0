"""Write a seeded workload: rules.txt, and for data sets survey.csv and truth.csv.

    census      DIR [--size RECORDS]     families of four in one row: categories, ages, skip patterns
    business    DIR [--size RECORDS]     nested balances, ratios, amounts up to about 10^9
    households  DIR [--size HOUSEHOLDS]  one row a person, 1 to 7 members, edits across members
    labour      DIR [--size RECORDS]     150 fields with skips, and tables of 8,000 towns and 500 occupations
    edits       DIR [--size VARIABLES]   five edits a variable, with planted faults in planted.json
    numeric     DIR [--size FIELDS]      rules alone: nested balances, inequalities, conditionals

For example: python benchmarks/workloads.py census out --size 2000 --seed 1
"""

import argparse
from pathlib import Path
from random import Random

from generators import business, census, edits, households, labour, numeric
from generators.survey import write_survey

from editcheck import parse_rules

SIZES = {
    "census": 10_000,
    "business": 10_000,
    "households": 6_000,
    "labour": 10_000,
    "edits": 1_000,
    "numeric": 100,
}
"""The kinds of workload, and the usual size of each."""

# The generators that make one unit at a time.
SURVEYS = {"census": census, "business": business, "households": households}


def write(
    kind: str, folder: Path | str, size: int | None = None, seed: int = 0, errors: float = 0.02
) -> Path:
    """`errors` is the chance that a cell is spoilt; a fifth of those are blanked."""
    folder = Path(folder)
    size = size or SIZES[kind]
    r = Random(seed)
    folder.mkdir(parents=True, exist_ok=True)
    if kind == "edits":
        text = edits.write(folder, r, size)
    elif kind == "labour":
        text = labour.write(folder, r, size, errors)
    elif kind == "numeric":
        text = numeric.rules(r, size)
    else:
        text = SURVEYS[kind].rules()
        write_survey(folder, r, parse_rules(text), (SURVEYS[kind].unit(r) for _ in range(size)), errors)
    (folder / "rules.txt").write_text(text, encoding="utf-8", newline="\n")
    return folder


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("kind", choices=SIZES)
    cli.add_argument("folder")
    cli.add_argument("--size", type=int)
    cli.add_argument("--seed", type=int, default=0)
    cli.add_argument("--errors", type=float, default=0.02, help="the chance that a cell is spoilt")
    write(**vars(cli.parse_args()))
