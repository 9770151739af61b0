"""Finds the cells that a list names, and refuses a list that was made for other data."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from editcheck.base.words import LOWER_BLANKS, did_you_mean
from editcheck.editing.records.batches import household_ids
from editcheck.editing.records.design_weights import design_weights
from editcheck.editing.records.directions import ACTIONS
from editcheck.editing.records.unit_ids import unit_ids
from editcheck.fields.cells import composed
from editcheck.rules.model import RuleSet
from editcheck.runs.cell_lists.lines import CellList, number_readings
from editcheck.runs.job import Job
from editcheck.tables.header import folded

EXCEL_SHOWS = 9
"""Excel saves a CSV file as it shows it. It rounds a long number, but to at least so many digits."""
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\N{REPLACEMENT CHARACTER}]")


def listed_rows(listed: CellList, texts: pd.Series) -> np.ndarray:
    """The 0-based rows that these cells of the list name."""
    rows = []
    faults = []
    for (line, text), readings in zip(texts.items(), number_readings(texts.tolist()), strict=True):
        number = readings.get(listed.decimal or ".", Decimal(0))
        if 1 <= number < 2**53 and number == int(number):
            rows.append(int(number) - 1)
        else:
            faults.append((line, f"'{text}' is not a row number, such as 1 or 2."))
    listed.refuse(faults)
    return np.array(rows, np.int64)


def listed_fields(listed: CellList, texts: pd.Series, rules: RuleSet) -> list[str]:
    """The declared fields that these cells of the list name, in any letter case."""
    declared = rules.declared_fields
    found = {}
    faults = []
    for line, text in texts.drop_duplicates().items():
        alike = [name for name in declared if folded(name) == folded(text)]
        found[text] = alike[0] if len(alike) == 1 else composed(text)
        if found[text] not in declared:
            cure = did_you_mean(text, declared) or "Declare it in the rules, or delete its lines."
            faults.append((line, f"'{text}' is not a field. {cure}"))
    listed.refuse(faults)
    return [found[text] for text in texts]


def in_the_data(
    job: Job,
    listed: CellList,
    cells: pd.DataFrame,
    id_column: str | None,
    cure: str,
    weight: str | None = None,
) -> pd.DataFrame:
    """Compare the list's values and ids with the data, and give `cells` the column `held`, with the data's.

    `cells` has a 0-based `row` and a `field` for some lines of the list. A line about a `per household` field
    comes back once for each row of the household. A listed value may be multiplied by the column `weight`.
    """
    rules = job.rules
    ids = listed.ids(id_column)
    further = [rules.group.column if rules.group else None, None if ids is None else id_column, weight]
    columns = list(dict.fromkeys([*cells["field"].unique(), *filter(None, further)]))
    records = job.records_as_text(cells["row"].to_numpy(), columns)
    cause = f"{listed.name} was made for other data."
    decimal = listed.decimal or "."
    beyond = cells["row"][~cells["row"].isin(records.index)]
    listed.refuse([(line, f"the data have no row {row + 1}.") for line, row in beyond.items()], cause, cure)
    own = records.loc[cells["row"]]
    held = [text.strip() for text in own.to_numpy()[range(len(own)), own.columns.get_indexer(cells["field"])]]

    def refuse(positions: Iterable[int], shown: list[str], actual: list[str], names: Sequence[Any]) -> None:
        faults = []
        for i in positions:
            found = f"{_quoted(actual[i])} as its {names[i]}, not {_quoted(shown[i])}"
            faults.append((cells.index[i], f"row {own.index[i] + 1} has {found}."))
        listed.refuse(faults, cause, cure)

    if ids is not None:
        shown, actual = (
            unit_ids(texts).fill_null("").to_pylist() for texts in (ids[cells.index], own[id_column])
        )
        refuse(_differing(shown, actual, decimal), shown, actual, [id_column] * len(cells))
    if listed.has("value"):
        shown = listed.lines["value"][cells.index].tolist()
        differing = _differing(shown, held, decimal)
        if differing and weight:
            weighted = pd.to_numeric(np.array(held, object), errors="coerce") * design_weights(own, weight)
            differing &= _differing(shown, list(map(str, weighted.tolist())), decimal)
        refuse(differing, shown, held, cells["field"].tolist())
    return _for_all_members(cells.assign(held=held), records, rules)


def as_directions(cells: pd.DataFrame) -> pd.DataFrame:
    """The table for `Directions.actions`. Of several lines about one cell, the last holds."""
    last = cells.drop_duplicates(["row", "field"], keep="last").sort_values(["row", "field"])
    return last[list(ACTIONS)].astype(ACTIONS).reset_index(drop=True)


def _differing(shown: Sequence[str], held: Sequence[str], decimal: str) -> set[int]:
    """The positions at which the list and the data differ by more than Excel's retyping."""
    unlike = [i for i, pair in enumerate(zip(shown, held, strict=True)) if _plain(pair[0]) != _plain(pair[1])]
    listed, actual = (number_readings([texts[i] for i in unlike]) for texts in (shown, held))
    differing = set()
    for i, readings, truth in zip(unlike, listed, actual, strict=True):
        number = readings.get(decimal, next(iter(readings.values()), None))
        if number is None or "." not in truth or not _shows(number, truth["."], shown[i]):
            differing.add(i)
    return differing


def _plain(text: str) -> str:
    """The text without what a listing changes: its control characters, and an apostrophe before a formula."""
    return "" if text.lower() in LOWER_BLANKS else folded(_CONTROL.sub("", text)).removeprefix("'")


def _shows(shown: Decimal, held: Decimal, text: str) -> bool:
    """Whether Excel could have written the number that the data hold as this one, which `text` spells."""
    _, digits, exponent = shown.as_tuple()
    decimals = -int(exponent)
    rounded = "e" in text.lower() or (decimals > 0 and max(len(digits), decimals) >= EXCEL_SHOWS)
    # A cell of a workbook keeps 15 digits.
    return abs(shown - held) <= max(abs(held).scaleb(-14), Decimal(5 * rounded).scaleb(-decimals - 1))


def _quoted(text: str) -> str:
    return f"'{text}'" if text else "a blank"


def _for_all_members(cells: pd.DataFrame, records: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    shared = cells["field"].isin([name for name, field in rules.fields.items() if field.per_group])
    if not shared.any():
        return cells
    households = pd.Series(household_ids(rules, records), records.index)
    members = households.groupby(households).groups
    rows = [
        members[households[row]].tolist() if own else [row]
        for row, own in zip(cells["row"], shared, strict=True)
    ]
    return cells.assign(row=rows).explode("row").astype({"row": "int64"})
