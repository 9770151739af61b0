"""Banff with the further steps that leave no gap: run_banff_fully.py EDITS.json SURVEY.csv OUT.csv

Run it as run_banff.py, whose three steps come first. With many gaps those are not enough: a donor's values
seldom meet a balance exactly, and a fifth of the records stay incomplete. For these, a donor need meet only
the inequalities; its values are prorated to the totals that are known, and the other totals are deduced.
Last, each of the --categories is filled by mass imputation from the nearest record.
"""

import argparse
import json
import logging
import re
from pathlib import Path

import banff
import pandas as pd

# After this, errorloc gives a record up.
SECONDS_A_RECORD = 10
# Settings under which donorimp runs however few donors there are.
DONORS = {"seed": 1, "random": True, "min_donors": 1, "percent_donors": 1}
# The nearest donors that donorimp tries for one record.
DONORS_TRIED = 50
# The columns that name a cell in Banff's status table.
CELL = ["id", "FIELDID"]


class Flow:
    """The data, which are changed in place, and the status of their cells."""

    def __init__(self, data: pd.DataFrame, edits: list[str], weights: dict[str, float]) -> None:
        self.data = data
        self.edits = edits
        self.fields = list(weights)
        reliabilities = _statements([f"{name}={weight}" for name, weight in weights.items()])
        self.status = self._run(
            "errorloc", edits=_statements(edits), weights=reliabilities, seed=1, time_per_obs=SECONDS_A_RECORD
        ).outstatus

    def deduce(self) -> None:
        if self._unfinished():
            self._take(
                self._run("deterministic", edits=_statements(self.edits), instatus=self.status).outstatus
            )

    def donate(self, post_edits: list[str], but: list[str]) -> None:
        """Take the nearest donor with whose values the record meets `post_edits`, `but` for some fields."""
        if self._unfinished():
            # Banff chooses the matching fields. To add all the others with `must_match` gave larger errors.
            donated = self._run(
                "donorimp",
                edits=_statements(self.edits),
                post_edits=_statements(post_edits),
                instatus=self.status,
                n=DONORS_TRIED,
                **DONORS,
            ).outstatus
            self._take(donated[~donated["FIELDID"].isin(but)])

    def prorate(self, total: str, parts: list[str]) -> None:
        """Scale the donated parts, in the records whose total is known."""
        donated = self.status[self.status["STATUS"] == "IDN"]
        unknown = self.status[(self.status["STATUS"] == "FTI") & self.status["FIELDID"].isin([total, *parts])]
        ids = set(donated.loc[donated["FIELDID"].isin(parts), "id"]) - set(unknown["id"])
        if ids:
            prorated = self._run(
                "prorate",
                indata=self.data[self.data["id"].isin(ids)],
                edits=f"{' + '.join(parts)} = {total};",
                instatus=donated,
                modifier="IMPUTED",
            )
            self._take(prorated.outstatus)

    def fill_category(self, name: str) -> None:
        codes, _ = pd.factorize(self.data[name])
        if (codes < 0).any():
            # Banff imputes only numbers.
            coded = self.data.assign(**{name: pd.Series(codes).where(codes >= 0)})
            matching = " ".join(self.fields)
            pairs = self._run(
                "massimpu", indata=coded, must_impute=name, must_match=matching, **DONORS
            ).outdonormap
            ids = pd.Index(self.data["id"])
            answers = self.data[name].to_numpy()[ids.get_indexer(pairs["DONOR"])]
            self.data.loc[ids.get_indexer(pairs["RECIPIENT"]), name] = answers

    def _unfinished(self) -> bool:
        return (self.status["STATUS"] == "FTI").any()

    def _run(self, step: str, **options: object):
        usual = {"indata": self.data, "unit_id": "id", "accept_negative": True}
        return getattr(banff, step)(**usual | options, trace=logging.ERROR, capture=None)

    def _take(self, status: pd.DataFrame) -> None:
        ids = pd.Index(self.data["id"])
        for name, cells in status.groupby("FIELDID"):
            self.data.loc[ids.get_indexer(cells["id"]), name] = cells["VALUE"].round(6).to_numpy()
        self.status = pd.concat([self.status, status]).drop_duplicates(CELL, keep="last")


def _statements(lines: list[str]) -> str:
    return "".join(f"{line};" for line in lines)


def _parts(total: str, edits: list[str]) -> list[str]:
    """The fields that the edits sum to this total; none if it is not a plain sum, as a profit is not."""
    for edit in edits:
        if edit.endswith(" = 0"):
            added = re.findall(r"\+ 1\*(\w+)", f"+ {edit}")
            taken = re.findall(r"- 1\*(\w+)", f"+ {edit}")
            if [total] in (added, taken) and len(added + taken) == edit.count("*"):
                return [name for name in added + taken if name != total]
    return []


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for argument in ("edits", "survey", "out"):
        cli.add_argument(argument, type=Path)
    cli.add_argument("--totals", nargs="*", default=[], help="fields that are computed from others")
    cli.add_argument("--categories", nargs="*", default=[], help="fields that no edit uses")
    options = cli.parse_args()
    rules = json.loads(options.edits.read_text(encoding="utf-8"))
    types = dict.fromkeys(["id", *options.categories], str) | dict.fromkeys(rules["weights"], float)
    survey = pd.read_csv(options.survey, dtype=types, keep_default_na=False, na_values="", encoding="utf-8")
    banff.set_default_output_spec("pandas")
    flow = Flow(survey, **rules)
    flow.deduce()
    flow.donate(flow.edits, but=[])
    inequalities = [edit for edit in flow.edits if " = " not in edit]
    bounds = [edit for edit in inequalities if "*" not in edit]
    for relaxed in (inequalities, bounds):
        flow.donate(relaxed, but=options.totals)
    for total in options.totals:
        flow.prorate(total, _parts(total, flow.edits))
    flow.deduce()
    flow.donate(bounds, but=[])
    for category in options.categories:
        flow.fill_category(category)
    survey.to_csv(options.out, index=False, float_format="%.15g", encoding="utf-8")
