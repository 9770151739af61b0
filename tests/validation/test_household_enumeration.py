from itertools import combinations_with_replacement, permutations, product

from hypothesis import given, settings
from hypothesis import strategies as st

from editcheck import parse_rules, validate

FIELDS = "group h by id\nfield role: {head, child, other}\nfield age: integer 0..2\n"
PERSONS = list(product(("head", "child", "other"), range(3)))
TRIED = 3
HOUSEHOLDS = [h for size in range(1, TRIED + 2) for h in combinations_with_replacement(PERSONS, size)]


def count(household, role):
    return sum(its_role == role for its_role, _ in household)


RULES = {
    "rule one: count(p in h: p.role = head) = 1": lambda h: count(h, "head") == 1,
    "rule some: count(p in h: p.role = child) >= 1": lambda h: count(h, "child") >= 1,
    "rule few: count(p in h: p.role = child) <= 2": lambda h: count(h, "child") <= 2,
    "rule years: sum(p in h: p.age) <= 3": lambda h: sum(age for _, age in h) <= 3,
    "rule grown: sum(p in h: p.age) >= 2": lambda h: sum(age for _, age in h) >= 2,
    "edit young: role = head and age < 2": lambda h: not any(r == "head" and age < 2 for r, age in h),
    "edit baby: role = head and age < 1": lambda h: ("head", 0) not in h,
    "edit old: role = child and age < 2": lambda h: not any(r == "child" and age < 2 for r, age in h),
    "for a, b in h: edit heads: a.role = head and b.role = head": lambda h: count(h, "head") <= 1,
    "for a, b in h: edit twins: a.age = b.age": lambda h: len({age for _, age in h}) == len(h),
    "for a in h: edit gap: a.role = head and role = child and a.age <= age": lambda h: (
        not any((a[0], b[0]) == ("head", "child") and a[1] <= b[1] for a, b in permutations(h, 2))
    ),
}
PASSING = {
    text.split(":")[text.startswith("for")].split()[1]: set(filter(test, HOUSEHOLDS))
    for text, test in RULES.items()
}


def passing(names, every_size=False):
    households = set(HOUSEHOLDS).intersection(*(PASSING[name] for name in names))
    return {h for h in households if every_size or len(h) <= TRIED}


@settings(max_examples=40)
@given(st.lists(st.sampled_from(list(RULES)), min_size=2, max_size=7, unique=True))
def test_findings_hold_for_all_sizes_that_they_claim(texts):
    rules = parse_rules(FIELDS + "\n".join(texts))
    names, result = [rule.name for rule in rules.rules], validate(rules, max_size=TRIED, solver="cdcl")
    if not passing(names):
        assert result.status in ("inconsistent", "undecided") and (
            result.needs_larger or not passing(result.conflict)
        )
        return
    set_aside = " ".join(result.needs_larger)
    for entry in result.redundant:
        assert passing(entry.implied_by, entry.every_size) <= PASSING[entry.rule]
        assert not any(
            passing(set(entry.implied_by) - {name}) <= PASSING[entry.rule] for name in entry.implied_by
        )
    implied = [name for name in names if passing(set(names) - {name}) <= PASSING[name]]
    assert [entry.rule for entry in result.redundant] == [
        n for n in implied if f"whether {n} is" not in set_aside
    ]
    assert passing(set(names) - set(result.removable)) == passing(names)
    assert passing(set(names) - set(result.removable_at_every_size), True) == passing(names, True)
    for entry in result.impossible:
        assert not any(
            entry.example in person for h in passing(entry.because, entry.every_size) for person in h
        )
    roles, ages = zip(*(person for h in passing(names) for person in h), strict=True)
    assert ("child" in roles) != (
        any(e.example == "child" for e in result.impossible) or "be child" in set_aside
    )
    assert (result.bounds["age"].min, result.bounds["age"].max) == (min(ages), max(ages))
