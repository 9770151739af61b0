"""When a kernel is interpreted and when it is compiled, and that nobody can tell from its results."""

import math
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pytest
from numba.core import event

from editcheck.base import clock, hashing
from editcheck.base.errors import EditcheckError
from editcheck.base.kernels import cache, call_graph, compiler, jit
from editcheck.base.kernels.jit import by_reference, kernel, subroutine

pytestmark = pytest.mark.skipif(jit.current_tier() == "interpreted", reason="nothing is compiled")


class Counter(NamedTuple):
    counts: np.ndarray


@subroutine(inline=True)
def step(counter, place):
    counter.counts[place] += 1


@kernel
def count(counter, place, times):
    reference = by_reference(counter)
    for _ in range(times):
        step(reference, place)
    return counter.counts[place]


def logarithms(values):
    for place in range(len(values)):
        values[place] = math.log(values[place])


def transcendentals(values, results):
    for place in range(len(values)):
        results[place, 0] = np.log(values[place])
        results[place, 1] = np.exp(values[place])
        results[place, 2] = np.log1p(values[place])
        results[place, 3] = np.log10(values[place])
        results[place, 4] = np.arcsinh(values[place])
        results[place, 5] = np.hypot(values[place], 3.0) ** 0.3


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("EDITCHECK_KERNELS", raising=False)
    cache.edition_folder.cache_clear()
    yield
    cache.edition_folder.cache_clear()


def new_run():
    """The counting kernel, as a new process would have it."""
    return kernel(count.__wrapped__)


def new_counter(size=4):
    return Counter(np.zeros(size, np.int64))


def test_small_work_is_interpreted_and_gives_python_numbers():
    counting = new_run()
    result = counting(new_counter(), 1, 5)
    assert result == 5 and type(result) is int
    assert not cache.is_compiled(counting.edition)


def test_large_arguments_are_compiled_at_once_and_later_runs_load_the_code():
    assert new_run()(new_counter(jit.MAX_INTERPRETED_CELLS + 1), 1, 5) == 5
    with event.install_recorder("numba:compile") as compilations:
        later = new_run()
        assert later(new_counter(), 1, 5) == 5
    assert later._machine_code and not compilations.buffer


def test_a_long_call_is_undone_and_repeated_as_machine_code():
    counter = new_counter()
    assert new_run()(counter, 2, 10**9) == 10**9
    assert counter.counts.tolist() == [0, 0, 10**9, 0]


def test_undoing_a_call_loses_nothing_that_other_threads_wrote():
    counting = new_run()
    counter = new_counter(40)
    times = [10**8 if place == 20 else 1000 for place in range(40)]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(counting, [counter] * 40, range(40), times))
    assert counter.counts.tolist() == times


def test_what_python_refuses_is_left_to_machine_code():
    values = np.array([math.e, 0.0, 1.0])
    kernel(logarithms)(values)
    assert values.tolist() == [1.0, -math.inf, 0.0]


def test_logarithms_and_powers_agree_to_the_last_bit():
    values = np.append(np.random.default_rng(0).lognormal(0, 2, 20_000), [0.0, 1e300])
    results = {tier: np.zeros((len(values), 6)) for tier in ("interpreted", "compiled")}
    for tier, result in results.items():
        with jit.forced_tier(tier):
            kernel(transcendentals)(values, result)
    assert np.array_equal(results["interpreted"], results["compiled"])


def test_runs_that_are_each_small_add_up_to_machine_code(monkeypatch):
    def slow_attempt(*_):
        seconds.append(1.5 * jit.NOTICEABLE_SECONDS)

    seconds = []
    with monkeypatch.context() as patch:
        patch.setattr(time, "thread_time", lambda: sum(seconds))
        patch.setattr(jit.Interpreter, "attempt", slow_attempt)
        for _ in range(6):
            new_run()(new_counter(), 1, 5)
    edition = new_run().edition
    assert not cache.is_compiled(edition)
    assert cache.seconds_lost(edition) == pytest.approx(9 * jit.NOTICEABLE_SECONDS)
    cache.add_seconds_lost(edition, jit.START_SECONDS)
    new_run()(new_counter(), 1, 5)
    assert cache.is_compiled(edition)


