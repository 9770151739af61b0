"""The imputation step: give a value to every cell that error localisation has flagged.

The proposers take their turns in two rounds. The first goes field by field. It is for values from which other
variables of the rules are worked out, such as a count of answers, and the records are laid out again with
those. The second fills all that is left. The adjuster makes each proposal pass the rules, in floats. A record
that floats cannot decide keeps its proposals, and is adjusted in exact arithmetic.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from editcheck.base.decimals import as_fraction
from editcheck.editing.cases import Cases
from editcheck.editing.compiled.adjuster import Proposal, adjust_exactly
from editcheck.editing.compiled.adjustment import AS_PROPOSED, DEDUCED, FOLLOWS, MOVED, PRORATED
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.learning import errors
from editcheck.editing.learning.slip_odds import slip_odds
from editcheck.editing.ledger import HOW_IMPUTED, CellStatus, Ledger, Method, Reason
from editcheck.editing.options import grace_deadline
from editcheck.editing.proposers.date_slips import undone_slips
from editcheck.editing.proposers.imputer import Imputer, rounds
from editcheck.editing.proposers.proposer import Completion
from editcheck.editing.records.features import BLANK_VALUE, value_text
from editcheck.fields.types import MultipleChoice

LIKELY_SLIP = 0.7
"""A typing slip is named if the old value was wrong, and wrong in that way, with this probability."""

_HUGE = Fraction(10**300)
"""An exact value is clipped to this where the ledger keeps it as a float. Its text is kept in full."""
_ORIGINS = {
    AS_PROPOSED: (Method.DONOR, 0),
    PRORATED: (Method.SCALED, Reason.PRORATED),
    FOLLOWS: (Method.DERIVED, Reason.FOLLOWS),
    MOVED: (Method.NEAREST, Reason.NO_DONOR_FITTED),
    DEDUCED: (Method.DEDUCED, 0),
}
"""The method and the reason that the ledger gives for each of the adjuster's origins."""
_SLIPS = np.zeros(errors.SLIP_KINDS, np.int64)
"""By kind of typing slip: its reason in the ledger."""
_SLIPS[errors.TOO_LARGE : errors.DIGIT] = Reason.FACTOR_SLIP
_SLIPS[[errors.DIGIT, errors.NEAR]] = Reason.DIGIT_SLIP
_SLIPS[errors.TRANSPOSITION] = Reason.TRANSPOSITION_SLIP
_SLIPS[errors.SIGN] = Reason.SIGN_SLIP


def impute_cells(cases: Cases, ledger: Ledger, imputer: Imputer | None) -> None:
    """Impute the flagged cells, and enter each one's value, method and donor.

    Without an imputer the values only show that the record can pass, which is all that `locate` needs.
    """
    free = ledger.to_impute
    laid_out_again = impute_first_round(cases, ledger, free, imputer)
    imputed_first = free & (ledger.status == CellStatus.IMPUTED)
    _impute_second_round(laid_out_again, ledger, imputer)
    _tell_deduced_from_derived(cases, ledger, free, imputed_first)


def impute_first_round(cases: Cases, ledger: Ledger, free: np.ndarray, imputer: Imputer | None) -> Cases:
    """Impute the `free` cells that the first round has values for. Returns the records with them."""
    proposers = rounds(imputer)[0]
    fields = cases.setting.compiled.fields
    served = [any(proposer.serves(field) for proposer in proposers) for field in fields]
    records = np.flatnonzero(free[:, served].any(axis=1))
    if not len(records):
        return cases
    completion = Completion.start(cases, records, free[records])
    for place in np.flatnonzero(free.any(axis=0)).tolist():
        for proposer in proposers:
            if proposer.serves(fields[place]):
                proposer.propose(completion, [place], ledger)
    adjuster = completion.adjuster
    imputed = _enter_proposals(completion, ledger, ~np.isnan(adjuster.held), adjuster.held)
    enter_values(cases, ledger, imputed)
    for (which, place), answers in adjuster.held_answers.items():
        ledger.imputed[records[which], place] = MultipleChoice(fields[place]).write_answers(answers)
    return _with_imputed(cases, ledger, imputed)


