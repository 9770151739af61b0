"""The ledger by itself, and what each step reads from it and adds to it."""

import logging

import numpy as np
import pandas as pd
import pytest
from fitted import fitted
from small_firms import TEXT, firms, swapped

import editcheck
from editcheck.base.errors import Undecided
from editcheck.editing.ledger import CellStatus, Change, Ledger, Method, Reason, RecordStatus, Undone
from editcheck.editing.records.directions import ACTIONS, NO_DIRECTIONS, Action, Directions
from editcheck.editing.steps.close import close_ledger
from editcheck.editing.steps.impute.step import impute_cells
from editcheck.editing.steps.locate.step import locate_errors
from editcheck.editing.steps.recheck import blame_directions, recheck
from editcheck.report.change_log import change_log

RULES = editcheck.parse_rules(TEXT + "fix no_rent: if rent is blank then rent := 0\ncorrect swaps")


def blank_ledger():
    return Ledger.start(np.array([1, 2]), np.zeros((2, 3)), 2)


def change(texts, method, reason=0, undone=None):
    rules = np.full(len(texts), "", object)
    return Change("x", np.arange(len(texts)), np.array(texts, object), method, rules, reason, undone)


def test_a_later_change_gives_the_text_and_both_stay_on_record():
    ledger = blank_ledger()
    ledger.enter(change(["1", "2"], Method.FIX), 1)
    ledger.enter(change(["3"], Method.CORRECTED, Reason.SWAP), 1)
    ledger.record_status[:] = RecordStatus.OPTIMAL
    assert ledger.new_texts().tolist() == [[None, "3", None], [None, "2", None]]
    assert ledger.method[:, 1].tolist() == [Method.CORRECTED, Method.FIX]
    assert [entered.method for entered in ledger.changes] == [Method.FIX, Method.CORRECTED]


def test_an_unresolved_record_is_written_as_it_came():
    ledger = blank_ledger()
    ledger.enter(change(["1", "2"], Method.FIX), 0)
    ledger.record_status[:] = [RecordStatus.INFEASIBLE, RecordStatus.FEASIBLE]
    assert ledger.new_texts()[:, 0].tolist() == [None, "2"]


def test_a_part_of_a_change_keeps_its_arrays_in_step():
    undone = Undone(*map(np.array, ([0.7, 0.9], [10.0, 100.0], ["a", "b"], ["", "h"], [0.8, 1.0])))
    part = change(["1", "2"], Method.CORRECTED, undone=undone).of(np.array([False, True]))
    assert [values.tolist() for values in (part.records, part.texts, *part.undone)] == [
        [1],
        ["2"],
        [0.9],
        [100],
        ["b"],
        ["h"],
        [1],
    ]


def test_a_failure_in_one_record_becomes_its_status(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("editcheck"), "propagate", True)
    ledger = blank_ledger()
    with ledger.isolating(0):
        raise Undecided
    with ledger.isolating(1):
        raise ZeroDivisionError
    assert ledger.record_status.tolist() == [RecordStatus.TIMEOUT, RecordStatus.ERROR]
    assert "row 2 is left as it came" in caplog.text


@pytest.fixture(scope="module")
def model():
    return fitted(swapped(firms(300), list(range(0, 300, 10)), "revenue", "costs"), RULES)


def opened(model, data, directions=NO_DIRECTIONS):
    """The one batch of these records, once the fixes and corrections are entered."""
    work = model.workload(data, directions, None, 1)
    (members,) = model.editor.batches(work)
    return model.editor.fix_and_correct(work, members)


def cells(cases, mask):
    names = [field.name for field in cases.setting.compiled.fields]
    return {(int(cases.rows[record, 0]), names[place]) for record, place in np.argwhere(mask)}


def three_faults():
    """A blank for the fix, a swap for the correction, and a total that two balances betray."""
    data = swapped(firms(3, seed=1), [1], "revenue", "costs").astype("Int64")
    data.loc[0, "rent"] = None
    data.loc[2, "costs"] += 5000
    return data


def test_each_step_adds_its_part(model):
    cases, ledger = opened(model, three_faults())
    assert cells(cases, ledger.method == Method.FIX) == {(0, "rent")}
    assert cells(cases, ledger.reason == Reason.SWAP) == {(1, "revenue"), (1, "costs")}
    assert ledger.pending.all() and cases.batch.failing().tolist() == [False, False, True]

    locate_errors(cases, ledger)
    assert cells(cases, ledger.to_impute) == cells(cases, ledger.reason == Reason.ONLY_SET) == {(2, "costs")}

    impute_cells(cases, ledger, model.editor.imputer)
    assert cells(cases, ledger.method == Method.DEDUCED) == {(2, "costs")} and not ledger.to_impute.any()

    recheck(cases, ledger, model.editor.imputer)
    closed = close_ledger(cases, ledger, np.ones(3, bool), with_cells=True)
    assert closed.records["cost"].tolist() == [0, 0, 1]
    assert set(closed.undone["partner"]) == {"revenue", "costs"}
    log = change_log(closed).set_index(["row", "field"])
    assert log.loc[(1, "rent"), ["new", "method", "rules"]].tolist() == ["0", "fix", "no_rent"]
    assert log.loc[(2, "costs"), "reason"] == "swapped with revenue"
    assert log.loc[(3, "costs"), "new"] == str(firms(3, seed=1).loc[2, "costs"])


def test_the_recheck_replaces_a_value_that_does_not_pass(model):
    cases, ledger = opened(model, three_faults())
    locate_errors(cases, ledger)
    impute_cells(cases, ledger, model.editor.imputer)
    imputed = ledger.status == CellStatus.IMPUTED
    right = ledger.imputed[imputed].tolist()
    ledger.imputed[imputed] = "1"
    recheck(cases, ledger, model.editor.imputer)
    assert ledger.imputed[imputed].tolist() == right and ledger.resolved.all()


def test_a_record_that_the_reviewer_made_impossible_is_not_called_infeasible(model):
    kept = [(2, field, Action.KEEP, "") for field in ("costs", "wages", "purchases")]
    directions = Directions(pd.DataFrame(kept, columns=list(ACTIONS)).astype(ACTIONS))
    cases, ledger = opened(model, three_faults(), directions)
    locate_errors(cases, ledger)
    assert ledger.record_status[2] == RecordStatus.INFEASIBLE
    blame_directions(cases, ledger)
    assert ledger.record_status.tolist() == ["optimal", "optimal", "against_decision"]
