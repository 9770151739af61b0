"""A closed ledger put into words: the change log, the list of errors, and the result that sums them up.

The words for each method and each reason stand here. So do their codes in Banff's status table, with which
editcheck can stand in for one step of a Banff pipeline.
"""

import logging
from collections.abc import Collection

import numpy as np
import pandas as pd

from editcheck.base.decimals import decimal_text
from editcheck.base.words import agreeing, counted
from editcheck.editing.ledger import CHANGES, CORRECTIONS, ID, IMPLAUSIBLE, ClosedLedger, Method, Reason
from editcheck.editing.records.directions import TO_IMPUTE, Action, Directions
from editcheck.editing.results import Edited
from editcheck.report.habits import habit_reason

FEW_DONORS = 10
"""Donors are overused if at most so many serve most recipients ..."""
MANY_USES = 5
"""... and each of them at least so often on average."""
NAMED_CLASSES = 5
"""The most imputation classes that a warning names."""

METHOD_MEANINGS = {
    Method.FIX: "set by a fix in the rules",
    Method.CORRECTED: "a systematic error was undone: a wrong unit, a swap, a sign, rounding or a habit",
    Method.REVIEWED: "typed by the reviewer",
    Method.DEDUCED: "every least-cost repair changes this cell, and only this value is possible",
    Method.DONOR: "taken from a similar record",
    Method.SCALED: "the value of a similar record, scaled to this one",
    Method.DERIVED: "the only value left once the cells to change were chosen, or others imputed",
    Method.NEAREST: "no donor fitted, so the nearest value that the rules allow",
}
"""What each method means, in the order in which reports list them."""

REQUESTS = {
    Reason.FLAGGED: ("flags", "flagged as an outlier to impute, whether or not it broke a rule"),
    Reason.DECIDED: ("decisions", "the reviewer asked for it to be imputed"),
}
"""For each way to ask for a cell to be imputed, its name in a summary and its meaning."""

CORRECTION_WORDS = {
    Reason.UNIT_ERROR: ("Wrong unit", "amounts given in another unit, such as euros instead of thousands"),
    Reason.SWAP: ("Swapped values", "two amounts entered in each other's place"),
    Reason.WRONG_SIGN: ("Wrong sign", "a minus sign left out, or added"),
    Reason.ROUNDING: ("Rounding", "a sum that missed its total only by rounding"),
    Reason.HABIT: ("Habit", "a misunderstanding that many respondents share"),
}
"""The name and the meaning of each kind of correction."""

UNCORRECTED_WORDS = {
    Reason.UNIT_ERROR: "in a wrong unit",
    Reason.SWAP: "swapped with another field",
    Reason.WRONG_SIGN: "of the wrong sign",
    Reason.HABIT: "the result of a habit that many respondents share",
}
"""What a list of outliers says of a value that still has such an error."""

LOG_COLUMNS = tuple(name for name in CHANGES if name != "ties")
"""The columns of the change log, apart from the ids."""

_PHRASES = {
    Reason.OUTLYING: "IMPLAUSIBLE: far beyond any donor's value",
    Reason.MISFIT: "IMPLAUSIBLE: far from what the record's other values suggest",
    Reason.NEVER_REPORTED: "IMPLAUSIBLE: no record reports such a value",
    Reason.NOTHING_TO_LEARN: "IMPLAUSIBLE: there was no value to learn from",
    Reason.FLAGGED: "flagged as an outlier to impute",
    Reason.DECIDED: "the reviewer's decision",
    Reason.FOLLOWS_A_PART: "a total of a flagged or reviewed part",
    Reason.UNUSABLE: "unusable cell",
    Reason.LISTED: "listed for change",
    Reason.ONLY_SET: "only least-cost set",
    Reason.ONE_OF_MANY_SETS: "a least-cost set",
    Reason.MOST_PLAUSIBLE_SET: "most plausible of {ties} least-cost sets",
    Reason.DRAWN_SET: "drawn by the seed among {ties} least-cost sets",
    Reason.UNPROVED_SET: "not proved least cost",
    Reason.SKIPPED_FOLLOW_UP: "blank follow-up of an unanswered question",
    Reason.FACTOR_SLIP: "looks like a typing slip (a factor of 10, 100 or 1000)",
    Reason.DIGIT_SLIP: "looks like a typing slip (one digit)",
    Reason.TRANSPOSITION_SLIP: "looks like a typing slip (swapped digits)",
    Reason.SIGN_SLIP: "looks like a typing slip (the sign)",
    Reason.MISSPELLING: "looks like a typing slip (a misspelling)",
    Reason.DAY_MONTH_SLIP: "looks like a typing slip (day and month swapped)",
    Reason.CENTURY_SLIP: "looks like a typing slip (the wrong century)",
    Reason.SHIFTED: "the donor's value, shifted to suit this record",
    Reason.AS_BEFORE: "as in the previous period, since the donor's did not change either",
    Reason.PRORATED: "prorated to fit a balance",
    Reason.SCALED: "the donor's value, scaled to this record",
    Reason.FOLLOWS: "follows from the other imputed values",
    Reason.FOLLOWS_THE_CHOICE: "follows from that choice",
    Reason.NO_DONOR_FITTED: "no donor fitted",
    Reason.FROM_HOUSEMATE: "as most rows of the household have it",
    Reason.BLANKS_AS_ANSWERS: "follows from blanks that were taken as not applicable",
    Reason.WIDENED_CLASS: "the class had too few donors, and was widened",
}
"""What each flag says in the log's `reason`. A correction is worded by `correction_text` instead."""