def impute_exactly(
    cases: Cases, ledger: Ledger, record: int, exact: ExactRecord, imputer: Imputer | None
) -> None:
    """Adjust the proposals for one record's flagged cells in exact arithmetic, parts before totals."""
    fields = cases.setting.compiled.fields
    features = cases.setting.features
    flagged = np.flatnonzero(ledger.status[record] == CellStatus.TO_IMPUTE)
    if imputer:
        flagged = flagged[np.argsort(imputer.ranks(cases)[flagged])]
    proposals = {}
    for i in flagged.tolist():
        value = ledger.value[record, i]
        column = cases.batch.columns[fields[i].name]
        number = None if value == BLANK_VALUE else as_fraction(0.0 if np.isnan(value) else value)
        if not ledger.donor_row[record, i] and record in column.exact:
            number = column.exact[record]  # the old value, with the digits that a float drops
        proposals[i] = Proposal(number, features[i].places)
    adjusted = adjust_exactly(exact, proposals, grace_deadline(cases.setting.options))
    for i, (number, origin) in (adjusted or {}).items():
        donated = ledger.method[record, i] in (Method.DONOR, Method.SCALED)
        if not (origin == AS_PROPOSED and donated):
            method, reason = _ORIGINS[MOVED if origin == AS_PROPOSED else origin]
            ledger.method[record, i] = method
            ledger.reason[record, i] = ledger.reason[record, i] & ~HOW_IMPUTED | reason
        ledger.imputed[record, i] = value_text(fields[i], features[i], number)
        ledger.value[record, i] = BLANK_VALUE if number is None else float(max(-_HUGE, min(number, _HUGE)))
        ledger.status[record, i] = CellStatus.IMPUTED
        if fields[i].type.is_opaque and number != fields[i].blank_code:  # it need not be blank, so it stays
            ledger.imputed[record, i] = cases.batch.columns[fields[i].name].label(record)


def enter_values(cases: Cases, ledger: Ledger, cells: np.ndarray) -> None:
    """Mark these cells, given by record and field, as imputed with the values in the ledger."""
    fields = cases.setting.compiled.fields
    features = cases.setting.features
    for i in np.flatnonzero(cells.any(axis=0)).tolist():
        records = np.flatnonzero(cells[:, i])
        distinct, positions = np.unique(ledger.value[records, i], return_inverse=True)
        texts = [
            value_text(fields[i], features[i], None if v == BLANK_VALUE else v) for v in distinct.tolist()
        ]
        ledger.imputed[records, i] = np.array(texts, object)[positions]
        if fields[i].type.is_opaque:  # one that need not be blank stays as it is
            kept = records[ledger.value[records, i] != fields[i].blank_code]
            ledger.imputed[kept, i] = cases.batch.columns[fields[i].name].keys()[kept]
    ledger.status[cells] = CellStatus.IMPUTED


def name_slips(cases: Cases, ledger: Ledger) -> None:
    """Add to each imputed cell's reasons the typing slip that would turn its new value into the old one."""
    model = cases.setting.plausibility
    records, fields = np.nonzero(ledger.status == CellStatus.IMPUTED)
    fields = np.ascontiguousarray(fields)
    typed = cases.typed[records, fields]
    values = ledger.value[records, fields]
    odds, kinds = slip_odds(model, fields, typed, values[:, None])
    grains = model.bins.grain[model.feature[fields]]
    several_digits = np.fmax(np.abs(typed), np.abs(values)) >= 10 * grains
    likely = ledger.confidence[records, fields] * (1 - 1 / odds[:, 0]) > LIKELY_SLIP
    slips = np.where(likely & several_digits, _SLIPS[kinds[:, 0]], 0)
    # The model lets a wrong digit carry over, as in adding up. A reader would not call that one digit.
    for at in np.flatnonzero(slips == Reason.DIGIT_SLIP).tolist():
        if not _differ_in_one_digit(round(typed[at] / grains[at]), round(values[at] / grains[at])):
            slips[at] = 0
    ledger.reason[records, fields] |= slips
    is_date = model.bins.is_date[model.feature[fields]]
    for record, field in zip(records[is_date].tolist(), fields[is_date].tolist(), strict=True):
        slip_by_date = dict(undone_slips(cases, record, field))
        ledger.reason[record, field] |= slip_by_date.get(ledger.value[record, field], 0)
    for field in np.unique(fields[typed == values]).tolist():
        as_typed = records[(fields == field) & (typed == values)]
        ledger.reason[as_typed[cases.misspelt(as_typed, field)], field] |= Reason.MISSPELLING


