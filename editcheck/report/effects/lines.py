"""Lines of the change log and of other listings, worded for the page."""

import re
from collections.abc import Mapping

import pandas as pd

from editcheck.editing.records.batches import Unusable
from editcheck.report import page
from editcheck.report.page import Html, tag

NAMED_RULES = 2


def why(line: Mapping[str, str]) -> Html:
    """The method, its reason, and the rules or fixes behind the change."""
    names = [name for name in line["rules"].split(";") if name and name != Unusable(line["field"]).name]
    reason = " ".join(filter(None, [line["reason"], f"({page.first_of(names, NAMED_RULES)})" * bool(names)]))
    return tag("span", line["method"], tag("span", f": {reason}" if reason else "", style="soft"))


def id_columns(listing: pd.DataFrame) -> list[str]:
    """The listing's column of ids, if it has one."""
    return list(listing.columns[1 : listing.columns.get_loc("field")])


def cell_value(text: str) -> str:
    """An amount for reading: a plain number gets its thousands separated, and keeps all its digits."""
    text = text.strip()
    if number := re.fullmatch(r"(-?[1-9][0-9]{3,30})(\.[0-9]*)?", text):
        return f"{int(number[1]):,}{number[2] or ''}"
    return text or "blank"
