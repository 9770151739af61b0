"""Finds unit errors that break no rule, such as all of a record's amounts given in euros, not thousands.

`blocks` says which amounts may be in a wrong unit together, and `shifts` tests one such block. This
module fits the tests on a sample, and applies them to records.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.base.graphs import connected_components
from editcheck.editing.cases import rows_of
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.learning.errors import PRIORS, SPILL, UNIT, block_share, factor_shares
from editcheck.editing.learning.joint import JointModel
from editcheck.editing.learning.levels import Classes
from editcheck.editing.learning.regression import DEGREES_OF_FREEDOM
from editcheck.editing.records.batches import Batch, records_by_size
from editcheck.editing.records.features import Layout
from editcheck.editing.steps.correct.blocks import amounts, explaining_classes, likely_blocks, majority
from editcheck.editing.steps.correct.shifts import GROSS_RESIDUAL, Block, Deviations
from editcheck.editing.steps.fix import apply_fixes
from editcheck.fields.cells import read_columns
from editcheck.rules.household import widen
from editcheck.rules.model import Correction, RuleSet

FACTORS = (1000.0, 100.0, 12.0)
"""The factors that are tried, either way, unless the rules name others."""
SMALL_BLOCK = 3
"""Fewer amounts often stand apart for good reasons, so only the largest factor is tried on them."""
MIN_ROWS = 10
"""In a smaller file, only broken rules can show a unit error."""


class UnitErrors(NamedTuple):
    """By row."""

    cells: np.ndarray  # also by feature: the amount is in a wrong unit
    factors: np.ndarray
    chances: np.ndarray  # the posterior probability


@dataclass(frozen=True)
class UnitModel:
    """What was learnt about unit errors. The arrays are by feature."""

    layout: Layout
    linked: np.ndarray  # a number that it shares with the fields to which balances join it
    joint: JointModel
    blocks: Sequence[Block]
    amounts: dict[float, np.ndarray]  # for each factor above 1: the field may be wrong by that factor
    multiples_of: dict[float, np.ndarray]  # likewise: how many times as often as by chance it is a multiple

    @classmethod
    def fit(
        cls,
        typed: np.ndarray,
        trusted: np.ndarray,
        layout: Layout,
        linked: np.ndarray,
        asked: Sequence[Correction],
    ) -> "UnitModel":
        """Learn from a sample as it was typed, and the same without the cells that broken rules accuse.

        `linked` numbers the declared fields that balances join.
        """
        features = layout.features[: layout.own_features]
        extras = len(layout.extras)
        guessed = [np.pad(marks, (0, extras)) for marks in amounts(layout.fields, trusted, linked)]
        lists = [np.array([feature.name in statement.fields for feature in features]) for statement in asked]
        scopes = [[listed, listed] if listed.any() else guessed for listed in lists]
        usual = np.ones(len(typed), bool)
        enough = len(typed) >= MIN_ROWS
        if enough:
            numeric = np.array([feature.is_amount for feature in features])
            categories = Classes(typed, layout, np.array([feature.codes > 0 for feature in features]))
            usual = majority(typed, np.any([sure for _, sure in scopes], axis=0), numeric, categories)
        joint = JointModel.fit(trusted[usual], features, logarithmic=True)
        model = cls(layout, np.append(linked, len(linked) + np.arange(extras)), joint, [], {}, {})
        rows = model._rows(typed, trusted)
        priors = {}
        for statement, (possible, sure) in zip(asked, scopes, strict=True):
            factors = tuple(map(float, statement.factors)) or FACTORS
            for factor in factors:
                model.amounts[factor] = model.amounts.get(factor, False) | possible
                model.multiples_of[factor] = model._excess_of_multiples(rows, factor)
            if enough and possible[joint.numbers].any():
                for fields in likely_blocks(joint, rows.typed, possible, sure, model.linked, factors):
                    complete = bool((fields == sure).all())
                    priors[fields.tobytes(), factors] = _prior(
                        joint, fields, factors, complete, bool(statement.fields)
                    )
        classes = explaining_classes(
            typed, layout, linked, [name for statement in asked for name in statement.fields]
        )
        blocks = [prior.with_levels(rows, usual, classes) for prior in priors.values()]
        return replace(model, blocks=_fitted(blocks, rows, usual))

    @property
    def hidden_blocks(self) -> list[Block]:
        """The blocks that are tested. One that is only a part of a balance is left to the broken rule."""
        whole = (
            block
            for block in self.blocks
            if not np.isin(self.linked[~block.fields], self.linked[block.fields]).any()
        )
        return [block for block in whole if block.clear.any()]

    def suspects(self, rules: RuleSet, frame: pd.DataFrame) -> np.ndarray:
        """By row of a frame of whole records: its record surely has a unit error."""
        found = np.zeros(len(frame), bool)
        if not self.hidden_blocks:
            return found
        cells = read_columns(rules.fields, frame)
        for members in records_by_size(rules, frame):
            with suppress(RuleError):  # too large a household: it is reported when its turn comes
                batch = apply_fixes(Batch.of(widen(rules, members.shape[1]), cells, members), frame)[0]
                wrong = self.errors(batch, self.layout.encode_extras(batch, frame)).cells
                found[members] = np.any(wrong.reshape(len(members), -1), axis=1, keepdims=True)
        return found

    def errors(self, batch: Batch, extras: np.ndarray) -> UnitErrors:
        """The sure unit errors, by record and member. `extras` has the batch's further columns."""
        found = self.in_rows(self._encode(batch, extras), self._encode(batch.without_accused(), extras))
        shape = batch.members.shape
        return UnitErrors(
            found.cells.reshape(*shape, len(self.linked)),
            found.factors.reshape(shape),
            found.chances.reshape(shape),
        )

    def in_rows(self, typed: np.ndarray, trusted: np.ndarray, least: float | None = None) -> UnitErrors:
        """The unit errors that are sure, or at `least` so probable, in rows as `fit` takes them."""
        count = len(typed)
        numbers = self.joint.numbers
        cells = np.zeros(typed.shape, bool)
        factors = np.ones(count)
        chances = np.zeros(count)
        rows = self._rows(typed, trusted)
        best = np.full(count, -np.inf)
        for block in self.hidden_blocks:
            posterior = block.chances(rows)
            at = np.flatnonzero(posterior.any(axis=1))
            needed = least or block.needed(rows_of(rows, at), posterior[at].argmax(axis=1))
            at = at[posterior[at].sum(axis=1) > needed]
            which = posterior[at].argmax(axis=1)
            deviations = block.less_levels(rows_of(rows, at)).trusted
            # Where blocks overlap, the one that leaves the most ordinary row is taken.
            distances = self.joint.distances(deviations - np.log(block.factors[which, None]) * block.inside)
            power = (DEGREES_OF_FREEDOM + (~np.isnan(deviations)).sum(axis=1)) / 2
            fit = np.log(block.rates[which]) - power * np.log(DEGREES_OF_FREEDOM + distances)
            better = fit > best[at]
            at = at[better]
            cells[at] = block.fields
            factors[at] = block.factors[which[better]]
            best[at] = fit[better]
            chances[at] = posterior[at].sum(axis=1)
        at = np.flatnonzero(cells.any(axis=1))
        cells[at[:, None], numbers] &= ~self._in_the_right_unit(
            rows.typed[at], cells[at][:, numbers], factors[at]
        )
        return UnitErrors(cells, factors, chances)

    def _encode(self, batch: Batch, extras: np.ndarray) -> np.ndarray:
        """By row and feature."""
        encoded = np.concatenate([self.layout.encode_fields(batch), extras], axis=2)
        return encoded.reshape(-1, len(self.linked))

    def _in_the_right_unit(
        self, deviations: np.ndarray, blocks: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        """The amounts of a block that fit the corrected row as they are, and would be far out if scaled."""
        steps = np.log(factors[:, None]) * blocks
        repaired = self.joint.residuals(deviations - steps)
        unscaled = np.abs(repaired.standardised + steps / repaired.scale)
        alone = np.bincount(self.linked)[self.linked] == 1  # a balance would tie the amount to the others
        return alone[self.joint.numbers] & (np.abs(repaired.standardised) > GROSS_RESIDUAL + unscaled)

    def _rows(self, typed: np.ndarray, trusted: np.ndarray) -> Deviations:
        baseline = self.joint.baseline(typed)
        numbers = self.joint.numbers
        everything = self.joint.transformed(typed) - baseline
        unaccused = self.joint.transformed(trusted) - baseline
        units = 10.0 ** np.array([self.layout.features[i].places for i in numbers])
        whole = np.rint(np.where(np.isnan(everything), np.nan, typed[:, numbers]) * units)
        return Deviations(everything, unaccused, whole, typed)

    def _excess_of_multiples(self, rows: Deviations, factor: float) -> np.ndarray:
        excess = np.ones(len(self.linked))
        if factor % 10:  # for powers of ten, the model of rounded answers allows for it
            multiples = (rows.whole % factor == 0).sum(axis=0)
            seen = (~np.isnan(rows.whole)).sum(axis=0)
            excess[self.joint.numbers] = (factor * multiples + 20) / (seen + 20)
        return excess


def _prior(
    joint: JointModel, fields: np.ndarray, factors: Sequence[float], complete: bool, listed: bool
) -> Block:
    """A block with its rates before the data are seen."""
    tried = factors if complete or fields.sum() >= SMALL_BLOCK else [max(factors)]
    both = np.array([*tried, *(1 / factor for factor in tried)])
    share = block_share(complete, listed)
    rates = share * PRIORS[UNIT].rate * factor_shares(both, len(factors))
    return Block(joint, fields, complete, share, both, rates)


def _fitted(priors: Sequence[Block], rows: Deviations, usual: np.ndarray) -> list[Block]:
    """Fit the blocks in turn. A row that one of them explains is no evidence for the next."""
    blocks: list[Block] = []
    learnt: dict[float, float] = {}  # by factor, its rate in the blocks so far
    for prior in priors:
        # Where some respondents give one block in a wrong unit, others may give all amounts in it.
        spilt = np.array(
            [SPILL * prior.complete * learnt.get(factor, 0) for factor in prior.factors.tolist()]
        )
        block = replace(prior, rates=prior.rates + spilt).fitted(rows, usual)
        blocks.append(block)
        for factor, rate in zip(
            block.factors.tolist(), (block.rates - prior.rates - spilt) * block.clear, strict=True
        ):
            learnt[factor] = learnt.get(factor, 0) + rate
        left = block.chances(rows).sum(axis=1) < 0.5
        rows = rows_of(rows, left)
        usual = usual[left]
    return blocks


def linked_fields(compiled: CompiledRules, layout: Layout) -> np.ndarray:
    """By declared field: a number that it shares with the fields to which balances join it."""
    balances_of: dict[str, list[int]] = {field.name: [] for field in layout.fields}
    for field, column in zip(compiled.fields, compiled.balances.matrix.T, strict=True):
        balances_of[compiled.wide.fields[field.name].name] += np.flatnonzero(column).tolist()
    linked = np.zeros(len(balances_of), np.int64)
    for number, fields in enumerate(connected_components(list(balances_of.values()))):
        linked[fields] = number
    return linked
