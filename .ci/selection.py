"""A pytest plugin that lets the later stages of `.ci/run` repeat only the tests that can tell them something.

The choice depends on what the tests do, and neither on their names nor on the time that they take.
"""

import os
from collections import defaultdict
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--note-kernel-tests", type=Path, help="list in this folder the tests that call a kernel"
    )
    parser.addoption("--only-kernel-tests", type=Path, help="run only the tests listed in this folder")
    parser.addoption("--cases", type=int, help="run at most so many cases of each parametrised test")


def pytest_configure(config):
    folder = config.getoption("--note-kernel-tests")
    if folder:
        config.pluginmanager.register(KernelTestLister(folder))


class KernelTestLister:
    """Lists the tests that call a kernel in the tests' own process."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self._listing = folder / str(os.getpid())

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        from editcheck.base.kernels.jit import Kernel

        call = Kernel.__call__
        called = set()

        def noting_call(kernel, *arguments):
            called.add(kernel)
            return call(kernel, *arguments)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Kernel, "__call__", noting_call)
            result = yield
        if called:
            with self._listing.open("a", encoding="utf-8") as listing:
                listing.write(item.nodeid + "\n")
        return result


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    kept = list(items)
    folder = config.getoption("--only-kernel-tests")
    if folder:
        listed = {line for file in folder.iterdir() for line in file.read_text(encoding="utf-8").splitlines()}
        kept = [item for item in kept if item.nodeid in listed]
    most = config.getoption("--cases")
    if most:
        kept = _spread_cases(kept, most)
    chosen = set(kept)
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = kept


def _spread_cases(items, most):
    """At most so many cases of each test, at even distances."""
    tests = defaultdict(list)
    for item in items:
        tests[item.nodeid.partition("[")[0]].append(item)
    chosen = {cases[len(cases) * step // most] for cases in tests.values() for step in range(most)}
    return [item for item in items if item in chosen]
