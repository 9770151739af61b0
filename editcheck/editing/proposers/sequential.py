"""Sequential imputation: one field after the other, each given all that is known or imputed so far.

That draws a record's gaps from their joint distribution, so relations between them survive. The models only
propose. `feasibility.partial_records` takes the first proposal that the rules allow, and fills in what
follows from it.
"""

from dataclasses import dataclass

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import rows_of
from editcheck.editing.learning.slip_odds import slip_odds
from editcheck.editing.proposers.category_model import CALIBRATED_CELLS, CALIBRATED_CODES, CategoryModel
from editcheck.editing.proposers.completion import Completion
from editcheck.editing.proposers.field_model import Candidates, FieldModel, Query
from editcheck.editing.proposers.library import ModelLibrary, free_cells, gap_patterns, joint_query
from editcheck.editing.proposers.number_model import NumberModel


@dataclass(frozen=True)
class Sources:
    """Where the values of a completion came from, by record and field."""

    donor_row: np.ndarray  # 1-based, or 0
    donor_value: np.ndarray
    widened: np.ndarray  # the imputation class had too few donors

    @classmethod
    def none(cls, completion: Completion) -> "Sources":
        """No cell has a donor yet."""
        shape = completion.kept.shape
        return cls(np.zeros(shape, np.int64), np.full(shape, np.nan), np.zeros(shape, bool))


def impute_sequentially(completion: Completion, library: ModelLibrary | None) -> Sources:
    """Give every free cell a value or, where floats cannot decide, at least a proposal in `encoded`.

    Without a library, and for a field with nothing to learn from, the old value is the proposal.
    """
    sources = Sources.none(completion)
    if library:
        _set_limits(completion, library)
    features = np.unique(completion.cases.setting.plausibility.feature[completion.state.free.any(axis=0)])
    for feature in (library.order[np.isin(library.order, features)] if library else features).tolist():
        for which, members in free_cells(completion, feature):
            if model := library and library.model(feature):
                _impute_field(completion, model, which, members, sources)
            else:
                _keep_near_old_values(completion, which, completion.cases.setting.places[members, feature])
    return sources


def calibrate_categories(library: ModelLibrary, sampled: float, records: int) -> None:
    """Impute the categories of the library's sample of recipients, and fit each model's offsets on the way.

    The sample is the share `sampled` of the recipients in a file of so many records.
    """
    features = library.setting.models.layout.features
    categorical = [feature for feature in library.order.tolist() if features[feature].codes]
    wanted = [
        feature
        for feature in categorical
        if features[feature].codes <= CALIBRATED_CODES
        and len(gap_patterns(library.recipients, feature)) >= CALIBRATED_CELLS
    ]
    completions = [completion.copy() for completion in library.recipients] if wanted else []
    for feature in categorical[: categorical.index(wanted[-1]) + 1] if wanted else ():
        # Most fields of a long questionnaire have no open cell by now, and need no model.
        is_open = any(any(free_cells(completion, feature)) for completion in completions)
        if not is_open or not isinstance(model := library.model(feature), CategoryModel):
            continue
        if feature in wanted and (query := joint_query(model, completions)):
            model.calibrate(query, sampled, records)
            library.offsets[feature] = model.offsets
        for completion in completions:
            for which, members in free_cells(completion, feature):
                _impute_field(completion, model, which, members, Sources.none(completion))


def _set_limits(completion: Completion, library: ModelLibrary) -> None:
    """Give each free number a plausible limit, so that an early draw does not force a wild value on it."""
    state = completion.state
    setting = completion.cases.setting
    several = state.free.sum(axis=1) > 1
    for feature in np.flatnonzero(state.free[several][:, setting.places].any(axis=(0, 1))).tolist():
        if setting.models.layout.fields[feature].numeric and len(
            (profile := library.profile(feature)).reported
        ):
            for which, members in free_cells(completion, feature):
                predictors = completion.features(which, members, library.wanted(feature))
                state.limit[which, setting.places[members, feature]] = profile.limits(predictors)


def _impute_field(
    completion: Completion, model: FieldModel, which: np.ndarray, members: np.ndarray, sources: Sources
) -> None:
    """Offer the values of near donors; then those of the whole class; and last do without the limits."""
    cases = completion.cases
    state = completion.state
    fields = cases.setting.places[members, model.feature]
    query = model.query(completion, which, members)
    query = query._replace(may_be_blank=query.may_be_blank & ~state.answered[which, fields])
    sources.widened[which, fields] = model.spans(query)[1]
    proposed = _by_old_values(completion, which, fields[0], model, query)
    chance = uniforms(query.draws, 1)[:, 0]
    for attempt in range(3):
        taken = completion.offer(
            which, fields, proposed.values, chance, move=attempt > 0, limited=attempt < 2
        )
        chosen = np.arange(len(which)), np.maximum(taken, 0)
        sources.donor_row[which, fields] = model.rows.rows[proposed.donors[chosen]]
        sources.donor_value[which, fields] = model.rows.values[proposed.donors[chosen]]
        left = state.free[which, fields]
        undecided = left & ~state.decided[which]
        state.encoded[which[undecided], fields[undecided]] = proposed.values[undecided, 0]
        if not (left := left & ~undecided).any():
            return
        which = which[left]
        fields = fields[left]
        chance = chance[left]
        query = rows_of(query, left)
        proposed = rows_of(proposed, left)
        if attempt == 0:  # the first candidate stays in front, because it is the one to aim at if none fits
            wider = model.candidates(query, wider=True)
            proposed = Candidates(
                *(np.column_stack([a[:, :1], b, a]) for a, b in zip(proposed, wider, strict=True))
            )


def _by_old_values(
    completion: Completion, which: np.ndarray, field: int, model: FieldModel, query: Query
) -> Candidates:
    """The near donors' proposals, favouring those that a typing slip would turn into the old value."""
    cases = completion.cases
    records = completion.records[which]
    proposed = model.candidates(query)
    typed = cases.typed[records, field]
    if isinstance(model, NumberModel):
        odds = slip_odds(cases.setting.plausibility, np.full(len(typed), field), typed, proposed.values)[0]
        return model.drawn_first(query, proposed, odds, completion.state.limit[which, field])
    assert isinstance(model, CategoryModel)
    return model.meant_first(query, proposed, np.where(cases.misspelt(records, field), typed, np.nan))


def _keep_near_old_values(completion: Completion, which: np.ndarray, fields: np.ndarray) -> None:
    cases = completion.cases
    records = completion.records[which]
    typed = cases.typed[records, fields]
    draws = cases.draws[records] ^ cases.setting.plausibility.salt[fields]
    completion.offer(which, fields, typed[:, None], uniforms(draws, 1)[:, 0], move=True, limited=False)
    undecided = completion.state.free[which, fields]
    completion.state.encoded[which[undecided], fields[undecided]] = typed[undecided]