def test_neither_interpreting_nor_compiling_uses_up_a_time_limit(monkeypatch):
    hours = []
    monotonic = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 3600 * len(hours))
    monkeypatch.setattr(clock._stopwatch, "_state", clock._stopwatch._state)  # restored after the test

    def slow(counter, place, times):
        hours.append(1)

    deadline = clock.Deadline.after(600)
    kernel(slow)(new_counter(), 1, 5)
    with jit.forced_tier("compiled"):
        monkeypatch.setattr(compiler._progress, "on_end", hours.append)
        new_run()(new_counter(), 1, 5)
    assert len(hours) > 1 and not deadline.passed
    hours.append(1)
    assert deadline.passed


def test_a_compilation_reports_its_progress(monkeypatch, caplog):
    monkeypatch.setattr(compiler, "REPORT_SECONDS", 0)
    monkeypatch.setattr(compiler._progress, "_count", 0)
    with caplog.at_level("INFO", "editcheck"), jit.forced_tier("compiled"):
        new_run()(new_counter(), 1, 5)
    assert caplog.messages[0] == "Compiling the solver for this machine; this is done once."
    assert caplog.messages[-1] == "Compiling the solver, part 1: 100%"


def test_the_environment_forces_a_tier_and_a_wrong_one_is_refused(monkeypatch):
    monkeypatch.setenv("EDITCHECK_KERNELS", "quick")
    with pytest.raises(EditcheckError, match="auto, interpreted, compiled"):
        new_run()(new_counter(), 1, 5)
    monkeypatch.setenv("EDITCHECK_KERNELS", "interpreted")
    new_run()(new_counter(jit.MAX_INTERPRETED_CELLS + 1), 1, 5)
    assert not cache.is_compiled(count.edition)
    monkeypatch.setenv("EDITCHECK_KERNELS", "compiled")
    new_run()(new_counter(), 1, 5)
    assert cache.is_compiled(count.edition)


def test_a_kernel_is_pickled_by_name(monkeypatch):
    module = ModuleType("sample")
    module.count = count
    monkeypatch.setitem(sys.modules, "sample", module)
    monkeypatch.setattr(count, "__module__", "sample")
    assert pickle.loads(pickle.dumps(count)) is count


@pytest.mark.parametrize(
    ("before", "after", "matters"),
    [
        ("LIMIT = 3", "LIMIT = 3.0", True),
        ("np.arange(2000)", "np.arange(2000) + (np.arange(2000) == 1000)", True),
        ("+ LIMIT", "- LIMIT", True),
        ("shift=1", "shift=2", True),
        ("'low high'", "'high low'", True),
        ("inline=False", "inline=True", True),
        ("#", "hashing.GOLDEN_GAMMA = 5 #", True),
        ("UNUSED = 1", "UNUSED = 2", False),
        ("Words.", "Other words.", False),
        ("#", "\n\n# a comment", False),
    ],
)
def test_the_cache_name_depends_on_all_that_reaches_a_kernel_and_no_more(monkeypatch, before, after, matters):
    source = """
from collections import namedtuple
#
LIMIT = 3
UNUSED = 1
TABLE = np.arange(2000)
Pair = namedtuple("Pair", 'low high')
@subroutine(inline=False)
def inner(number, shift=1):
    "Words."
    return Pair(TABLE[number] + LIMIT, hashing.GOLDEN_GAMMA + shift)
@subroutine
def middle(number):
    return inner(number).low
@kernel
def outer(number):
    return middle(number)
"""
    monkeypatch.setattr(hashing, "GOLDEN_GAMMA", hashing.GOLDEN_GAMMA)  # restored after the test
    monkeypatch.setattr(call_graph, "INLINED", {})

    def edition(text):
        namespace = {"__name__": "sample", "np": np, "hashing": hashing, "kernel": kernel}
        namespace["subroutine"] = subroutine
        exec(text, namespace)
        return namespace["outer"].edition

    assert (edition(source) != edition(source.replace(before, after))) == matters
