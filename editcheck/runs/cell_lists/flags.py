"""Outlier flags: an output of `outliers`, or Banff's status table."""

import logging

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base.errors import DataError
from editcheck.editing.records.directions import Action
from editcheck.editing.records.unit_ids import match_ids, unit_ids
from editcheck.runs.cell_lists.lines import CellList
from editcheck.runs.cell_lists.matching import as_directions, in_the_data, listed_fields, listed_rows
from editcheck.runs.job import Job
from editcheck.tables.header import listed as names_text

_ACTIONS = {"FTI": Action.FTI, "FTE": Action.FTE}

log = logging.getLogger("editcheck")


def flag_directions(job: Job, flags: CellList, ids: pa.Array | None, id_column: str | None) -> pd.DataFrame:
    """What the flags ask for. `ids` are those of the job's id column; `id_column` is compared if listed."""
    from_banff = flags.has("FIELDID", "status")
    if not from_banff and not flags.has("row", "field", "status"):
        raise DataError(
            f"{flags.name} must have the columns row, field and status, as `outliers` writes them, "
            "or else a unit id, FIELDID and STATUS, as Banff does."
        )
    statuses = flags.lines["status"].map(str.upper)
    lines = flags.lines[statuses.isin(_ACTIONS)]
    if not from_banff and (unknown := sorted(set(statuses) - {*_ACTIONS, ""})):
        log.warning(f"{flags.name}: the status {names_text(unknown)} is neither FTI nor FTE, and is ignored.")
    rows = _banff_rows(job, flags, lines.index, ids) if from_banff else listed_rows(flags, lines["row"])
    fields = listed_fields(flags, lines["FIELDID" if from_banff else "field"], job.rules)
    cells = pd.DataFrame(
        {"row": rows, "field": fields, "action": statuses[lines.index].map(_ACTIONS)}, lines.index
    )
    cure = "Use the data that the flags were made from, or make the flags again."
    if not from_banff:
        cells = in_the_data(job, flags, cells, id_column, cure)
    else:
        if flags.ids(job.id_column) is None:
            cure += " If its ids are not row numbers, name their column with --id."
        cure += " If Banff multiplied the values by a weight, give it as --design-weight."
        cells = in_the_data(job, flags, cells, None, cure, job.options.design_weight)
    fixed = cells["field"].isin([name for name, field in job.rules.fields.items() if field.fixed])
    if len(named := cells["field"][fixed & (cells["action"] == Action.FTI)].unique()):
        log.warning(
            f"{flags.name} asks to impute {names_text(list(named))}, which the rules declare fixed. "
            "Those cells are kept, as if their status were FTE."
        )
    cells = cells.assign(action=np.where(fixed, Action.FTE, cells["action"]), text="")
    return as_directions(cells.sort_values("action", kind="stable"))  # FTI comes last, and so wins


def _banff_rows(job: Job, flags: CellList, lines: pd.Index, ids: pa.Array | None) -> np.ndarray:
    """The rows that a status table names by id or, as `--banff-status` does without --id, by number."""
    units = flags.ids(job.id_column)
    if ids is not None and units is not None:
        positions, distinct = pd.factorize(
            unit_ids(units[lines]).fill_null("").to_numpy(zero_copy_only=False)
        )
        rows = match_ids(pa.array(distinct, pa.large_string()), ids).earlier_rows[positions]
        flags.refuse(
            [
                (line, f"the id '{units[line]}' does not occur exactly once in the data.")
                for line in lines[rows < 0]
            ],
            cure="Use the data that the flags were made from, with an id that identifies each row.",
        )
        return rows
    numbers = flags.lines["row"] if flags.has("row") else flags.ids("id")
    # Only the values can show that a column called id holds row numbers, and not the units' own ids.
    if numbers is None or not (flags.has("row") or (flags.has("value") and numbers.map(str.isdigit).all())):
        cause = f"has no column '{job.id_column}'" if job.id_column else "names its units by an id"
        raise DataError(f"{flags.name} {cause}. Give --id the column of ids that both it and the data have.")
    return listed_rows(flags, numbers[lines])
