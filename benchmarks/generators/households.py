"""A household survey with one row a person: people alone, couples and families of up to seven."""

from pathlib import Path
from random import Random

from generators.census import SEXES, dwelling, person, unmarried

# The example's rules serve here too.
RULES = Path(__file__).resolve().parents[2] / "examples" / "households" / "rules.txt"
# The percentages of households with 1 to 7 members.
SIZE_SHARES = (28, 31, 16, 14, 6, 3, 2)
# The codes of the field of region.
REGIONS = ("north", "centre", "south")
# By activity; incomes are drawn round these.
TYPICAL_INCOME = {"employed": 32000, "retired": 17000, "unemployed": 9000}


def rules() -> str:
    """The example's rules without its corrections, which the benchmarks time on their own."""
    lines = RULES.read_text(encoding="utf-8").splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith("correct "))


def unit(r: Random) -> list[dict[str, object]]:
    size = r.choices(range(1, 8), SIZE_SHARES)[0]
    members = _members(r, size)
    r.shuffle(members)
    incomes = [
        10 * round(TYPICAL_INCOME.get(str(member["activity"]), 0) * r.lognormvariate(0, 0.45) / 10)
        for member in members
    ]
    shared = dwelling(r) | {"region": r.choice(REGIONS), "size": size, "hh_income": sum(incomes)}
    return [shared | member | {"income": income} for member, income in zip(members, incomes, strict=True)]


def _members(r: Random, size: int) -> list[dict[str, object]]:
    def member(relation: str, age: int, sex: str, marital: str = "single") -> dict[str, object]:
        return person(r, age, sex, foreign=False, cars=0) | {"relation": relation, "marital": marital}

    age = int(r.triangular(20, 95, 55) if size <= 2 else r.triangular(26, 68, 40))
    sex, other_sex = r.sample(SEXES, 2)
    couple = size > 1 and r.random() < 0.85
    members = [member("head", age, sex, "married" if couple else unmarried(r))]
    younger = age
    if couple:
        spouse_age = max(19, age + round(r.triangular(-12, 12, 0)))
        members.append(member("spouse", spouse_age, other_sex, "married"))
        younger = min(age, spouse_age)
    while len(members) < size:
        kind = r.random()
        if kind < 0.06 and age < 65 and all(other["relation"] != "parent" for other in members):
            members.append(member("parent", age + r.randint(20, 35), r.choice(SEXES), "widowed"))
        elif kind < 0.12:
            members.append(member("other", r.randint(18, 70), r.choice(SEXES)))
        else:
            members.append(member("child", max(0, younger - int(r.triangular(19, 42, 29))), r.choice(SEXES)))
    return members
