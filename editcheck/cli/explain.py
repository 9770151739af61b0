"""`editcheck explain`: what becomes of one record, and why."""

from typing import Annotated

from editcheck.base.errors import EditcheckError
from editcheck.cli.console import JsonFlag, progress_bars, say, say_json
from editcheck.cli.groups import Donating, Locating, Source, option, with_groups
from editcheck.cli.reading import Reading


@with_groups
def explain(
    *,
    source: Source,
    row: Annotated[int, option("N", "The record's row among the data rows, from 1.", min=1)],
    locating: Locating,
    donating: Donating,
    json: JsonFlag = False,
    reading: Reading,
) -> None:
    """Show one record's broken rules, the least-cost sets that compete, the choice and its donor.

    Give the options that `impute` got, to see the choice that it made.

    Example: editcheck explain survey.csv --row 17
    """
    from editcheck.cli.inputs import open_job
    from editcheck.editing.results import previous_entry
    from editcheck.report.explanation import explanation_text

    if donating.max_donor_uses:
        raise EditcheckError(
            "with --max-donor-uses a donor depends on the records before; see the log of `impute`."
        )
    files = open_job("explain", source, reading, locating=locating, donating=donating)
    with progress_bars() as progress, files.running(progress) as job:
        record = job.record_at(row)
        explanation = job.explain(record)
    if json:
        say_json(explanation.to_dict() | previous_entry(files.previous_counts))
    else:
        say(explanation_text(explanation, record[source.id].iloc[0] if source.id else None))
