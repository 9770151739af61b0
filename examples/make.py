"""Generate each example's survey.csv afresh, for the fields of its rules.txt: python examples/make.py"""

import sys
from pathlib import Path
from random import Random

from editcheck import read_rules

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "benchmarks"))

from generators import business, census, households  # noqa: E402
from generators.survey import spoil, true_rows, write_units  # noqa: E402

ERRORS = 0.01
"""The chance that a cell is spoilt."""

HABITS = 4
"""Records that get the systematic error that the example's `fix` corrects."""

EXAMPLES = {  # the generator, the number of records, and that error's field and form
    "census": (census, 400, "head.age", "999"),
    "business": (business, 400, "costs", "-{}"),
    "households": (households, 250, "age", "999"),
}

if __name__ == "__main__":
    for name, (generator, size, field, habit) in EXAMPLES.items():
        r, rules = Random(0), read_rules(HERE / name / "rules.txt")
        truth = [true_rows(rules, generator.unit(r)) for _ in range(size)]
        survey = spoil(r, rules, truth, ERRORS)
        for record in r.sample(range(size), HABITS):
            survey[record][0][field] = habit.format(truth[record][0][field])
        write_units(HERE / name / "survey.csv", rules, survey)
