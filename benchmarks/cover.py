"""The volume algorithm against branch and bound, by size and error share, after Bruni (2000, section 5.8).

Each problem is one record of the `edits` workload, with a set for each edit that it breaks. "2 x 100%"
pools the sets of two random records: the denser kind that implied edits lead to.

Times are CPU seconds in this process, after compiling. "One pass" is the thesis's method, bound and
rounding alone; the three engines go on to a proof. A cost in brackets was not proved in time.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from random import Random

from generators import edits
from timing import print_table

from editcheck.base.clock import Deadline
from editcheck.solvers.cover import Cover, solve
from editcheck.solvers.cover.problem import join, split
from editcheck.solvers.cover.volume import bound_and_round

# The engines that are compared.
ENGINES = ("volume", "bnb", "auto")
# The columns of the printed table.
HEADER = (
    *("variables", "errors", "sets"),
    *("one pass: s", "bound", "cost"),
    *(column for engine in ENGINES for column in (f"{engine}: s", "cost")),
    "bnb / auto",
)


def one_pass(sets: list[frozenset[int]], costs: list[int]) -> Cover:
    parts = split([tuple(sorted(members)) for members in sets], costs)
    return join([part.restore(bound_and_round(part.problem, seed=0)) for part in parts])


def timed(work: Callable[[], Cover]) -> tuple[float, Cover]:
    start = time.process_time()
    cover = work()
    return time.process_time() - start, cover


def compare(sets: list[frozenset[int]], costs: list[int], time_limit: float) -> list[object]:
    seconds, rounded = timed(partial(one_pass, sets, costs))
    cells: list[object] = [seconds, rounded.bound, rounded.cost]
    times = {}
    covers = [rounded]
    for engine in ENGINES:
        times[engine], cover = timed(
            partial(solve, sets, costs, engine=engine, deadline=Deadline.after(time_limit))
        )
        cells += [times[engine], cover.cost if cover.proved else f"({cover.cost:,})"]
        covers.append(cover)
    if max(cover.bound for cover in covers) > min(cover.cost for cover in covers):
        raise AssertionError("one engine's bound exceeds another's cost")
    return [*cells, times["bnb"] / times["auto"] if times["auto"] else None]


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for size in options.sizes:
        r = Random(options.seed)
        witness, terms = edits.draw(r, size)
        costs = [r.randint(1, options.max_weight) for _ in witness]
        mixes = {f"{share:.0%}": [share] for share in options.shares}
        mixes |= {f"{count} x 100%": [1.0] * count for count in options.pooled}
        for label, shares in mixes.items():
            records = [edits.record(r, witness, share) for share in shares]
            sets = [frozenset(term) for term in terms if any(edits.fires(term, row) for row in records)]
            yield [size, label, len(sets), *compare(sets, costs, options.time_limit)]


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--sizes", type=int, nargs="+", default=[450, 3000, 15000], help="logic variables")
    cli.add_argument(
        "--shares", type=float, nargs="+", default=[0.02, 0.1, 0.3, 0.6], help="of cells drawn afresh"
    )
    cli.add_argument("--pooled", type=int, nargs="*", default=[2, 3], help="random records to pool")
    cli.add_argument("--max-weight", type=int, default=1, help="weights are drawn from 1 to this")
    cli.add_argument("--time-limit", type=float, default=10, help="seconds for each engine and problem")
    cli.add_argument("--seed", type=int, default=0)
    compare([frozenset({0, 1})], [1, 1], time_limit=600)  # imports and compiles
    print_table(HEADER, rows(cli.parse_args()))
