"""The habits that might explain a failing record, and undoing them with the totals carried forward."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Setting, rows_of
from editcheck.editing.compiled.balances import NO_TOTAL, Balance, Balances
from editcheck.editing.learning.errors import HABIT
from editcheck.editing.learning.habits import Habit
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.candidates import Candidates, FailingRecords, single_errors

LEAST_EXPOSURE = 0.02
"""At least this share of the rows is taken to have the amounts without which a habit leaves no trace."""
ROUNDED_OFF = 0.999
"""Rounding, up or down, changes an amount by less than one unit of its last decimal."""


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


def fits(
    typed: np.ndarray,
    true: np.ndarray,
    added: np.ndarray,
    factor: np.ndarray | float,
    grain: np.ndarray | float,
    slack: np.ndarray | float,
) -> np.ndarray:
    """Whether a habit that multiplies the true value by `factor`, and adds `added`, gives the typed one.

    Respondents round what they have scaled, up or down, and so does the record's true value. A true zero is
    no sign of scaling, since every small number would pass for a multiple of it.
    """
    exact = (factor == 0) | (factor == 1)
    rounding = np.where(exact, 0.25, np.maximum(ROUNDED_OFF, factor / 2))
    close = np.abs(typed - factor * true - added) <= rounding * grain + factor * slack
    return np.asarray(close & (exact | (np.abs(true) > grain / 2)))


def parts_fit(
    total: np.ndarray, summed: np.ndarray, parts: int, factor: np.ndarray | float, grain: np.ndarray | float
) -> np.ndarray:
    """Whether so many parts, each multiplied by `factor` and rounded, would have this sum and not `total`."""
    rounding = parts * np.maximum(ROUNDED_OFF, factor / 2) * grain
    return np.asarray((np.abs(summed - factor * total) <= rounding) & (np.abs(summed) > rounding))


class _Undoing(NamedTuple):
    """One habit undone, in the records that show it."""

    records: np.ndarray
    steps: np.ndarray  # by such record and field: what is added to it
    digits: np.ndarray  # as in `Candidates`


def habits_undone(failing: FailingRecords) -> Iterator[Candidates]:
    """For each habit of the file: the records in which undoing it repairs a balance."""
    scope = failing.scope
    if not scope.habits:
        return
    sums = Sums.of(failing)
    features = {field.name: i for i, field in enumerate(scope.setting.models.layout.fields)}
    in_all = sum(found.records for found in scope.habits)
    for habit, count, *_ in scope.habits:
        sources = [features[name] for name in habit.sources]
        # Its rate counts only the rows in which it leaves a trace. Among those that could, it is higher.
        exposure = _exposure(scope.setting, sources or [features[habit.field]])
        seen = set()
        for places in scope.setting.places:
            target = int(places[features[habit.field]])
            if (target, *places[sources]) in seen:  # the members of a household share some fields
                continue
            seen.add((target, *places[sources]))
            if habit.in_parts:
                records, steps, digits = _undo_in_parts(failing, sums, habit.factor, target)
            else:
                records, steps, digits = _undo_in_field(failing, sums, habit, target, places[sources])
            if not len(records):
                continue
            follower = int(places[features[habit.carried_into]]) if habit.carried_into else NO_TOTAL
            _carry_forward(failing, sums, records, steps, follower)
            moved = np.rint((sums.values[records] + steps) * scope.units) / scope.units + 0.0
            new = np.where(steps != 0, moved, failing.evaluation.numbers[records])
            digits = digits - np.log(exposure)
            found = single_errors(records, new, HABIT, count / in_all, habit.key, digits=digits)
            # A story that changes its own sources would contradict itself.
            yield rows_of(found, np.flatnonzero(~steps[:, places[sources]].any(axis=1)))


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


def _undo_in_field(
    failing: FailingRecords, sums: Sums, habit: Habit, target: int, sources: np.ndarray
) -> _Undoing:
    """Undo a habit that lies in one field."""
    scope = failing.scope
    grain = 1 / scope.units[target]
    typed = sums.values[:, target]
    added = habit.weight * sums.values[:, sources].sum(axis=1)
    possible = failing.movable[:, target] & scope.habitual[target] & ((added != 0) | (not len(sources)))
    step = np.zeros(len(typed))
    for b in np.flatnonzero(sums.balances.matrix[:, target]).tolist():
        balance = sums.balances[b]
        coefficient = balance.terms[target]
        needed = -sums.residuals[:, b] / coefficient
        shown = fits(typed, typed + needed, added, habit.factor, grain, balance.slack / abs(coefficient))
        exact = -added if habit.factor == 1 else needed
        step = np.where(possible & sums.broken[:, b] & shown, exact, step)
    records = np.flatnonzero(step)
    steps = np.zeros((len(records), sums.values.shape[1]))
    steps[:, target] = step[records]
    if len(sources):
        return _Undoing(records, steps, np.zeros(len(records)))
    return _Undoing(records, steps, _scaled_digits(typed, typed + step, habit.factor, grain)[records])


def _undo_in_parts(failing: FailingRecords, sums: Sums, factor: float, total: int) -> _Undoing:
    """Undo a factor on all the parts of a total. The largest of them takes up what rounding has lost."""
    scope = failing.scope
    grains = 1 / scope.units
    steps = np.zeros(sums.values.shape)
    digits = np.zeros(len(steps))
    for b, balance in enumerate(sums.balances):
        if balance.total != total:
            continue
        parts = np.array(balance.parts)
        signs = -sums.balances.matrix[b, parts] / balance.terms[total]
        typed = sums.values[:, parts]
        free = (failing.movable[:, parts] & scope.habitual[parts]) | (typed == 0)
        shown = parts_fit(sums.values[:, total], typed @ signs, len(parts), factor, grains[total])
        at = np.flatnonzero(sums.broken[:, b] & shown & free.all(axis=1))
        typed = typed[at]
        true = np.rint(typed / factor / grains[parts]) * grains[parts]
        largest = np.abs(true).argmax(axis=1)
        true[np.arange(len(at)), largest] += (sums.values[at, total] - true @ signs) / signs[largest]
        steps[np.ix_(at, parts)] = true - typed
        if factor > 1:
            digits[at] = (_scaled_digits(typed, true, factor, grains[parts]) * (typed != 0)).sum(axis=1)
        else:  # each part stands for all the true values that round to it, of which the balance fixes one
            digits[at] = -((typed != 0).sum(axis=1) - 1) * np.log(factor)
    records = np.flatnonzero(steps.any(axis=1))
    return _Undoing(records, steps[records], digits[records])


def _scaled_digits(
    typed: np.ndarray, true: np.ndarray, factor: float, grain: np.ndarray | float
) -> np.ndarray:
    """The log probability of just these typed values: the nearest to the product, or any other that fits."""
    nearest = np.abs(typed - factor * true) <= grain / 2
    return np.asarray(np.log((nearest + 1 / max(2, factor)) / 2))


def _carry_forward(
    failing: FailingRecords, sums: Sums, records: np.ndarray, steps: np.ndarray, follower: int
) -> None:
    """Add to `steps` those of the totals that agree with the wrong value, and so were worked out from it."""
    balances = sums.balances
    carriers = [(b, follower) for b, balance in enumerate(balances) if follower in balance.terms]
    for b, carrier in carriers + balances.upwards:
        fields = list(balances[b].terms)
        row = balances.matrix[b]
        missed = (steps[:, fields] * row[fields]).sum(axis=1)
        if missed.any():
            free = failing.movable[records, carrier] & (steps[:, carrier] == 0)
            carried = sums.holding[records, b] & free
            steps[carried, carrier] = -missed[carried] / row[carrier]
