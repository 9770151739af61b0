"""`editcheck evaluate`: what imputation did to the data."""

from pathlib import Path
from typing import Annotated

import typer

from editcheck.cli.console import progress_bars, say, say_json, with_wildcards
from editcheck.cli.parameters import option, read_options, with_options
from editcheck.options import Request


@with_options
def evaluate(
    *,
    raw: Annotated[Path, typer.Argument(metavar="RAW", help="The data as they came.")],
    imputed: Annotated[
        list[Path],
        typer.Argument(
            metavar="IMPUTED", help="The same rows after imputation: one file, or one for each draw."
        ),
    ],
    truth: Path | None,
    design_weight: str | None,
    rules: Annotated[
        Path | None, option("FILE", "The rules; by default they are sought beside RAW.", "--rules", "-r")
    ] = None,
    id: str | None,
    previous: Annotated[
        Path | None, option("FILE", "The same units in an earlier period, matched by --id.")
    ] = None,
    output: Annotated[
        Path | None,
        option(
            "TABLES",
            "As .xlsx, all tables; as .csv, that of the fields or, with several draws, the estimates.",
            "--output",
            "-o",
        ),
    ] = None,
    json: bool,
    request: Request,
) -> None:
    """Compare data before and after imputation: failures, changes, totals, means and distributions.

    With a truth, also the shares of errors found and of values restored. With the several files of
    `impute --draws`, also each total, mean and share with its 95% interval, by Rubin's rules.

    Example: editcheck evaluate survey.csv survey.imputed.csv --weight design_weight -o tables.xlsx
    """
    from editcheck.cli.editing import find_rules
    from editcheck.editing.results import previous_entry
    from editcheck.evaluation.comparing import AFTER, BEFORE, TRUTH, record_rules
    from editcheck.evaluation.figures import evaluation, pooled_evaluation
    from editcheck.report.editing import files_text, previous_text
    from editcheck.report.evaluation import evaluation_sheets, evaluation_text
    from editcheck.runs.dataset import Dataset
    from editcheck.runs.partitions import with_spellings
    from editcheck.runs.versions import check_draws, compare, compare_draws, open_versions, previous_values
    from editcheck.runs.workers import Workers
    from editcheck.tables import Outputs, check_listing, check_outputs, write_listing, write_sheets

    rule_set = record_rules(find_rules(raw, rules))
    reading = read_options(request)
    imputed = with_wildcards(imputed)
    paths = {BEFORE: raw, AFTER: imputed[0]} | ({TRUTH: truth} if truth else {})
    several = len(imputed) > 1
    if several:
        check_draws(imputed, paths)
    datasets, ids = open_versions(paths, reading, rule_set, design_weight, id)
    if output:
        check_listing(output)
        inputs = [
            *datasets.values(),
            *(Dataset(path, [], reading) for path in filter(None, [*imputed[1:], previous])),
        ]
        parts = [part.path for dataset in inputs for part in dataset.parts]
        check_outputs([output], [*parts, *map(Path, rule_set.files + rule_set.tables)])
        for dataset in inputs:
            dataset.refuse_as_part(output)
    with (
        progress_bars() as progress,
        previous_values(datasets, previous, rule_set, id, progress) as (earlier, counts),
    ):
        rule_set = with_spellings(
            rule_set, [dataset.parts for dataset in datasets.values()], Workers(1, progress)
        )
        if several:
            result = pooled_evaluation(
                compare_draws(imputed, datasets, ids, rule_set, design_weight, progress, earlier)
            )
        else:
            result = evaluation(compare(datasets, ids, rule_set, design_weight, progress, previous=earlier))
    with Outputs() as outputs:
        if output and output.suffix.lower() == ".xlsx":
            write_sheets(outputs.stage(output), evaluation_sheets(result, rule_set))
        elif output:
            table = result.estimates if several else result.fields
            write_listing(outputs.stage(output), table, like=datasets[BEFORE].table)
    if json:
        say_json(result.to_dict() | previous_entry(counts))
    else:
        say(evaluation_text(result, rule_set, design_weight) + previous_text(counts))
        say(files_text({"Tables": output}), end="")
