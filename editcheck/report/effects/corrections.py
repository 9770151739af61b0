"""The section of the page on the systematic errors that were undone."""

from collections.abc import Mapping

import pandas as pd

from editcheck.editing.ledger import Method, Reason
from editcheck.editing.results import Edited
from editcheck.report import page
from editcheck.report.editing import CORRECTIONS, unit
from editcheck.report.effects.lines import cell_value, id_columns
from editcheck.report.findings import soft
from editcheck.report.page import Html, tag
from editcheck.rules.model import RuleSet

EXAMPLES = 3
EXAMPLE_CELLS = 2


def corrected_lines(result: Edited, kind: Reason) -> pd.DataFrame:
    """The lines of the log whose new value undoes this kind of error."""
    corrected = result.ledger.has_method(Method.CORRECTED)
    return result.changes[corrected & result.ledger.has_reason(kind)]


def corrections_section(result: Edited, records: Mapping[Reason, int], rules: RuleSet) -> Html:
    """`records` has the number of corrected records for each kind."""
    rows = []
    for kind, (name, meaning) in CORRECTIONS.items():
        if len(lines := corrected_lines(result, kind)):
            examples = (
                _example(lines[lines["row"] == row], kind) for row in lines["row"].unique()[:EXAMPLES]
            )
            label = tag("span", tag("b", name), tag("small", meaning))
            rows.append((label, records[kind], len(lines), tag("div", *examples)))
    if not rows:
        return Html()
    lead = "These errors were undone, so the new values come from the respondent's own figures."
    table = page.table(["Error", f"{unit(rules).title()}s", "Cells", "Examples"], rows)
    return page.section("Corrections", soft(lead), tag("div", table, style="examples"))


def _example(lines: pd.DataFrame, kind: Reason) -> Html:
    first = lines.iloc[0]
    where = f"Row {first['row']}" + "".join(f" ({first[column]})" for column in id_columns(lines))
    cells = [
        f"{field}\xa0{cell_value(old)}\xa0\N{RIGHTWARDS ARROW}\xa0{cell_value(new)}"
        for field, old, new in zip(lines["field"], lines["old"], lines["new"], strict=True)
    ]
    # Only the reason for a unit error says more than the name of its kind: it gives the factor.
    factor = tag("small", first["reason"]) if kind == Reason.UNIT_ERROR else ""
    return tag("p", f"{where}: {page.first_of(cells, EXAMPLE_CELLS)}", factor)