METHOD_CODES = {
    Method.FIX: "IFX",
    Method.DEDUCED: "IDE",
    Method.DONOR: "IDN",
    Method.NEAREST: "INE",
    Method.SCALED: "ISC",
    Method.DERIVED: "IDV",
    Method.CORRECTED: "ICO",
    Method.REVIEWED: "IRV",
}
"""Each method's status code. IDE and IDN are Banff's own; the others follow their pattern."""

log = logging.getLogger("editcheck")


def edited_result(ledger: ClosedLedger, records: int, id_column: str | None, correcting: bool) -> Edited:
    """Word the ledger of a file that has so many records."""
    errors = with_id_heading(ledger.records, id_column)
    if not correcting:  # the column of corrected fields would only puzzle those who asked for no corrections
        errors = errors.drop(columns="corrected")
    changes = change_log(ledger, id_column)
    implausible = changes[ledger.has_reason(IMPLAUSIBLE)].reset_index(drop=True)
    overused = _overused_donors(ledger)
    return Edited(records, errors, changes, ledger, implausible=implausible, overused_donors=overused)


def change_log(ledger: ClosedLedger, id_column: str | None = None) -> pd.DataFrame:
    """A line for each changed cell, in the order of `ledger.changes`, with its method and reason in words."""
    changes = ledger.changes
    labels = np.array([method.label for method in Method], object)
    worded = changes.drop(columns="ties").assign(
        method=pd.array(labels[changes["method"].to_numpy()], "string"),
        reason=pd.array(_reason_texts(ledger), "string"),
    )
    return with_id_heading(worded, id_column)


def with_id_heading(table: pd.DataFrame, id_column: str | None) -> pd.DataFrame:
    """Put the ids after `row`, under their column's name. That is marked if the listing uses it already."""
    if id_column is None:
        return table
    listing = table.drop(columns=ID)
    heading = f"{id_column} (id)" if id_column in (*listing.columns, "reason") else id_column
    listing.insert(listing.columns.get_loc("row") + 1, heading, table[ID])
    return listing


def id_columns(listing: pd.DataFrame, standard: Collection[str] = LOG_COLUMNS) -> list[str]:
    """The heading of the listing's ids, if it has any: the one that is not among its `standard` columns."""
    return [name for name in listing.columns if name not in standard]


def method_counts(ledger: ClosedLedger) -> dict[Method, int]:
    """The number of changed cells by method, the commonest first."""
    return {Method(code): count for code, count in ledger.changes["method"].value_counts().to_dict().items()}


def corrected_lines(result: Edited, kind: Reason) -> pd.DataFrame:
    """The lines of the log whose new value undoes this kind of error."""
    corrected = result.ledger.has_method(Method.CORRECTED)
    return result.changes[corrected & result.ledger.has_reason(kind)]


def reason_phrases(flags: int, ties: int) -> list[str]:
    """The words for each of these `Reason` flags, for a record with so many least-cost sets."""
    return [_PHRASES[flag].format(ties=ties) for flag in Reason(flags & ~CORRECTIONS)]


def correction_text(reason: int, factor: float, partner: str | None, habit: str, field: str | None) -> str:
    """The systematic error that a correction undid in a field, in words. The arguments are as in `Undone`.

    Without `partner` and `field`, the words fit all the fields that the correction changed.
    """
    if reason == Reason.HABIT:
        return habit_reason(habit, field)
    if reason == Reason.UNIT_ERROR:
        size = round(max(factor, 1 / factor), 9)
        times = f"{size:,.0f}" if size % 1 == 0 else decimal_text(size)
        return f"unit error: {times} times too {'large' if factor > 1 else 'small'}"
    if reason == Reason.SWAP:
        return "two values were swapped" if partner is None else f"swapped with {partner}"
    return "wrong sign" if reason == Reason.WRONG_SIGN else "rounding: a balance was missed slightly"


def warn_of_widened_classes(ledger: ClosedLedger) -> None:
    """Name the imputation classes that had too few donors, those with most recipients first."""
    if not len(ledger.widened):
        return
    recipients = ledger.widened["class"].value_counts().to_dict()
    classes = sorted(recipients, key=lambda name: (-recipients[name], name))
    named = "; ".join(classes[:NAMED_CLASSES])
    if len(classes) > NAMED_CLASSES:
        named += f"; and {len(classes) - NAMED_CLASSES:,} more"
    log.warning(
        f"too few donors, so the class was widened for {counted(len(ledger.widened), 'row')}: {named}."
    )


