from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_surveys import as_frame, lines, small_survey

import editcheck
from editcheck.editing.compiled.rules import CompiledRules

seeds = st.integers(0, 10**9)


def sample(seed):
    """A survey, its passing records, and some records with a few cells made unusable."""
    random = Random(seed)
    survey = small_survey(random)
    everything = survey.records()
    records = [dict(record) for record in random.choices(everything, k=25)]
    for record in records[:8]:
        record[random.choice(list(record))] = "?"
    return survey, [record for record in everything if not survey.broken(record)], records


def assert_least_cost(seed, **options):
    survey, passing, records = sample(seed)
    rules, frame = editcheck.parse_rules(survey.text), as_frame(records)
    if not passing:
        with pytest.raises(editcheck.RuleError, match="inconsistent"):
            editcheck.impute(frame, rules, allow_unusable=True, **options)
        return
    result = editcheck.impute(frame, rules, allow_unusable=True, **options)
    assert result.errors["row"].tolist() == [
        i for i, record in enumerate(records, 1) if record not in passing
    ]
    for row, status, cost, fields in lines(result.errors, "row", "status", "cost", "fields"):
        least, sets = survey.cheapest(records[row - 1], passing)
        assert (status, cost) == (("infeasible", None) if least is None else ("optimal", least))
        written, changes = (
            result.data.iloc[row - 1].fillna("").to_dict(),
            result.changes.query(f"row == {row}"),
        )
        if least is None:
            assert written == frame.iloc[row - 1].to_dict() and changes.empty
            continue
        if changes["reason"].str.contains("follow-up|taken as not applicable").any():
            assert written in as_frame(passing).to_dict("records")
            assert all(not old or field in fields.split(";") for field, old in lines(changes, "field", "old"))
            continue
        targets = as_frame(sets[frozenset(fields.split(";"))])
        assert written in targets.to_dict("records")
        assert set(changes["field"]) == set(fields.split(";"))
        for field, new, method, donor, reason in lines(
            changes, "field", "new", "method", "donor_row", "reason"
        ):
            values = {target[field] for repairs in sets.values() for target in repairs}
            is_forced = len(values) == 1 and all(field in chosen for chosen in sets)
            # Where the sets were not counted, a forced value may be called derived, but never the reverse.
            uncounted = changes["reason"].str.contains("a least-cost set").any()
            assert (method == "deduced") == is_forced or (uncounted and method == "derived")
            assert method != "donor" or frame[field][donor - 1] == new
            assert "least-cost sets" not in reason or f" {len(sets)} least-cost sets" in reason
            assert "only least-cost" not in reason or len(sets) == 1


@settings(max_examples=150)
@given(seeds)
def test_check_fails_the_records_that_break_a_rule(seed):
    survey = small_survey(Random(seed))
    records = survey.records()
    result = editcheck.check(as_frame(records), editcheck.parse_rules(survey.text))
    expected = [(row, name) for row, record in enumerate(records, 1) for name in survey.broken(record)]
    assert lines(result.failures, "row", "rule") == expected


@pytest.mark.heavy
@settings(max_examples=120)
@given(seeds)
def test_impute_changes_a_least_cost_set_and_labels_each_value_truly(seed):
    assert_least_cost(seed)


@pytest.mark.parametrize("engine", ["volume", "bnb"])
@settings(max_examples=15)
@given(seeds)
def test_each_covering_engine_finds_the_least_cost(engine, seed):
    assert_least_cost(seed, engine=engine)


@settings(max_examples=25)
@given(seeds)
def test_exact_arithmetic_alone_gives_the_same_guarantees(seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CompiledRules, "beyond_floats", lambda _, batch: np.ones(len(batch), bool))
        assert_least_cost(seed)


@pytest.mark.parametrize("engine", ["auto", "volume"])
@settings(max_examples=30)
@given(seeds)
def test_the_donor_method_copies_the_cheapest_set_of_one_donors_values(engine, seed):
    survey, passing, records = sample(seed)
    if not passing:
        return
    donor = passing[seed % len(passing)]
    result = editcheck.impute(
        as_frame(records),
        editcheck.parse_rules(survey.text),
        method="donor",
        donors=as_frame([donor]),
        engine=engine,
        allow_unusable=True,
    )
    for row, cost in lines(result.errors, "row", "cost"):
        record = records[row - 1]
        mixtures = [target for target in passing if all(target[n] in (record[n], donor[n]) for n in record)]
        least, sets = survey.cheapest(record, mixtures)
        if least is None:  # the donor differs in a fixed field, so the minimal method takes over
            least, sets = survey.cheapest(record, passing)
        assert cost == least
        allowed = as_frame([target for targets in sets.values() for target in targets] or [record])
        assert result.data.iloc[row - 1].fillna("").to_dict() in allowed.to_dict("records")
