"""Where the work on each partition is done: in this process, or on a Dask cluster."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from editcheck.base.clock import Progress
from editcheck.base.errors import EditcheckError

CONNECT_SECONDS = 15
"""How long to try to reach a scheduler before its address is taken to be wrong."""
NO_WORKER_SECONDS = 60
"""How long to wait for a new worker once all are lost. Dask restarts one within seconds."""
POLL_SECONDS = 1.0
"""How often to look, while waiting for a result, whether the cluster still has workers."""

Result = TypeVar("Result")
log = logging.getLogger("editcheck")


class Workers:
    """Does the work in this process, one partition after the other."""

    remote = False

    def __init__(self, jobs: int, progress: Progress) -> None:
        self.jobs = jobs
        self.progress = progress

    def map(
        self, stage: str, work: Callable[..., Result], parts: Sequence[Any], *shared: Any
    ) -> Iterator[Result]:
        """Yield `work(part, *shared)` for each part, in order. `stage` labels the progress bar."""
        for done, part in enumerate(parts):
            if len(parts) > 1:
                self.progress(stage, done, len(parts))
            yield work(part, *shared)


class Cluster(Workers):
    """Dask's workers, which must see the same files under the same paths. A lost part is redone."""

    remote = True

    def __init__(self, client: Any, jobs: int, progress: Progress) -> None:
        super().__init__(jobs, progress)
        self.client = client
        self._had_workers = self._has_workers()

    def map(
        self, stage: str, work: Callable[..., Result], parts: Sequence[Any], *shared: Any
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # scattered data die with a worker
            task = self.client.submit(_Task(work, shared).itself, pure=False)
            futures = [self.client.submit(_Task.run, task, _Sealed(part), pure=False) for part in parts]
        for done in range(len(parts)):
            self.progress(stage, done, len(parts))
            try:
                result, notices = self._awaited(futures.pop(0))
            except KilledWorker:
                raise EditcheckError(
                    f"each worker that took part {done + 1} died. "
                    "Give the workers more memory, or use smaller parts."
                ) from None
            except CancelledError:
                raise EditcheckError(
                    "the Dask scheduler stopped, or the connection to it was lost. Start it again."
                ) from None
            for notice in notices:
                log.warning("%s", notice)
            yield result

    def _awaited(self, future: Any) -> Any:
        """The result of one of Dask's futures, which by itself would wait for a worker for ever."""
        fetched: Future[Any] = Future()

        def fetch() -> None:
            try:
                fetched.set_result(future.result())
            except BaseException as error:
                fetched.set_exception(error)

        # A timeout on `result` would cut short the transfer of a large result, so another thread waits.
        threading.Thread(target=fetch, daemon=True).start()
        deadline = None
        while not wait([fetched], POLL_SECONDS).done:
            if self._has_workers():
                self._had_workers = True
                deadline = None
            elif self._had_workers and deadline is None:
                log.warning(
                    f"the cluster has lost every worker; waiting {NO_WORKER_SECONDS} seconds for one."
                )
                deadline = time.monotonic() + NO_WORKER_SECONDS
            elif deadline is not None and time.monotonic() > deadline:
                raise EditcheckError(
                    "the cluster lost every worker, and none came back. "
                    "See the workers' logs for the cause, and start them again."
                )
        self._had_workers = True
        return fetched.result()

    def _has_workers(self) -> bool:
        try:
            return bool(self.client.nthreads())
        except Exception:  # Dask has many errors for a lost scheduler, and cancels the futures soon after
            return False


class _Sealed:
    """Keeps Dask from looking for tasks inside a tuple or list."""

    def __init__(self, content: Any) -> None:
        self.content = content


class _Task:
    """The function and its shared arguments, which are sent to each worker only once."""

    def __init__(self, work: Callable[..., Any], shared: tuple[Any, ...]) -> None:
        self.work = work
        self.shared = shared

    def itself(self) -> "_Task":
        return self

    def run(self, part: _Sealed) -> tuple[Any, list[str]]:
        """The result, and the warnings that would otherwise stay in the worker's log."""
        heard = _Listener()
        log.addHandler(heard)
        try:
            return self.work(part.content, *self.shared), heard.notices
        finally:
            log.removeHandler(heard)


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.notices: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.notices.append(record.getMessage())


@contextmanager
def workers_at(scheduler: str | None, jobs: int, progress: Progress) -> Iterator[Workers]:
    """Connect to the Dask scheduler at this address or, without one, work in this process."""
    if scheduler is None:
        yield Workers(jobs, progress)
        return
    try:
        from distributed import Client
    except ImportError:
        raise EditcheckError('--scheduler needs Dask. Install editcheck with the extra "dask".') from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EditcheckError(
            f"no Dask scheduler answers at {scheduler} ({error}). Check the address."
        ) from None
    with client:
        _refuse_other_versions(client)
        yield Cluster(client, jobs, progress)


def _refuse_other_versions(client: Any) -> None:
    from editcheck.base.version import __version__

    def version() -> str:  # local, so that it is sent whole and runs where editcheck is missing too
        try:
            return str(__import__("editcheck").__version__)
        except ImportError:
            return "none"

    versions = client.run(version, on_error="ignore")
    if not versions:
        log.warning("the cluster has no worker yet; waiting for one.")
    for worker, found in versions.items():
        if found != __version__:
            raise EditcheckError(
                f"the worker {worker} has editcheck {found}. Install {__version__} on every worker."
            )
