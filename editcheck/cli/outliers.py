"""`editcheck outliers`: the cells that are suspect although they may break no rule."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from editcheck.cli.console import Seed, progress_bars, say, say_json
from editcheck.cli.groups import AllowUnusable, DesignWeight, Running, Source, option, with_groups
from editcheck.cli.reading import Reading


class OutlierMethodName(StrEnum):
    model = "model"
    hb = "hb"
    gap = "gap"


@dataclass(frozen=True)
class Detecting:
    method: Annotated[
        OutlierMethodName,
        typer.Option(help="A model learnt from the data, Hidiroglou-Berthelot or sigma-gap."),
    ] = OutlierMethodName.model
    impute_at: Annotated[
        float | None, option("X", "hb, gap: the multiplier for FTI (Banff: mii, beta_i).")
    ] = None
    exclude_at: Annotated[
        float | None, option("Y", "hb, gap: the multiplier for FTE (Banff: mei, beta_e).")
    ] = None
    against: Annotated[str | None, option("COLUMN", "hb, gap: judge the ratio to this column.")] = None
    exponent: Annotated[
        float | None, option("U", "hb: from 0 to 1, how much more a large unit's ratio counts.")
    ] = None
    side: Annotated[str | None, option("SIDE", "hb, gap: left, right or, by default, both.")] = None
    min_obs: Annotated[int | None, option("N", "hb, gap: a smaller group is not judged; by default 10.")] = (
        None
    )
    mdm: Annotated[
        float | None,
        option("SHARE", "hb: the least quartile distance, as a share of the median; by default 0.05."),
    ] = None
    sigma: Annotated[str | None, option("KIND", "gap: std or, by default, mad.")] = None
    start_centile: Annotated[
        float | None, option("C", "gap: where the search starts; by default 75, or 0 for one side.")
    ] = None
    accept_negative: Annotated[
        bool, typer.Option("--accept-negative", help="hb, gap: let negative values take part.")
    ] = False
    reject_zero: Annotated[bool, typer.Option("--reject-zero", help="hb, gap: leave zeros out.")] = False


@with_groups
def outliers(
    *,
    source: Source,
    output: Annotated[
        Path | None,
        option("FLAGS", "A line for each suspect cell; by default <data>.flags.csv.", "--output", "-o"),
    ] = None,
    field: Annotated[
        list[str] | None, option("FIELDS", "Judge just these; by default all numeric fields.")
    ] = None,
    by: Annotated[
        list[str] | None, option("COLUMNS", "Judge within these groups, such as region,size.")
    ] = None,
    design_weight: DesignWeight = None,
    detecting: Detecting,
    allow_unusable: AllowUnusable = False,
    seed: Seed = 0,
    running: Running,
    reading: Reading,
) -> None:
    """List the suspect cells, the most suspect first, as FTI (to impute) or FTE (to learn nothing from).

    Rules are used if there are any. The exit status is 0, whatever is found. `impute --flags` reads the list.

    Example: editcheck outliers february.csv --id firm --previous january.csv -o flags.xlsx
    """
    from editcheck.cli.inputs import beside, items, rules_if_any
    from editcheck.editing.options import Options
    from editcheck.editing.steps.screen.classical import Parameters
    from editcheck.report.editing import files_text
    from editcheck.report.reviewing import outliers_text
    from editcheck.runs.dataset import all_columns
    from editcheck.runs.file_job import FileJob, Request
    from editcheck.runs.outliers import find_outliers, outlier_rules

    parameters = Parameters(**asdict(detecting))
    parameters.check_basis(source.previous is not None)
    options = Options(
        by=tuple(items(by)), design_weight=design_weight, allow_unusable=allow_unusable, seed=seed
    )
    rules, fields = outlier_rules(
        rules_if_any(source),
        items(field),
        parameters,
        [source.id, design_weight, *options.by],
        lambda: all_columns(source.data, reading.options),
    )
    own = {
        "field": field,
        "by": by,
        "design_weight": design_weight,
        "allow_unusable": allow_unusable,
        "seed": seed,
    }
    request = Request(
        "outliers",
        source.data,
        reading.options,
        rules,
        options,
        given=asdict(source) | asdict(reading) | asdict(detecting) | own,
        id_column=source.id,
        previous=source.previous,
        previous_needed=fields if parameters.classical else (),
        jobs=running.jobs,
        scheduler=running.scheduler,
        audit=running.audit,
    )
    files = FileJob(request)
    output = output or beside(source.data, ".flags.csv")
    files.will_write(listings=[output])
    with progress_bars() as progress, files.running(progress, output) as job:
        result = files.with_counts(find_outliers(job, fields, parameters))
        files.write_listings({output: result.flags})
    if running.json:
        say_json(result.to_dict())
    else:
        say(outliers_text(result, files.rules))
        say(files_text({"Flags": output}), end="")
