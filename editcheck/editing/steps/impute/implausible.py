"""Marking the new values that a methodologist should look at before the figures are published.

The rules and least cost can force a value that no respondent would give, such as a huge remainder in a
small part of a total. Every imputed value is therefore compared with the reported ones.
"""

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.learning.amounts import NumberProfile
from editcheck.editing.ledger import CORRECTIONS, CellStatus, Ledger, Method, Reason
from editcheck.editing.proposers.forest import ModelLibrary
from editcheck.editing.proposers.proposer import row_features
from editcheck.editing.records.features import BLANK_VALUE

FACTOR = 3
"""An amount is far beyond the reported ones if it is this many times the largest, or this small a part of
the smallest. Where they all lie close together, less is enough."""
STRAY_FACTOR = 30
"""A reported value this many times the 99th percentile may itself be an error, so it sets no record."""
ENOUGH_ROWS = 20
"""From this many reported values on, it is telling that a category, zero or a sign never occurs."""
UNSEEN_SHARE = 0.05
"""But not for a list of codes in which more than this share of the values occur only once."""
SCALES = 6
"""An amount does not fit its record if it is further from its prediction than this many scales, and than
almost all reported amounts are from theirs."""
RESIDUAL_FACTOR = 10
"""It must also be off by this factor, since a prediction can be nearly exact."""


def flag_implausible(cases: Cases, ledger: Ledger, library: ModelLibrary) -> None:
    """Add the reasons why imputed values are implausible to the ledger."""
    model = cases.setting.plausibility
    layout = cases.setting.models.layout
    imputed = (ledger.status == CellStatus.IMPUTED) & ledger.resolved[:, None]
    final = np.where(imputed, ledger.value, cases.encoded[:, model.member, model.feature])
    fixed_by_rules = ledger.fixed_by_rules
    # Many respondents leave a zero blank. A zero that the rules force there is no surprise.
    numeric = np.array([field.numeric for field in cases.setting.compiled.fields])
    omitted_zero = fixed_by_rules & numeric & (final == 0) & np.isnan(cases.typed)
    examined = imputed & ~omitted_zero & (ledger.reason & Reason.FROM_HOUSEMATE == 0)
    examined &= [
        not field.type.is_opaque for field in cases.setting.compiled.fields
    ]  # it can only become blank
    # A corrected value is the respondent's own, so it is only marked if it is far beyond all others.
    corrected = (ledger.method == Method.CORRECTED) & (ledger.reason & CORRECTIONS != Reason.ROUNDING)
    examined |= corrected & ledger.resolved[:, None]
    for feature in np.unique(model.feature[examined.any(axis=0)]).tolist():
        places = np.flatnonzero(model.feature == feature)
        records, at = np.nonzero(examined[:, places])
        cell = records, places[at]
        training = library.reported(feature)
        reported = training.reported(feature)
        guessed = (ledger.method[cell] == Method.NEAREST) & (ledger.donor_row[cell] == 0)
        guessed |= imputed[cell] & ~fixed_by_rules[cell] & (len(reported) == 0)
        ledger.reason[cell] |= np.where(guessed, Reason.NOTHING_TO_LEARN, 0)
        records = records[~guessed]
        if not len(reported) or not len(records):
            continue
        cell = records, cell[1][~guessed]
        if not layout.fields[feature].numeric:
            ledger.reason[cell] |= np.where(_unseen(final[cell], reported), Reason.NEVER_REPORTED, 0)
        else:
            profile = library.profile(feature)
            wanted = library.wanted(feature)
            reasons = _out_of_range(final[cell], reported, profile)
            if len(reported) >= ENOUGH_ROWS and profile.transform.logarithmic:
                predictors = row_features(cases, records, final[records], model.member[cell[1]], wanted)
                misfits = _misfits(final[cell], predictors, profile, reported, training.reported(wanted))
                reasons = np.where(misfits & (reasons == 0), Reason.MISFIT, reasons)
            large = np.abs(final[cell]) > np.abs(profile.reported).max(initial=0)
            far_beyond = (reasons == Reason.OUTLYING) & large & (len(reported) >= ENOUGH_ROWS)
            ledger.reason[cell] |= np.where(~corrected[cell] | far_beyond, reasons, 0)


def _unseen(values: np.ndarray, reported: np.ndarray) -> np.ndarray:
    seen, counts = np.unique(reported, return_counts=True)
    telling = len(reported) >= ENOUGH_ROWS and (counts == 1).sum() <= UNSEEN_SHARE * len(reported)
    return ~np.isin(values, seen) & telling


def _out_of_range(values: np.ndarray, reported: np.ndarray, profile: NumberProfile) -> np.ndarray:
    """The reason flags of numbers that lie far outside the reported ones, or are of a kind never reported."""
    transform = profile.transform
    enough = len(reported) >= ENOUGH_ROWS
    transformed = transform.of(values)
    known = np.sort(transform.of(profile.reported))
    known = known[~np.isnan(known)]
    if not len(known):  # only zeros and blanks were reported
        outlying = ~np.isnan(transformed)
    elif transform.logarithmic:
        largest = min(known[-1], known[int(0.99 * len(known))] + np.log(STRAY_FACTOR))
        margin = min(np.log(FACTOR), known[-1] - known[0]) if len(known) >= ENOUGH_ROWS else np.log(FACTOR)
        outlying = (transformed > largest + margin) | (transformed < known[0] - margin)
    else:
        margin = known[-1] - known[0] if enough else (FACTOR - 1) * np.abs(known).max()
        outlying = (transformed > known[-1] + margin) | (transformed < known[0] - margin)
    unseen = enough & transform.logarithmic & ~np.isin(_kinds(values), _kinds(reported))
    return np.select([outlying, unseen], [Reason.OUTLYING, Reason.NEVER_REPORTED], 0)


def _kinds(values: np.ndarray) -> np.ndarray:
    """Tell negative, zero, positive and blank apart."""
    return np.sign(values) + (values == BLANK_VALUE)


def _misfits(
    values: np.ndarray,
    predictors: np.ndarray,
    profile: NumberProfile,
    reported: np.ndarray,
    theirs: np.ndarray,
) -> np.ndarray:
    """Whether amounts are far from what the rest of their records predict."""
    location, scale = profile.predict(predictors)
    residuals = profile.transform.of(values) - location
    # Where zero is a usual value, a tiny one is no surprise.
    distances = residuals if profile.reported[:1].min(initial=1) <= 0 else np.abs(residuals)
    far = (distances > np.log(RESIDUAL_FACTOR)) & (distances > SCALES * scale)
    if far.any():
        usual = np.abs(profile.transform.of(reported) - profile.predict(theirs)[0])
        far &= distances > np.nanquantile(np.append(usual, 0), 0.998)
    return far
