"""The sections on what editing did to the figures, from a made-up log, outliers and curve."""

import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ledger_samples import ledger_of

from editcheck import parse_rules
from editcheck.base.clock import no_progress
from editcheck.editing.ledger import CHANGES, Reason
from editcheck.editing.options import Options
from editcheck.editing.steps.screen.results import FLAGS, OutlierResult
from editcheck.editing.steps.screen.selection import Selection
from editcheck.report import sheets
from editcheck.report.change_log import edited_result
from editcheck.report.charts import Axis
from editcheck.report.detection import Detection
from editcheck.report.editing_pages import changed_fields, impute_page
from editcheck.runs import profiling
from editcheck.runs.job import Job
from editcheck.runs.partitions import InMemory
from editcheck.runs.workers import Workers

HOSTILE = '"><script>x</script>'
"""A text that would break the page unless it is escaped."""
RULES = "field sales: integer 0..\nfield costs: integer 0..\nfield staff: integer 0.."
"""Three amounts, and no rules between them."""
LOG = [
    (1, "sales", "100000", "100", "corrected", None, "", Reason.UNIT_ERROR),
    (1, "costs", "80000", "80", "corrected", None, "", Reason.UNIT_ERROR),
    (2, "sales", "200", "250", "reviewed", None, "", Reason.DECIDED),
    (3, "sales", "-9", "300", "donor", 5, "field:sales", Reason.UNUSABLE),
    (4, "costs", "320", "330", "donor", 5, HOSTILE, Reason.FLAGGED),
]
"""The changes that the page reports."""
UNDONE = [(1, field, Reason.UNIT_ERROR, 0.99, 1000, "", "") for field in ("sales", "costs")]
"""The unit error behind the corrections in LOG."""
OUTLIERS = [(1, "sales", "100000", "FTI", 100, 9, "too high"), (6, "sales", "600", "FTE", 9, 3, HOSTILE)]
"""One outlier that was changed, and one that stayed."""
BOTH = [(4, "costs", "320", "FTI", 330, 9, "too low"), (4, "sales", "400", "FTE", 9, 3, "too high")]
"""Two outliers in the same row."""