def warn_of_unchanged_cells(ledger: ClosedLedger, directions: Directions) -> None:
    """Name a cell that the user wanted imputed, and that has kept its value."""
    cells = _directed_cells(directions, *TO_IMPUTE)
    if not len(cells):
        return
    unchanged = cells[~cells.isin(_cells_of(ledger.changes))]
    # No rule forces a cell whose change is only held back, and the summary names its record as referred.
    unchanged = unchanged[~unchanged.isin(_cells_of(ledger.referred))]
    if len(unchanged):
        row, field = unchanged[0]
        log.warning(
            f"{agreeing(len(unchanged), 'cell to be imputed keeps', 'cells to be imputed keep')} "
            f"the reported value, such as '{field}' in row {row}. Where the "
            "rules force it, flag the other fields of those rules too."
        )


def warn_of_held_back_values(ledger: ClosedLedger, directions: Directions) -> None:
    """Name a value that a reviewer typed, and that is not written because its record is still referred."""
    cells = _directed_cells(directions, Action.REPLACE)
    if not len(cells):
        return
    held_back = cells[cells.isin(_cells_of(ledger.referred))]
    if len(held_back):
        row, field = held_back[0]
        log.warning(
            f"{agreeing(len(held_back), 'value that a reviewer typed is', 'typed values are')} "
            f"not written yet, such as '{field}' in row {row}, because another change to the record is still "
            "in doubt. Run `review` with the same decisions to settle that too."
        )


def _directed_cells(directions: Directions, *actions: Action) -> pd.MultiIndex:
    """The 1-based row and the field of each cell that has one of these actions."""
    lines = directions.actions[directions.actions["action"].isin(actions)]
    return _cells_of(lines.assign(row=lines["row"] + 1))


def _cells_of(lines: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(lines[["row", "field"]])


def located_status(result: Edited) -> pd.DataFrame:
    """Banff's status table after `locate`: each cell to impute is FTI. Fixes and corrections are made."""
    changes = result.changes
    made = result.ledger.has_method(Method.FIX, Method.CORRECTED, Method.REVIEWED)
    statuses = result.ledger.changes["method"].map(METHOD_CODES).where(made, "FTI")
    return _banff_table(changes, statuses, changes["new"].where(made, changes["old"]))


def imputed_status(result: Edited) -> pd.DataFrame:
    """Banff's status table after `impute`: each changed cell with its method's code and new value."""
    statuses = result.ledger.changes["method"].map(METHOD_CODES)
    return _banff_table(result.changes, statuses, result.changes["new"])


def _reason_texts(ledger: ClosedLedger) -> np.ndarray:
    """By line: its flags in words and, if a correction gave its value, the errors that were undone."""
    changes = ledger.changes
    if not len(changes):  # pandas 2 cannot factorize an empty MultiIndex
        return np.empty(0, object)
    # Lines share few combinations of flags, so each is worded once.
    kinds, distinct = pd.MultiIndex.from_frame(changes[["reason", "ties"]]).factorize()
    texts = np.array(["; ".join(reason_phrases(int(flags), ties)) for flags, ties in distinct], object)[kinds]
    corrected = np.flatnonzero(ledger.has_method(Method.CORRECTED))
    cells = zip(changes["row"].iloc[corrected], changes["field"].iloc[corrected], strict=True)
    line_of = dict(zip(cells, corrected.tolist(), strict=True))
    for undone in ledger.undone.itertuples():
        line = line_of.get((undone.row, undone.field))
        if line is not None:
            note = correction_text(undone.reason, undone.factor, undone.partner, undone.habit, undone.field)
            texts[line] = f"{texts[line]}; {note}" if texts[line] else note
    return texts


def _overused_donors(ledger: ClosedLedger) -> tuple[int, ...]:
    """The rows of the few donors that serve most recipients, in all or for one field."""
    from_donors = ~ledger.has_reason(Reason.FROM_HOUSEMATE)
    donated = ledger.changes.loc[from_donors, ["row", "field", "donor_row"]].dropna()
    groups = [
        donated.drop_duplicates(["row", "donor_row"]),
        *(lines for _, lines in donated.groupby("field")),
    ]
    return tuple(sorted({row for group in groups for row in _busiest(group["donor_row"])}))


def _busiest(donors: pd.Series) -> list[int]:
    """The few donors that together serve over half of these recipients, if there are such."""
    uses = donors.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    up_to_half = int((2 * uses.cumsum() <= len(donors)).sum())
    busiest = uses.iloc[: up_to_half + 1]
    return busiest.index.tolist() if 0 < len(busiest) <= FEW_DONORS and busiest.mean() >= MANY_USES else []


def _banff_table(changes: pd.DataFrame, status: pd.Series, values: pd.Series) -> pd.DataFrame:
    """The records are named by the column given with --id, or else by their rows."""
    named = id_columns(changes)
    heading = named[0] if named else "id"
    ids = changes[named[0] if named else "row"]
    return pd.DataFrame({heading: ids, "FIELDID": changes["field"], "STATUS": status, "VALUE": values})
