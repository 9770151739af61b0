"""What screening added to the ledger, in words: the flags of `outliers` and the worklist of `review`."""

from typing import Any

import numpy as np
import pandas as pd

from editcheck.editing.ledger import ID, IMPLAUSIBLE, Method, Reason, RecordStatus
from editcheck.editing.records.directions import SETTLED, Directions
from editcheck.editing.records.features import BLANK_VALUE, Feature, Layout, value_text
from editcheck.editing.results import Edited
from editcheck.editing.steps.screen.assessor import ALTERNATIVE, DOMINANT, UNIT
from editcheck.editing.steps.screen.outlier_model import FACTOR, FACTORS, LEFT_AT_ZERO, WRONG_SIGN
from editcheck.editing.steps.screen.results import FLAGS, WORKLIST
from editcheck.report.change_log import UNCORRECTED_WORDS, reason_phrases
from editcheck.rules.model import RuleSet

TO_IMPUTE = 0.9
"""An outlier gets the status FTI if it is wrong with at least this probability."""
UNLIKELY = 0.05
"""A value with a smaller chance of being wrong is only listed for its size."""
NEARLY_SURE = 0.99
"""A higher confidence is shown as this, since rounding must not turn it into certainty."""
CHANGED_SHARE = 0.01
"""A cell that `impute` changes is on the worklist if it has this share of its record's highest score."""
SIGNIFICANT = 3
"""A prediction is not worth more digits."""
DIGITS = 4
"""The significant digits of a score, which are enough to show the order."""


def flag_lines(suspects: pd.DataFrame, rules: RuleSet, previous: bool) -> pd.DataFrame:
    """The ledger's suspects as flags, the most suspect first. Their ids, if any, come last."""
    cells = suspects.assign(log_odds=suspects["log_odds"].round(6)).sort_values(
        ["log_odds", "row", "field"], ascending=[False, True, True], ignore_index=True
    )
    chances = _chances(cells)
    fixed = cells["field"].isin([name for name, field in rules.fields.items() if field.fixed])
    flags = cells.assign(
        status=np.where((chances >= TO_IMPUTE) & ~fixed, "FTI", "FTE"),
        expected=_rounded(cells["expected"], SIGNIFICANT),
        score=_rounded(chances),
        reason=_suspicions(cells, previous),
    )
    return flags.filter([*FLAGS, ID]).astype(FLAGS)


def worklist_lines(
    cells: pd.DataFrame,
    ranks: pd.Series,
    result: Edited,
    records: pd.DataFrame,
    layout: Layout,
    directions: Directions,
    previous: bool,
) -> pd.DataFrame:
    """The worklist: the doubtful cells of the selected records, among them those that `impute` changes.

    `ranks` has the rank of each 1-based row of those records, and `records` has those rows as text.
    """
    changes = result.ledger.changes.assign(worded=result.changes["reason"])
    referred = result.ledger.referred
    if len(referred):
        changes = pd.concat([changes, referred], ignore_index=True)
    changes = changes.assign(referred=changes["row"].isin(referred["row"]))
    changes = changes[changes["row"].isin(ranks.index)]
    settled = [
        (row + 1, field.name)
        for field in layout.fields
        for row in directions.rows_with(*SETTLED, field=field.name)
    ]
    changes = changes[~pd.MultiIndex.from_frame(changes[["row", "field"]]).isin(settled)]
    scores = cells.set_index(["row", "field"])["score"]
    changed_cells = pd.MultiIndex.from_frame(changes[["row", "field"]])

    reported = cells[cells["shown"] & ~scores.index.isin(changed_cells)]
    reasons = np.array(_suspicions(reported, previous), object)
    left = result.unresolved_rows
    unresolved = reported["record"].isin(left["row"][left["reason"] != RecordStatus.REFERRED]).to_numpy()
    reasons[unresolved] = "the record fails and cannot be imputed; " + reasons[unresolved]
    reported = reported.assign(
        value=_as_reported(reported, records), suggested=_suggestions(reported, layout), reason=reasons
    )
    # A cell without a number, such as one with an `also` code, is best left as it is.
    reported["suggested"] = reported["suggested"].mask(reported["number"].isna(), reported["value"])

    changed = changes.assign(
        rank=ranks[changes["row"]].to_numpy(),
        value=changes["old"],
        suggested=changes["new"].mask(changes["new"] == "", "blank"),
        score=scores.reindex(changed_cells, fill_value=0).to_numpy(),
        reason=[_change_in_words(line) for line in changes.itertuples()],
    )
    # A change that hardly bears on the totals is not worth a reviewer's time, unless it is referred.
    least = CHANGED_SHARE * changed["rank"].map(cells.groupby("rank")["score"].max())
    changed = changed[(changed["score"] > least) | changed["referred"]]
    # A field of the whole household is changed on each of its rows, but is decided once.
    shared = changed["field"].isin([field.name for field in layout.fields if field.per_group])
    changed = changed[~(shared & changed.duplicated(["rank", "field"]))]

    lines = pd.concat(
        [part.assign(decision="")[list(WORKLIST)].astype(WORKLIST) for part in (reported, changed)]
    )
    lines = lines.assign(score=_rounded(lines["score"])).astype(WORKLIST)
    return lines.sort_values(
        ["rank", "score", "row", "field"], ascending=[True, False, True, True], ignore_index=True
    )


