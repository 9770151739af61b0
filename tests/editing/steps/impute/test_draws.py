import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import editcheck

RULES = """
field size: integer 1..
field sales: integer 0..
field exports: {yes, no}
rule per_head: sales <= 900 * size
"""
MEAN_SALES, EXPORTING = 50 * 40 * np.exp(0.125), 0.5


def survey(random, count=200):
    """Large firms answer less often, so leaving the gaps out would bias both figures."""
    size = random.integers(1, 100, count)
    sales = np.rint(40 * size * random.lognormal(0, 0.5, count)).astype(int)
    exports = np.where(random.random(count) < size / 100, "yes", "no")
    data = pd.DataFrame({"size": size, "sales": sales, "exports": exports}).astype(str)
    for name in ("sales", "exports"):
        data.loc[random.random(count) < 0.15 + size / 200, name] = ""
    return data


@pytest.mark.heavy
def test_the_95_percent_intervals_cover_the_truth():
    random, rules, covered = np.random.default_rng(0), editcheck.parse_rules(RULES), []
    for seed in range(50):
        data = survey(random)
        found = editcheck.evaluate(
            data, editcheck.impute(data, rules, draws=5, seed=seed, jobs=1), rules
        ).estimates
        mean = found.query("field == 'sales' and statistic == 'mean'").iloc[0]
        share = found.query("category == 'yes' and statistic == 'share'").iloc[0]
        covered += [mean.low <= MEAN_SALES <= mean.high, share.low <= EXPORTING <= share.high]
    assert np.mean(covered) >= 0.9


def test_the_fields_to_change_are_drawn_in_proportion_to_their_odds():
    rules = editcheck.parse_rules("field a: {x, y}\nfield b: {x, y}\nrule: a = b")
    data = pd.DataFrame(map(list, ["xx"] * 75 + ["yy"] * 25 + ["xy", "yx"] * 200), columns=["a", "b"])
    assert set(editcheck.impute(data, rules).data["a"][100:]) == {"x"}
    first, second = (result.data["a"][100:] for result in editcheck.impute(data, rules, draws=2))
    assert 0.55 < first.eq("x").mean() < 0.9 and not first.equals(second)


@pytest.mark.parametrize("options", [[], ["--method", "donor"], ["--max-donor-uses", 3]])
def test_each_draw_has_its_own_files_and_all_pass(call, options):
    survey(np.random.default_rng(1), 60).to_csv("d.csv", index=False)
    Path("rules.txt").write_text(RULES, encoding="utf-8")
    assert (
        "Data: out.1.csv to out.2.csv" in call("impute", "d.csv", "-o", "out.csv", "--draws", 2, *options).out
    )
    written = sorted(path.name for path in Path().glob("*.?.csv"))
    assert written == ["d.changes.1.csv", "d.changes.2.csv", "out.1.csv", "out.2.csv"]
    first = Path("out.1.csv").read_bytes()
    assert first != Path("out.2.csv").read_bytes()
    assert json.loads(call("evaluate", "d.csv", "out.1.csv", "out.2.csv", "--json").out)["failed_after"] == 0
    more = call("impute", "d.csv", "-o", "out.csv", "--draws", 3, "--json", *options).out
    assert len(json.loads(more)["draws"]) == 3 and Path("out.1.csv").read_bytes() == first
