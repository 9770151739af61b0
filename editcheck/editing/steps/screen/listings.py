"""The flags of `outliers` and the worklist of `review`, made from the cells that the screening found."""

import numpy as np
import pandas as pd

from editcheck.editing.ledger import Method
from editcheck.editing.options import Options
from editcheck.editing.records.directions import SETTLED, rows_with
from editcheck.editing.records.features import BLANK_VALUE, value_text
from editcheck.editing.records.layout import Layout
from editcheck.editing.results import CodedImputation
from editcheck.editing.steps.screen.results import FLAGS, WORKLIST
from editcheck.editing.steps.screen.wording import SIGNIFICANT, suggestion, suspicion

TO_IMPUTE = 0.9
"""An outlier gets the status FTI if it is wrong with at least this probability."""
DIGITS = 4


def flag_lines(cells: pd.DataFrame, records: pd.DataFrame, layout: Layout, previous: bool) -> pd.DataFrame:
    """The flags, the most suspect first. `records` has the cells' rows as they came, as text."""
    cells = cells.assign(log_odds=cells["log_odds"].round(6)).sort_values(
        ["log_odds", "row", "field"], ascending=[False, True, True], ignore_index=True
    )
    chances = _chances(cells)
    fixed = cells["field"].isin([own.name for own in layout.fields if own.fixed])
    found = cells.assign(
        value=_as_reported(cells, records),
        status=np.where((chances >= TO_IMPUTE) & ~fixed, "FTI", "FTE"),
        expected=_rounded(cells["expected"], SIGNIFICANT),
        score=_rounded(chances),
        reason=_suspicions(cells, previous),
    )
    return found[list(FLAGS)].astype(FLAGS)


def worklist_lines(
    cells: pd.DataFrame,
    ranks: pd.Series,
    result: CodedImputation,
    records: pd.DataFrame,
    layout: Layout,
    options: Options,
) -> pd.DataFrame:
    """The worklist: the doubtful cells of the selected records, and all else that `impute` changes in them.

    `ranks` has the rank of each 1-based row of those records.
    """
    fields = {
        field.name: (field, feature) for field, feature in zip(layout.fields, layout.features, strict=False)
    }
    changes = result.changes[result.changes["row"].isin(ranks.index)]
    settled = [
        (row + 1, name) for name in fields for row in rows_with(options.directions, *SETTLED, field=name)
    ]
    changes = changes[~pd.MultiIndex.from_frame(changes[["row", "field"]]).isin(settled)]
    scores = cells.set_index(["row", "field"])["score"]
    cell = pd.MultiIndex.from_frame(changes[["row", "field"]])
    reported = cells[cells["shown"] & ~scores.index.isin(cell)]
    suggested = []
    for own, chance in zip(reported.itertuples(), _chances(reported), strict=True):
        field, feature = fields[own.field]
        value = suggestion(own.kind, own.number, own.likeliest, chance, feature)
        suggested.append(value_text(field, feature, value) if value < BLANK_VALUE else "blank")
    reasons = np.array(_suspicions(reported, options.previous), object)
    unresolved = reported["record"].isin(result.unresolved_rows["row"]).to_numpy()
    reasons[unresolved] = "the record fails and cannot be imputed; " + reasons[unresolved]
    reported = reported.assign(value=_as_reported(reported, records), suggested=suggested, reason=reasons)
    changed = changes.assign(
        rank=ranks[changes["row"]].to_numpy(),
        value=changes["old"],
        suggested=changes["new"].mask(changes["new"] == "", "blank"),
        score=scores.reindex(cell, fill_value=0).to_numpy(),
        reason=list(map(_change_in_words, changes["method"], changes["rules"], changes["reason"])),
    )
    # A field of the whole household is changed on each of its rows, but is decided once.
    shared = changed["field"].isin([name for name, (field, _) in fields.items() if field.per_group])
    changed = changed[~(shared & changed.duplicated(["rank", "field"]))]
    lines = pd.concat(
        [own.assign(decision="")[list(WORKLIST)].astype(WORKLIST) for own in (reported, changed)]
    )
    lines = lines.assign(score=_rounded(lines["score"])).astype(WORKLIST)
    return lines.sort_values(
        ["rank", "score", "row", "field"], ascending=[True, False, True, True], ignore_index=True
    )


def _change_in_words(method: str, rules: str, reason: str) -> str:
    if method == Method.CORRECTED.label:
        return f"will be corrected: {reason}"
    if method == Method.FIX.label:
        return f"will be changed by the fix {rules}"
    broken = [name for name in rules.split(";") if name and not name.startswith("field:")]
    if "unusable cell" in reason:
        cause = "it is missing or unusable"
    else:
        cause = f"the record breaks {', '.join(broken)}" if broken else reason.split("; ")[0]
    how = "deduced" if method == Method.DEDUCED.label else "imputed"
    return f"{cause}, so it will be {how}" + "; the new value is implausible" * reason.startswith(
        "IMPLAUSIBLE"
    )


def _chances(cells: pd.DataFrame) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -cells["log_odds"].to_numpy()))


def _suspicions(cells: pd.DataFrame, previous: bool) -> list[str]:
    lines = zip(
        cells["kind"], cells["number"], cells["likeliest"], cells["expected"], _chances(cells), strict=True
    )
    return [suspicion(*own, previous) for own in lines]


def _as_reported(cells: pd.DataFrame, records: pd.DataFrame) -> np.ndarray:
    return records.to_numpy()[
        records.index.get_indexer(cells["row"] - 1), records.columns.get_indexer(cells["field"])
    ]


def _rounded(numbers: pd.Series | np.ndarray, digits: int = DIGITS) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in numbers]
