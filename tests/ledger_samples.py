"""Closed ledgers made by hand, for the tests of what reads them."""

from dataclasses import replace

import pandas as pd

from editcheck.editing.ledger import CHANGES, UNDONE, ClosedLedger, Method, table_of


def ledger_of(changes, undone=()):
    """`changes` has some of the ledger's columns, with each method as its word in the log."""
    changes = pd.DataFrame(changes)
    defaults = {"old": "", "donor_row": None, "rules": "", "reason": 0, "ties": 1, "confidence": 1.0}
    changes = changes.assign(**{name: value for name, value in defaults.items() if name not in changes})
    changes["method"] = [Method[word.upper()] for word in changes["method"]]
    undone = pd.DataFrame(list(undone), columns=list(UNDONE))
    return replace(
        ClosedLedger.empty(),
        changes=table_of(CHANGES, **changes.to_dict("list")),
        undone=table_of(UNDONE, **undone.to_dict("list")),
    )