def _differ_in_one_digit(first: int, second: int) -> bool:
    """Whether two whole numbers are written alike but for one digit, which may be a missing first one."""
    shorter, longer = sorted((str(first), str(second)), key=len)
    if len(shorter) < len(longer):
        return longer[1:] == shorter
    return sum(map(str.__ne__, shorter, longer)) == 1


def _impute_second_round(cases: Cases, ledger: Ledger, imputer: Imputer | None) -> None:
    records = np.flatnonzero(ledger.to_impute.any(axis=1))
    free = ledger.to_impute[records]
    start = imputer.follow_ups.start if imputer else Completion.start
    completion = start(cases, records, free)
    fields = cases.setting.compiled.fields
    places = np.flatnonzero(free.any(axis=0)).tolist()
    for proposer in rounds(imputer)[1]:
        served = [place for place in places if proposer.serves(fields[place])]
        if served:
            proposer.propose(completion, served, ledger)
    completion.adjuster.finish()
    imputed = _enter_proposals(completion, ledger, free, completion.state.encoded)
    undecided = records[~completion.state.decided]
    imputed[undecided] = False
    enter_values(cases, ledger, imputed)
    for record in undecided.tolist():
        with ledger.isolating(record):
            exact = ExactRecord(cases.setting.compiled, cases.batch, record)
            impute_exactly(cases, ledger, record, exact, imputer)


def _enter_proposals(
    completion: Completion, ledger: Ledger, cells: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Enter the value, method, reason and donor of these cells of a completion. Returns a mask of them."""
    setting = completion.cases.setting
    which, places = np.nonzero(cells)
    sources = completion.sources
    origin = completion.state.origin[cells]
    method, reason = np.array([_ORIGINS[code] for code in sorted(_ORIGINS)]).T[:, origin]
    as_proposed = origin == AS_PROPOSED
    scaled = as_proposed & (values[cells] != sources.donor_value[cells])
    is_date = setting.models.bins.is_date[setting.plausibility.feature[places]]
    method[scaled] = Method.SCALED
    reason[scaled] = np.where(is_date[scaled], Reason.SHIFTED, Reason.SCALED)
    no_donor = as_proposed & (sources.donor_row[cells] == 0)
    method[no_donor] = Method.NEAREST
    reason[no_donor] = Reason.NO_DONOR_FITTED
    described = as_proposed & (sources.method[cells] != Method.NONE)
    method[described] = sources.method[cells][described]
    reason[described] = sources.reason[cells][described]
    reason[sources.widened[cells]] |= Reason.WIDENED_CLASS

    in_ledger = completion.records[which], places
    ledger.value[in_ledger] = values[cells]
    ledger.method[in_ledger] = method
    ledger.reason[in_ledger] |= reason
    ledger.donor_row[in_ledger] = sources.donor_row[cells]
    entered = np.zeros(ledger.status.shape, bool)
    entered[in_ledger] = True
    return entered


def _with_imputed(cases: Cases, ledger: Ledger, cells: np.ndarray) -> Cases:
    """The records, as if these cells had been reported with their imputed values."""
    if not cells.any():
        return cases
    setting = cases.setting
    columns = dict(cases.batch.columns)
    encoded = cases.encoded.copy()
    for i in np.flatnonzero(cells.any(axis=0)).tolist():
        name = setting.compiled.fields[i].name
        records = np.flatnonzero(cells[:, i])
        columns[name] = columns[name].with_texts(records, ledger.imputed[records, i].tolist())
    batch = replace(cases.batch, columns=columns)
    declared = len(setting.models.layout.fields)
    encoded[:, :, :declared] = setting.models.layout.encode_fields(batch)
    values = setting.compiled.values(batch)
    bins = setting.models.bins.of(encoded)
    return replace(
        cases, batch=batch, values=values, encoded=encoded, bins=bins, forced=cases.forced & ~cells
    )


def _tell_deduced_from_derived(cases: Cases, ledger: Ledger, free: np.ndarray, first: np.ndarray) -> None:
    """A value that is only forced by those of the `first` round was not deduced from the reported ones."""
    deduced = ledger.method == Method.DEDUCED
    deduced_later = deduced & free & ~first
    records = np.flatnonzero((first & ~deduced).any(axis=1) & deduced_later.any(axis=1))
    if len(records):
        state = Completion.start(cases, records, free[records]).state
        derived = np.zeros(free.shape, bool)
        derived[records] = deduced_later[records] & (state.origin != DEDUCED)
        ledger.method[derived] = Method.DERIVED
        ledger.reason[derived] |= Reason.FOLLOWS