def firms(count=6):
    sales = 100 * np.arange(1, count + 1)
    data = pd.DataFrame({"sales": sales, "costs": sales * 4 // 5, "staff": np.arange(count) * 7 % 5})
    data = data.assign(w=np.resize([2, 1.1], count), region=np.resize(["north", HOSTILE], count)).astype(str)
    for row, field, old, *_ in LOG:
        data.loc[row - 1, field] = old
    return data


def imputation(records, log=LOG):
    changes = pd.DataFrame(log, columns=list(CHANGES)[:-2])
    return edited_result(ledger_of(changes, UNDONE), records, None, correcting=True)


def job_on(*frames, rules=RULES, **options):
    return Job(list(map(InMemory, frames)), parse_rules(rules), Workers(1, no_progress), Options(**options))


def page_of(job, log=LOG, flags=OUTLIERS):
    records = sum(len(part.frame) for part in job.partitions)
    result = imputation(records, log)
    curve = pd.DataFrame({"reviewed": range(4), "error": [0.3, 0.04, 0.008, 0]})
    detection = Detection(
        OutlierResult(records, pd.DataFrame(flags, columns=list(FLAGS))),
        Selection(
            records, pd.DataFrame(), curve, pd.DataFrame({"field": ["sales"], "domain": "", "before": 0.3})
        ),
    )
    effects = profiling.effects(job, result, changed_fields(result, job.rules), [1, 6])
    return impute_page(result, effects, detection, Path("firms.csv"), None)


def section(html, title):
    """The text of a section."""
    part = next(part for part in html.split("<section>") if f">{title}</h2>" in part)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", part)).replace("\N{MINUS SIGN}", "-").split())


def test_the_page_gives_each_step_that_occurred_and_what_lies_behind_it():
    html = page_of(job_on(firms(), by=("region",), design_weight="w"))
    assert "Editing moved 2 of 3 weighted totals by more than 1%" in html and "<script" not in html
    assert "it moved 4 of 6 totals by more than 1%, most of all <b>costs in region north</b>" in html
    totals = section(html, "Totals")
    assert "As reported After review After corrections After imputation Change" in totals
    assert "sales 202,320 202,375 +0.03% 2,575 -98.7% 3,175 +23.3% -98.4% 18.9%" in totals
    details = section(html, "Behind each total")
    assert "3 north -9 unusable 300 +600 +18.9% donor : unusable cell 2 " in details
    assert "north 201,000 201,000 1,200 -99.4% 1,800 +50.0% -99.1% 33.3%" in details
    assert "such as euros instead of thousands 1 2 Row 1: sales 100,000" in section(html, "Corrections")
    assert f"sales mean {202_320 / 7.3:,.0f} before, {3175 / 9.3:.4g} after" in section(html, "Distributions")
    assert "off by 30%" in (gain := section(html, "What a review would gain")) and "5% 1 16.7% 1% 2" in gain


def test_a_plot_tells_outliers_that_stayed_from_those_that_were_changed():
    plot = re.search('aria-label="sales against costs">.*?</svg>', page_of(job_on(firms())), re.S)[0]
    assert re.findall(r'<circle class="(\w+)".*?Row (\d)', plot) == [("gone", "1"), ("kept", "6")]
    dots = {style: steps.count("M") for style, steps in re.findall(r'"dots (\w+)" d="(.*?)"', plot)}
    assert dots == {"before": 3, "corrected": 2, "after": 1}


def test_a_row_with_a_changed_and_a_remaining_outlier_has_both_marks():
    plot = re.search(
        'aria-label="sales against costs">.*?</svg>', page_of(job_on(firms()), flags=BOTH), re.S
    )[0]
    assert re.findall(r'<circle class="(\w+)".*?Row 4\n(\w+)', plot) == [("gone", "costs"), ("kept", "sales")]


def test_the_previous_period_is_an_axis_but_no_field():
    data = firms().assign(**{"previous(sales)": ["90", "", "310", "380", "520", "590"]})
    html = page_of(job_on(data, rules=f"{RULES}\nwarn growth: sales > 1000000 * previous(sales)"))
    assert "sales against sales in the previous period" in html and "6 rows and 3 fields" in html
    assert "previous(sales)" not in html


def test_a_large_page_is_bounded_and_the_same_however_the_data_are_split():
    data = firms(5000)
    options = {"by": ("region",), "design_weight": "w"}
    whole = page_of(job_on(data, **options))
    assert whole == page_of(job_on(data[3000:], data[:0], data[1:3000:2], data[:3000:2], **options))
    assert "a sample of 60" in whole and len(whole) < 80_000


def test_a_corrected_household_counts_once():
    rules = f"group household by region\n{RULES}"
    log = [(row, "sales", "1", "2", "corrected", None, "", Reason.SWAP) for row in (1, 2, 3)]
    assert "each other's place 2 3 Row 1" in section(
        page_of(job_on(firms(), rules=rules), log), "Corrections"
    )


@pytest.mark.parametrize(
    ("values", "ticks"),
    [
        ([3, 4, 47], [10, 20, 30, 40]),
        ([2, 5, 30, 4000], [10, 100, 1000]),
        ([-200, 0, 10, 20, 3000], [-100, -10, 0, 10, 100, 1000]),
        ([0, 0], [-1, -0.5, 0, 0.5, 1]),
    ],
)
def test_an_axis_has_round_ticks_and_a_place_for_every_value(values, ticks):
    axis = Axis.fitting("x", np.array(values, float))
    shares = axis.shares(np.unique(values).astype(float))
    assert axis.ticks() == ticks and (np.diff(shares) > 0).all() and 0 < shares[0] <= shares[-1] < 1


def test_the_workbook_names_corrections_decisions_and_flags():
    job = job_on(firms(), by=("region",), design_weight="w")
    result = imputation(6)
    notes = sheets.noted_changes(result, job.rules, None)["note"]
    assert notes[0] == "Was: 100000\nCorrected: unit error: 1,000 times too large"
    assert notes[2] == "Was: 200\nTyped by the reviewer"
    assert (
        notes[4] == f"Was: 320\n{HOSTILE}\nMethod: donor (flagged as an outlier to impute)\nDonor: data row 5"
    )
    book = sheets.impute_sheets(result, job.rules, profiling.totals(job, result))
    counts = book["Summary"].set_index(["what", "name"])["count"]
    assert counts["corrected cells", "wrong unit"] == 2 and counts["imputed on request"].to_dict() == {
        "flags": 1
    }
    assert book["Totals"].iloc[0].tolist() == [
        "sales",
        "(all)",
        202_320,
        202_375,
        2575,
        3175,
        -199_145,
        -98.43,
        18.9,
        0,
        "w",
    ]
    assert book["Totals"]["region"].tolist() == ["(all)", HOSTILE, "north"] * 3
