"""Edit and impute with Statistics Canada's Banff: run_banff.py EDITS.json SURVEY.csv OUT.csv

Run it with a Python of its own that has `pip install banff`, which pins older pandas and pyarrow.
banff_edits.py writes EDITS.json, and the survey needs an `id` column. The steps are errorloc,
deterministic and donorimp. Prints as JSON each step's seconds, and the records that errorloc gave up.
"""

import argparse
import json
import logging
import time
from pathlib import Path

import banff
import pandas as pd

# After this, errorloc gives a record up.
SECONDS_A_RECORD = 1
# The nearest donors that donorimp tries for one record.
DONORS_TRIED = 50


def impute(data: pd.DataFrame, edits: list[str], weights: dict[str, float]) -> dict[str, float]:
    """Impute the data in place."""
    banff.set_default_output_spec("pandas")
    report: dict[str, float] = {}

    def run(step: str, **options: object):
        start = time.perf_counter()
        result = getattr(banff, step)(
            indata=data,
            unit_id="id",
            edits="".join(f"{edit};" for edit in edits),
            accept_negative=True,
            trace=logging.ERROR,
            capture=None,
            **options,
        )
        report[step] = round(time.perf_counter() - start, 2)
        return result

    reliabilities = "".join(f"{name}={weight};" for name, weight in weights.items())
    located = run("errorloc", seed=1, time_per_obs=SECONDS_A_RECORD, weights=reliabilities)
    deduced = run("deterministic", instatus=located.outstatus).outstatus
    _write_values(data, deduced)
    status = pd.concat([located.outstatus, deduced]).drop_duplicates(["id", "FIELDID"], keep="last")
    donated = run(
        "donorimp", instatus=status, n=DONORS_TRIED, seed=1, random=True, min_donors=1, percent_donors=1
    )
    _write_values(data, donated.outstatus)
    return report | {"rejected": len(located.outreject)}


def _write_values(data: pd.DataFrame, status: pd.DataFrame) -> None:
    ids = pd.Index(data["id"])
    for name, cells in status.groupby("FIELDID"):
        data.loc[ids.get_indexer(cells["id"]), name] = cells["VALUE"].round(6).to_numpy()


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for argument in ("edits", "survey", "out"):
        cli.add_argument(argument, type=Path)
    paths = cli.parse_args()
    rules = json.loads(paths.edits.read_text(encoding="utf-8"))
    survey = pd.read_csv(
        paths.survey, dtype={"id": str} | dict.fromkeys(rules["weights"], float), encoding="utf-8"
    )
    print(json.dumps(impute(survey, **rules)))
    survey.to_csv(paths.out, index=False, float_format="%.15g", encoding="utf-8")
