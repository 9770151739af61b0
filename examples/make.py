"""Generate the examples' data afresh: python examples/make.py"""

import sys
from pathlib import Path
from random import Random

from openpyxl import Workbook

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

SHOPS = 200
SLIPS = {  # by row of the tutorial's workbook: the column, and what is typed for the true value
    4: ("food_sales", lambda true: true * 10),
    9: ("wages", lambda true: None),
    15: ("region", lambda true: "nrth"),
    23: ("staff", lambda true: 0),
    31: ("turnover", lambda true: true + 3000),
    48: ("other_sales", lambda true: -true),
}


def shop(r: Random, row: int) -> dict[str, object]:
    staff = r.choice([0, 1, 2, 2, 3, 4, 6, 9, 15]) if row not in SLIPS else 5
    food, other = (round((staff + 1) * mean * r.lognormvariate(0, 0.3)) for mean in (70_000, 20_000))
    cells = {"shop_id": f"{row:05}", "region": r.choice(["north", "centre", "south"]), "staff": staff}
    cells |= {"wages": round(staff * r.uniform(22_000, 34_000), -1), "food_sales": food, "other_sales": other}
    cells |= {"turnover": food + other}
    if row in SLIPS:
        column, typed = SLIPS[row]
        cells[column] = typed(cells[column])
    return cells


def write_tutorial() -> None:
    r, book = Random(0), Workbook()
    shops = [shop(r, row) for row in range(1, SHOPS + 1)]
    for line in (["Shop survey (synthetic data)"], [], list(shops[0]), *(list(s.values()) for s in shops)):
        book.active.append(line)
    book.active.title = "shops"
    book.active.sheet_format.defaultColWidth = 13
    book.save(HERE / "tutorial" / "shops.xlsx")


if __name__ == "__main__":
    write_tutorial()
    for name, (generator, size, field, habit) in EXAMPLES.items():
        r, rules = Random(0), read_rules(HERE / name / "rules.txt")
        truth = [true_rows(rules, generator.unit(r)) for _ in range(size)]
        survey = spoil(r, rules, truth, ERRORS)
        for record in r.sample(range(size), HABITS):
            survey[record][0][field] = habit.format(truth[record][0][field])
        write_units(HERE / name / "survey.csv", rules, survey)