def _change_in_words(change: Any) -> str:
    """What `impute` will do to a cell, for a line of the ledger's changes with its `worded` reason."""
    if change.referred:
        return f"the record is referred; {_held_back(change)}"
    if change.method == Method.CORRECTED:
        return f"will be corrected: {change.worded}"
    if change.method == Method.FIX:
        return f"will be changed by the fix {change.rules}"
    broken = [name for name in change.rules.split(";") if name and not name.startswith("field:")]
    if change.reason & Reason.UNUSABLE:
        cause = "it is missing or unusable"
    elif broken:
        cause = f"the record breaks {', '.join(broken)}"
    else:
        phrases = reason_phrases(change.reason & ~IMPLAUSIBLE, change.ties)
        cause = phrases[0] if phrases else ""
    how = "deduced" if change.method == Method.DEDUCED else "imputed"
    remark = "; the new value is implausible" if change.reason & IMPLAUSIBLE else ""
    return f"{cause}, so it will be {how}{remark}"


def _held_back(change: Any) -> str:
    """Why a cell of a referred record would have been changed."""
    if change.method == Method.FIX:
        return f"the fix {change.rules} would change this value"
    if change.reason & Reason.UNUSABLE:
        return "this value is missing or unusable"
    if change.confidence == 1:
        return "this value is marked as wrong"
    return f"this value is {min(change.confidence, NEARLY_SURE):.0%} likely to be wrong"


def _suggestions(cells: pd.DataFrame, layout: Layout) -> list[str]:
    positions = {field.name: position for position, field in enumerate(layout.fields)}
    texts = []
    for cell, chance in zip(cells.itertuples(), _chances(cells), strict=True):
        field = layout.fields[positions[cell.field]]
        feature = layout.features[positions[cell.field]]
        value = _suggestion(cell.kind, cell.number, cell.likeliest, chance, feature)
        texts.append(value_text(field, feature, value) if value < BLANK_VALUE else "blank")
    return texts


def _suggestion(kind: int, value: float, likeliest: float, chance: float, feature: Feature) -> float:
    """The likeliest true value, with no more digits than it is known to."""
    if kind == ALTERNATIVE or chance < UNLIKELY:
        return value
    if kind != UNIT and (kind < WRONG_SIGN or (kind >= FACTOR and not _is_power_of_ten(kind))):
        likeliest = float(f"{likeliest:.{SIGNIFICANT}g}")
    return round(likeliest, feature.places) + 0.0  # adding 0 turns -0 into 0


def _suspicion(
    kind: int, value: float, likeliest: float, expected: float, chance: float, previous: bool
) -> str:
    """The reason in a listing. `chance` is the probability that the value is wrong."""
    if kind == ALTERNATIVE:
        return "a rule is broken, and this value may be the wrong one instead of those that are imputed"
    if -kind in UNCORRECTED_WORDS:  # a correction's kind is its reason, negated
        return f"{UNCORRECTED_WORDS[Reason(-int(kind))]}, which `impute` corrects"
    if np.isnan(expected) and kind >= 0:
        return "probably right, but an error in its parts would move the total"
    if kind == UNIT:
        return f"{_how_sure(chance)} in a wrong unit: {_times(value / likeliest)}"
    basis = (
        "the rest of the record and the previous period suggest"
        if previous
        else "the rest of the record suggests"
    )
    usual = f"{basis} about {_about(expected)}"
    if kind == DOMINANT:
        return f"may be right, but is a large share of the total; {usual}"
    if chance < UNLIKELY:
        return f"probably right, but an error here would move the total; {usual}"
    if kind == LEFT_AT_ZERO:
        return f"zero is rare in such records; {usual}"
    if kind == WRONG_SIGN:
        return f"{_how_sure(chance)} of the wrong sign"
    if kind >= FACTOR and _is_power_of_ten(kind):
        return f"{_how_sure(chance)} {_times(FACTORS[kind - FACTOR])}; {usual}"
    return f"unusually {'high' if value > expected else 'low'}; {usual}"


def _is_power_of_ten(kind: int) -> bool:
    return bool(abs(np.log10(FACTORS[kind - FACTOR])) >= 1)


def _how_sure(chance: float) -> str:
    return "probably" if chance >= 0.5 else "may be"


def _times(factor: float) -> str:
    return f"{max(factor, 1 / factor):,.6g} times too {'large' if factor > 1 else 'small'}"


def _about(number: float) -> str:
    number = float(f"{number:.{SIGNIFICANT}g}")
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:g}"


def _chances(cells: pd.DataFrame) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -cells["log_odds"].to_numpy()))


def _suspicions(cells: pd.DataFrame, previous: bool) -> list[str]:
    lines = zip(
        cells["kind"], cells["number"], cells["likeliest"], cells["expected"], _chances(cells), strict=True
    )
    return [_suspicion(*line, previous) for line in lines]


def _as_reported(cells: pd.DataFrame, records: pd.DataFrame) -> np.ndarray:
    return records.to_numpy()[
        records.index.get_indexer(cells["row"] - 1), records.columns.get_indexer(cells["field"])
    ]


def _rounded(numbers: pd.Series | np.ndarray, digits: int = DIGITS) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in numbers]
