"""A labour force survey of 150 fields: a tree of skips, and long code lists in tables.

8,000 towns lie in 100 provinces, for home and for work, and 500 occupations each allow some of 200
industries. Half the records are spoilt: of those, 2% are wholly blank, and the rest have up to 10% of their
cells blank and 2% wrong.
"""

from pathlib import Path
from random import Random

from generators.survey import write_csv

# With the seven other fields, this makes 150.
QUESTIONS = 143
# As many as a large country has.
TOWNS = 8000
# The towns are spread evenly over these.
PROVINCES = 100
# About as many as a detailed classification has.
OCCUPATIONS = 500
# Each occupation is allowed in some of these.
INDUSTRIES = 200
# The share of the records that get gaps and errors.
SPOILT = 0.5
# The share of those that are wholly blank.
EMPTY = 0.02
# The highest chance of a gap in the others.
MOST_BLANK = 0.1
# The fields that only people in work answer.
AT_WORK = ("occupation", "industry", "work_province", "work_town")

# The rules, apart from those of the questions.
_RULES = """\
field age: integer 0..110 weight 2
field province: values from "towns.csv"
field town: values from "towns.csv"
field occupation: values from "trades.csv" optional
field industry: values from "trades.csv" optional
field work_province: values from "towns.csv" column province optional
field work_town: values from "towns.csv" column town optional
for f in {occupation, industry, work_province, work_town}: rule at_work: q0 = a0 <=> f is not blank
rule home: (town, province) in "towns.csv"
rule work: work_town is blank or (work_town, work_province) in "towns.csv"
rule trade: occupation is blank or (occupation, industry) in "trades.csv"
"""


def write(folder: Path, r: Random, size: int, errors: float) -> str:
    """Write the tables, truth.csv and survey.csv. Returns the rules."""
    industries = [f"i{i}" for i in range(INDUSTRIES)]
    trades = {f"o{i}": r.sample(industries, r.choice((3, 10, 40))) for i in range(OCCUPATIONS)}
    towns = [(f"m{i}", f"p{i % PROVINCES}") for i in range(TOWNS)]
    write_csv(folder / "towns.csv", ["town", "province"], towns)
    pairs = [(occupation, industry) for occupation, allowed in trades.items() for industry in allowed]
    write_csv(folder / "trades.csv", ["occupation", "industry"], pairs)
    codes = {"town": [town for town, _ in towns], "province": [province for _, province in towns[:PROVINCES]]}
    codes |= {f"work_{name}": values for name, values in codes.items()}
    codes |= {"occupation": list(trades), "industry": industries, "age": list(map(str, range(111)))}
    lines = []
    gates = {}
    for i in range(QUESTIONS):
        name = f"q{i}"
        gate = f"q{0 if i % 24 == 1 else max(0, i - r.choice((1, 1, 1, 2, 3)))}"
        codes[name] = [f"a{k}" for k in range(r.choice((2, 3, 5)))]
        gates[name] = gate, codes[gate][:-1]
        asked = f"{gate} in {{{', '.join(codes[gate][:-1])}}}" if i else "age >= 15"
        lines.append(f"field {name}: {{{', '.join(codes[name])}}} optional")
        lines.append(f"rule skip_{name}: {asked} <=> {name} is not blank")

    def record() -> dict[str, str]:
        home = int(TOWNS * r.random() ** 3)
        answers = {"age": str(r.randint(0, 90))}
        for name, (gate, opens) in gates.items():
            asked = int(answers["age"]) >= 15 if name == "q0" else answers[gate] in opens
            answers[name] = "" if not asked else "a0" if r.random() < 0.75 else r.choice(codes[name])
        work = home if r.random() < 0.7 else r.randrange(TOWNS)
        job = f"o{int(OCCUPATIONS * r.random() ** 2)}"
        at_work = job, r.choice(trades[job]), *reversed(towns[work])
        answers |= {
            name: value if answers["q0"] == "a0" else "" for name, value in zip(AT_WORK, at_work, strict=True)
        }
        return answers | dict(zip(("town", "province"), towns[home], strict=True))

    def spoilt(answers: dict[str, str]) -> dict[str, str]:
        gaps = 1 if r.random() < EMPTY else r.uniform(0, MOST_BLANK)
        return {
            name: "" if r.random() < gaps else r.choice(codes[name]) if r.random() < errors else value
            for name, value in answers.items()
        }

    truth = [record() for _ in range(size)]
    survey = [spoilt(answers) if r.random() < SPOILT else answers for answers in truth]
    for name, records in (("truth.csv", truth), ("survey.csv", survey)):
        write_csv(
            folder / name,
            ["id", *truth[0]],
            ([str(i), *answers.values()] for i, answers in enumerate(records, 1)),
        )
    return _RULES + "\n".join(lines) + "\n"
