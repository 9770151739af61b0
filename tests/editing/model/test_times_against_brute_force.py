"""The least costs of records with times, against trying every time on a grid."""

import random
from itertools import product

import pandas as pd
import pytest

import editcheck

FIELDS = """
field start: datetime "2024-02-29 22:00".."2024-03-01 02:00" weight 2
field end: datetime "2024-02-29 22:00".."2024-03-01 02:00"
field pause: time "0:00".."2:00" weight 4
"""
WEIGHTS = (2, 1, 4)
MIDNIGHT = pd.Timestamp("2024-03-01")
# In minutes from midnight. Tests and records keep to whole hours, so a third of an hour misses no repair.
GRID = list(product(range(-120, 121, 20), range(-120, 121, 20), range(0, 121, 20)))
TESTS = {
    "minutes_between(start, end) >= 60": lambda start, end, pause: end - start >= 60,
    "end - start > pause": lambda start, end, pause: end - start > pause,
    "end = start + pause": lambda start, end, pause: end == start + pause,
    "days_between(start, end) = 0": lambda start, end, pause: (start < 0) == (end < 0),
    'time_of_day(start) <= "1:00"': lambda start, end, pause: 0 <= start <= 60,
    'end <= "2024-02-29"': lambda start, end, pause: end < 0,
    "month(start) = 3": lambda start, end, pause: start >= 0,
    'pause >= "1:00"': lambda start, end, pause: pause >= 60,
}


def cells(start, end, pause):
    moments = [str(MIDNIGHT + pd.Timedelta(minutes=minutes)) for minutes in (start, end)]
    return [*moments, f"{pause // 60}:00"]


def cost(record, other):
    return sum(weight for weight, old, new in zip(WEIGHTS, record, other, strict=True) if old != new)


@pytest.mark.parametrize("seed", range(12))
def test_records_pass_at_the_least_cost(seed):
    chance = random.Random(seed)
    pairs = [chance.sample(list(TESTS), 2) for _ in range(3)]
    rules = editcheck.parse_rules(FIELDS + "".join(f"rule: {one} or {other}\n" for one, other in pairs))
    passing = [
        times for times in GRID if all(TESTS[one](*times) or TESTS[other](*times) for one, other in pairs)
    ]
    records = chance.sample([times for times in GRID if not any(minutes % 60 for minutes in times)], 30)
    data = pd.DataFrame([cells(*times) for times in records], columns=["start", "end", "pause"])
    result = editcheck.impute(data, rules, jobs=1)
    costs = result.errors.set_index("row")["cost"]
    for row, record in enumerate(records, 1):
        assert costs.get(row, 0) == min(cost(record, other) for other in passing), (row, record)
    assert editcheck.check(result.data, rules).failed == 0
