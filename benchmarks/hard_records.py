"""Error localisation in records where a whole block of amounts is wrong, against HiGHS on the plain program.

Each line gives the slowest of a few records. Times are CPU seconds in this process, after compiling. Those
of editcheck are for the whole call of `locate` on one record, which includes compiling the rules. Those of
HiGHS include writing the program down. A time in brackets ended without a proof for at least one record.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random

import pandas as pd
from baselines import locate as baseline
from generators import accounts
from timing import print_table

import editcheck

# The questionnaires, by the names that the table gives them.
FORMS = {
    "table 6 x 5": accounts.table(6, 5),
    "table 16 x 16": accounts.table(16, 16),
    "table 30 x 9": accounts.table(30, 9),
    "firm, with a table 12 x 10": accounts.firm(12, 10, 14, 10),
    "optional table 6 x 5": accounts.table(6, 5, optional=True),
    "optional accounts 10 x 8": accounts.accounts(10, 8),
    "optional accounts 25 x 11": accounts.accounts(25, 11),
}
# The ways in which a record is spoilt.
FAULTS = {
    "subtotals x 1,000": accounts.wrong_unit,
    "subtotals / 1,000": accounts.in_thousands,
    "details left at 0": accounts.left_at_zero,
    "10% scattered": accounts.scattered,
}
# The columns of the printed table.
HEADER = (
    "form",
    "fields",
    "fault",
    "greatest cost",
    "editcheck: s",
    "proved",
    "HiGHS: s",
    "proved",
    "costs differ",
)

Answer = tuple[float, float | None]
"""The seconds taken, and the least cost if it was proved."""


def timed(solve: Callable[..., float | None], *arguments: object) -> Answer:
    start = time.process_time()
    cost = solve(*arguments)
    return time.process_time() - start, cost


def by_editcheck(rules: editcheck.RuleSet, data: pd.DataFrame, seconds: float) -> float | None:
    errors = editcheck.locate(data, rules, time_limit=seconds, jobs=1).errors
    return float(errors["cost"].sum()) if (errors["status"] == "optimal").all() else None


def by_highs(rules: editcheck.RuleSet, data: pd.DataFrame, seconds: float) -> float | None:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(survey := Path(folder) / "survey.csv", index=False)
        return next((found["cost"] for found in baseline.locate(rules, survey, "highs", seconds)), 0)


def spoilt(form: accounts.Form, fault: str, seed: int) -> pd.DataFrame:
    r = Random(seed)
    record = FAULTS[fault](form, form.record(r), r)
    return pd.DataFrame([{name: "" if value is None else str(value) for name, value in record.items()}])


def summary(answers: list[Answer]) -> tuple[str, int]:
    slowest = max(seconds for seconds, _ in answers)
    proved = sum(cost is not None for _, cost in answers)
    return f"{slowest:.2f}" if proved == len(answers) else f"({slowest:.1f})", proved


def lines(records: int, seconds: float) -> Iterator[tuple[object, ...]]:
    for name, form in FORMS.items():
        rules = editcheck.parse_rules(form.rules)
        for fault in FAULTS:
            data = [spoilt(form, fault, seed) for seed in range(records)]
            ours = [timed(by_editcheck, rules, one, seconds) for one in data]
            theirs = [timed(by_highs, rules, one, seconds) for one in data]
            differ = sum(
                a is not None and b is not None and a != b
                for (_, a), (_, b) in zip(ours, theirs, strict=True)
            )
            greatest = max((round(cost) for _, cost in ours if cost is not None), default=None)
            yield name, len(rules.fields), fault, greatest, *summary(ours), *summary(theirs), differ


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--records", type=int, default=2, help="for each form and fault")
    cli.add_argument("--time-limit", type=float, default=5.0, help="seconds a record, for both solvers")
    options = cli.parse_args()
    first = FORMS["table 6 x 5"]
    by_editcheck(editcheck.parse_rules(first.rules), spoilt(first, "details left at 0", 0), 60)  # compiles
    print_table(HEADER, lines(options.records, options.time_limit))
