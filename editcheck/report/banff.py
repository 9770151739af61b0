"""Banff's status table, so that editcheck can stand in for one step of a Banff pipeline."""

import pandas as pd

from editcheck.editing.ledger import Method

METHOD_CODES = {
    Method.FIX.label: "IFX",
    Method.DEDUCED.label: "IDE",
    Method.DONOR.label: "IDN",
    Method.NEAREST.label: "INE",
    Method.SCALED.label: "ISC",
    Method.DERIVED.label: "IDV",
    Method.CORRECTED.label: "ICO",
    Method.REVIEWED.label: "IRV",
}
"""IDE and IDN are Banff's own; the others follow their pattern."""


def located_status(changes: pd.DataFrame) -> pd.DataFrame:
    """List each field to impute as FTI, with its present value. Fixes and corrections are already made."""
    made = changes["method"].isin([Method.FIX.label, Method.CORRECTED.label, Method.REVIEWED.label])
    statuses = changes["method"].map(METHOD_CODES).where(made, "FTI")
    return _table(changes, statuses, changes["new"].where(made, changes["old"]))


def imputed_status(changes: pd.DataFrame) -> pd.DataFrame:
    return _table(changes, changes["method"].map(METHOD_CODES), changes["new"])


def _table(changes: pd.DataFrame, status: pd.Series, values: pd.Series) -> pd.DataFrame:
    """The id is the column before `field`: the one given with --id, or else the row."""
    ids = changes.iloc[:, changes.columns.get_loc("field") - 1]
    heading = "id" if ids.name == "row" else ids.name
    return pd.DataFrame({heading: ids, "FIELDID": changes["field"], "STATUS": status, "VALUE": values})
