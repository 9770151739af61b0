"""A census of couples with two children, one family a row."""

from pathlib import Path
from random import Random

# The members of a family, who share one row.
PEOPLE = ("head", "spouse", "child1", "child2")
# The codes of the field of sex.
SEXES = ("male", "female")
# The levels of education, lowest first.
LEVELS = ("none", "primary", "lower", "upper", "degree", "doctorate")
# The least age for each of those levels.
LEVEL_AGE = (0, 10, 13, 17, 21, 25)
# The least level for each job.
JOB_LEVEL = {"manager": 2, "doctor": 4, "teacher": 3, "clerk": 2, "farmer": 0, "labourer": 0}


def rules() -> str:
    return Path(__file__).with_suffix(".txt").read_text(encoding="utf-8")


def unit(r: Random) -> list[dict[str, object]]:
    eldest = int(r.triangular(1, 40, 10))
    mother = eldest + int(r.triangular(19, 41, 28))
    father = max(eldest + 19, mother + int(r.gauss(3, 4)))
    row = dwelling(r)
    cars = r.choices(range(4), (8, 40, 44, 8))[0]
    row["cars"] = cars
    couple = [(father, "male"), (mother, "female")][:: r.choices((1, -1), (4, 1))[0]]
    children = [(eldest, r.choice(SEXES)), (max(0, eldest - r.randint(1, 7)), r.choice(SEXES))]
    foreign = r.random() < 0.1
    married = r.random() < 0.85
    wed_years = min(eldest + r.randint(0, 4), min(father, mother) - 17)
    for role, (age, sex) in zip(PEOPLE, couple + children, strict=True):
        answers = person(r, age, sex, foreign, cars)
        if role in ("head", "spouse"):
            answers["births"] = r.choices((2, 3, 4), (85, 12, 3))[0] if sex == "female" else 0
            answers["marital"] = "married" if married else unmarried(r)
            answers["wed_years"] = 0 if answers["marital"] == "single" else wed_years
        row |= {f"{role}.{name}": value for name, value in answers.items()}
    return [row]


def dwelling(r: Random) -> dict[str, object]:
    tenure = r.choices(("owner", "tenant", "free"), (70, 24, 6))[0]
    rent = 10 * r.randint(25, 140) if tenure == "tenant" else 0
    return {"tenure": tenure, "rent": rent, "rooms": int(r.triangular(2, 10, 4))}


def unmarried(r: Random) -> str:
    return r.choices(("single", "separated", "divorced", "widowed"), (6, 1, 2, 1))[0]


def person(r: Random, age: int, sex: str, foreign: bool, cars: int) -> dict[str, object]:
    """A single, childless person's answers."""
    school = _school(r, age)
    reach = max(level for level, least in enumerate(LEVEL_AGE) if age >= least)
    level = min(reach, r.choices(range(6), (1, 8, 28, 40, 21, 2))[0])
    level = {"secondary": min(reach, 2), "university": min(reach, r.choice((3, 3, 4)))}.get(school, level)
    activity = _activity(r, age, sex, school)
    works = activity == "employed"
    licence = age >= 18 and r.random() < 0.85
    ways = ("walk", "bus", "train", "passenger") + ("driver",) * (6 if licence and cars else 0)
    citizenships = ("foreign", "foreign", "naturalised" if age >= 18 else "foreign")
    return {
        "sex": sex,
        "age": age,
        "marital": "single",
        "wed_years": 0,
        "births": 0,
        "citizen": r.choice(citizenships) if foreign else "native",
        "born": "abroad" if r.random() < (0.8 if foreign else 0.03) else "here",
        "education": LEVELS[level],
        "school": school,
        "activity": activity,
        "job": r.choice([job for job, least in JOB_LEVEL.items() if level >= least]) if works else "",
        "hours": r.choice((20, 30, 36, 36, 40, 40, 40, 48 if age >= 18 else 40)) if works else 0,
        "commute": r.choice(ways) if works or school != "no" else "",
        "licence": "yes" if licence else "no",
    }


def _school(r: Random, age: int) -> str:
    for below, school in ((3, "no"), (6, "nursery"), (11, "primary"), (15, "secondary")):
        if age < below:
            return school
    if age < 19:
        return "secondary" if r.random() < 0.85 else "no"
    return "university" if age < 26 and r.random() < 0.4 else "no"


def _activity(r: Random, age: int, sex: str, school: str) -> str:
    if age < 15:
        return "child"
    if school != "no":
        return "student"
    if age > r.gauss(63, 4) > 50 or age > 80:
        return "retired"
    return r.choices(("employed", "unemployed", "home"), (70, 10, 25 if sex == "female" else 2))[0]
