"""Running the nearest-neighbour hot deck on a batch of records."""

import numpy as np

from editcheck.editing.cases import Cases, in_blocks, rows_of
from editcheck.editing.compiled.adjustment import AS_PROPOSED, Proposals
from editcheck.editing.compiled.implied_edits import new_work
from editcheck.editing.learning.plausibility import new_scored_record
from editcheck.editing.proposers.hot_deck import filling
from editcheck.editing.proposers.hot_deck.donor_pool import DonorPool
from editcheck.editing.proposers.hot_deck.neighbours import MAX_NEIGHBOURS, new_neighbour_search
from editcheck.editing.proposers.hot_deck.workspace import Filled, Gaps, Job, Tools
from editcheck.editing.proposers.sequential import Sources


def run_hot_deck(
    cases: Cases, records: np.ndarray, gaps: Gaps, aims: np.ndarray, pool: DonorPool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Sources]:
    """Impute the gaps of these records, from donors whose values are near the `aims` where there are any.

    Returns whether floats decided each record; and by record and field the values, or else proposals, with
    their origins and sources.
    """
    setting = cases.setting
    shape = gaps.free.shape
    arrays = setting.compiled.arrays
    model = setting.plausibility
    encoded = cases.encoded[records]
    own = encoded[:, :, : setting.places.shape[1]]
    own[:] = np.where(
        gaps.free[:, setting.places], aims[:, setting.places], own
    )  # wrong values must not count
    recipients = pool.recipients(cases, records, encoded)
    out = Filled(
        np.zeros(len(records), bool), gaps.typed.copy(), np.zeros(shape, np.int8), np.full(shape, -1)
    )

    def work(block: slice) -> None:
        tools = Tools(
            new_work(arrays, 0),
            new_scored_record(model, setting.size),
            new_neighbour_search(pool.index, setting.size),
            np.zeros(shape[1], np.int64),
            Proposals(np.zeros(shape[1]), model.scale, np.zeros(shape[1]), np.zeros(shape[1], np.int8)),
            np.zeros(MAX_NEIGHBOURS),
        )
        some = rows_of(gaps, block)._replace(order=gaps.order)
        filling.fill(
            Job(arrays, model, pool.index, some, rows_of(recipients, block), tools, rows_of(out, block))
        )

    # With a limit on donor usage, each record's choice depends on those before it.
    in_blocks(len(records), work, 1 if setting.options.max_donor_uses else setting.jobs)
    decided = out.done & ~cases.beyond_floats[records]
    served = out.donor >= 0
    donated = np.full(shape, np.nan)
    donated[served] = pool.index.encoded[out.donor[served], np.broadcast_to(model.feature, shape)[served]]
    proposed = served & ~decided[:, None]
    out.encoded[proposed] = donated[proposed]
    out.origin[proposed] = AS_PROPOSED
    widened = pool.class_spans(cases, records)[1][:, model.member] & served
    return decided, out.encoded, out.origin, Sources(pool.rows_at(out.donor), donated, widened)
