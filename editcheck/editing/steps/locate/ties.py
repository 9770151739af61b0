"""Keeping the file's shares where least-cost sets tie.

The most plausible set is right most often. But if the same tie comes up in many records, as when no box of a
question is ticked, it gives all of them the same answer, and the shares of the answers shift. The fields in
which that would happen are learnt from the failing records. Their ties are then drawn in proportion to the
odds. That only goes for ties between categories, zeros and blanks. Any other number is evidence of its own.
"""

from collections.abc import Sequence

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Cases
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.locate.search import Found

ALTERNATIVES = 32
"""The most least-cost sets of a record that take part in a draw, the likeliest first."""
STANDARD_ERRORS = 0.5
"""Ties are drawn if the likeliest sets would shift a share of 50% by this many standard errors ..."""
LEAST_SHIFT = 0.002
"""... and by at least this much, since a large file's standard error is too small to matter."""
STREAM = 0x7135
"""Sets the random numbers of this draw apart from those that the record's imputation uses."""


def shifted_fields(searched: Sequence[tuple[Cases, Found]], share: float, rows: float) -> np.ndarray:
    """By declared field: always taking the likeliest set would shift its shares.

    The records that were `searched` are this share of the failing ones, in a file of so many rows.
    """
    fields = len(searched[0][0].setting.models.layout.fields)
    excess = np.zeros(fields)
    for cases, found in searched:
        expected = np.einsum("ra,raf->rf", chances(found), found.sets)
        tied = _disputed(cases, np.arange(len(cases)), found).any(axis=1)
        by_place = (found.sets[tied, 0] - expected[tied]).sum(axis=0)
        excess += np.bincount(cases.setting.plausibility.feature, by_place, fields)
    shift = np.abs(excess) / share / rows
    return shift > max(STANDARD_ERRORS * 0.5 / np.sqrt(rows), LEAST_SHIFT)


def to_draw(cases: Cases, records: np.ndarray, found: Found) -> np.ndarray:
    """For each of these records: its two likeliest sets differ in a field whose shares would shift."""
    setting = cases.setting
    shifted = setting.models.shifted[setting.plausibility.feature]
    return (shifted & _disputed(cases, records, found)).any(axis=1)


def drawn(found: Found, draws: np.ndarray, kept: int) -> Found:
    """Draw a set for each record, by its own random number. It comes first of the sets that are `kept`."""
    passed = chances(found).cumsum(axis=1) < uniforms(draws ^ STREAM, 1)
    positions = np.where(passed.all(axis=1), 0, passed.sum(axis=1))
    is_other = np.arange(found.odds.shape[1]) != positions[:, None]
    order = np.arange(len(draws))[:, None], np.argsort(is_other, axis=1, kind="stable")[:, :kept]
    return found._replace(sets=found.sets[order], odds=found.odds[order], kinds=found.kinds[order])


def chances(found: Found) -> np.ndarray:
    """By record and alternative: its probability among those listed. Each record must have one."""
    odds = np.exp(found.odds - found.odds[:, :1])
    return odds / odds.sum(axis=1, keepdims=True)


def _disputed(cases: Cases, records: np.ndarray, found: Found) -> np.ndarray:
    """By record and field: where the two likeliest sets differ, if only in categories, zeros and blanks."""
    numeric = np.array([field.numeric for field in cases.setting.compiled.fields])
    typed = cases.typed[records]
    has_number = numeric & (typed != 0) & (typed != BLANK_VALUE)
    disputed = (found.sets[:, 0] != found.sets[:, 1]) & (found.ties > 1)[:, None]
    return disputed & ~(disputed & has_number).any(axis=1, keepdims=True)
