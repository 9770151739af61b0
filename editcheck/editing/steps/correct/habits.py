"""The habits that might explain a failing record, and undoing them with the totals carried forward."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Setting
from editcheck.editing.compiled.balances import NO_TOTAL, Balance, Balances
from editcheck.editing.compiled.rules import name_hash
from editcheck.editing.learning.errors import HABIT
from editcheck.editing.learning.habits import Habit
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.candidates import Candidates, FailingRecords, single_errors

LEAST_EXPOSURE = 0.02
"""At least this share of the rows is taken to have the amounts without which a habit leaves no trace."""


class Sums(NamedTuple):
    """How some records stand to the balances, of which those with a slack are taken at its middle."""

    balances: Balances
    values: np.ndarray  # by record and field; a blank counts as 0
    residuals: np.ndarray  # by record and balance, like the next two
    broken: np.ndarray
    holding: np.ndarray

    @classmethod
    def of(cls, failing: FailingRecords) -> "Sums":
        balances = _centred(failing.scope.setting.compiled.balances)
        numbers = failing.evaluation.numbers
        residuals = balances.residuals(numbers)
        slacks = np.array([balance.slack for balance in balances])
        rules = {rule.name: k for k, rule in enumerate(failing.scope.rules)}
        owners = np.array([rules.get(owner, -1) for owner in balances.owners], np.intp)
        broken = (np.abs(residuals) > slacks) & (failing.evaluation.truth[:, owners] == FALSE) & (owners >= 0)
        values = np.where(numbers == BLANK_VALUE, 0, numbers)
        return cls(balances, values, residuals, broken, np.abs(residuals) <= slacks)


def habit_key(habit: Habit) -> int:
    """What the model of errors knows a habit by, as a variant of its kind."""
    return (
        name_hash(repr((habit.field, habit.factor, habit.weight, habit.sources, habit.carried_into)), 0) >> 1
    )


def fits(
    typed: np.ndarray,
    true: np.ndarray,
    added: np.ndarray,
    factor: np.ndarray | float,
    grain: np.ndarray | float,
    slack: np.ndarray | float,
) -> np.ndarray:
    """Whether a habit that multiplies the true value by `factor`, and adds `added`, gives the typed one.

    Respondents round what they have scaled, up or down, and so does the record's true value.
    """
    exact = (factor == 0) | (factor == 1)
    rounding = np.where(exact, 0.25, np.maximum(0.999, factor / 2))
    return np.asarray(np.abs(typed - factor * true - added) <= rounding * grain + factor * slack)


def habits_undone(failing: FailingRecords) -> Iterator[Candidates]:
    """For each habit of the file: the records in which undoing it repairs a balance."""
    scope = failing.scope
    if not scope.habits:
        return
    sums = Sums.of(failing)
    features = {field.name: i for i, field in enumerate(scope.setting.models.layout.fields)}
    total = sum(habit.records for habit in scope.habits)
    for habit in scope.habits:
        sources = [features[name] for name in habit.sources]
        # Its rate counts only the rows in which it leaves a trace. Among those that could, it is higher.
        digits = -np.log(_exposure(scope.setting, sources or [features[habit.field]]))
        seen = set()
        for places in scope.setting.places:
            target = int(places[features[habit.field]])
            if (target, *places[sources]) in seen:  # the members of a household share some fields
                continue
            seen.add((target, *places[sources]))
            follower = int(places[features[habit.carried_into]]) if habit.carried_into else NO_TOTAL
            records, steps = _steps(failing, sums, habit, target, places[sources])
            if not len(records):
                continue
            _carry_forward(failing, sums, records, steps, follower)
            kept = ~steps[:, places[sources]].any(axis=1)  # else the story would contradict itself
            old = failing.evaluation.numbers[records]
            moved = np.rint((np.where(steps != 0, sums.values[records], 0) + steps) * scope.units)
            new = np.where(steps != 0, moved / scope.units + 0.0, old)
            share = habit.records / total
            yield single_errors(records[kept], new[kept], HABIT, share, habit_key(habit), digits=digits)


def _centred(balances: Balances) -> Balances:
    """The equalities, and one balance for each pair of bounds such as `abs(total - a - b) <= 2` gives."""
    bounds: dict[tuple[str, frozenset[int]], list[Balance]] = {}
    for balance in balances:
        if balance.slack:
            bounds.setdefault((balance.rule, frozenset(balance.terms)), []).append(balance)
    pairs = [pair for pair in bounds.values() if len(pair) == 2 and pair[0].slack == pair[1].slack]
    centred = [replace(first, constant=0.0) for first, _ in pairs]
    return Balances([*balances.equalities, *centred], balances.matrix.shape[1])


def _exposure(setting: Setting, features: list[int]) -> float:
    """About the share of the rows in which one of these amounts is neither zero nor blank."""
    model = setting.plausibility
    empty = 1.0
    for feature in features:
        zero, blank = model.bins.of_feature(feature, np.array([0, BLANK_VALUE]))
        width = model.bins.edges[feature, zero + 1] - model.bins.edges[feature, zero]
        shares = model.network.marginal[feature]
        empty *= shares[blank] + shares[zero] * min(1, model.bins.grain[feature] / width)
    return max(LEAST_EXPOSURE, 1 - empty)


def _steps(
    failing: FailingRecords, sums: Sums, habit: Habit, target: int, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The records that show the habit and, by such record and field, what undoing it adds to its field."""
    scope = failing.scope
    typed = sums.values[:, target]
    added = habit.weight * sums.values[:, sources].sum(axis=1)
    possible = failing.movable[:, target] & scope.habitual[target] & ((added != 0) | (not len(sources)))
    step = np.zeros(len(typed))
    for b in np.flatnonzero(sums.balances.matrix[:, target]).tolist():
        balance = sums.balances[b]
        coefficient = balance.terms[target]
        needed = -sums.residuals[:, b] / coefficient
        slack = balance.slack / abs(coefficient)
        shown = fits(typed, typed + needed, added, habit.factor, 1 / scope.units[target], slack)
        exact = -added if habit.factor == 1 else needed
        step = np.where(possible & sums.broken[:, b] & shown, exact, step)
    records = np.flatnonzero(step)
    steps = np.zeros((len(records), sums.values.shape[1]))
    steps[:, target] = step[records]
    return records, steps


def _carry_forward(
    failing: FailingRecords, sums: Sums, records: np.ndarray, steps: np.ndarray, follower: int
) -> None:
    """Add to `steps` those of the totals that agree with the wrong value, and so were worked out from it."""
    balances = sums.balances
    carriers = [(b, follower) for b, balance in enumerate(balances) if follower in balance.terms]
    for b, carrier in carriers + balances.upwards():
        fields = list(balances[b].terms)
        row = balances.matrix[b]
        missed = (steps[:, fields] * row[fields]).sum(axis=1)
        if missed.any():
            free = failing.movable[records, carrier] & (steps[:, carrier] == 0)
            carried = sums.holding[records, b] & free
            steps[carried, carrier] = -missed[carried] / row[carrier]
