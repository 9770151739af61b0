"""Output to a terminal or a pipe, as all commands do it."""

import json
import logging
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from editcheck.base.clock import Progress, no_progress
from editcheck.base.errors import EditcheckError

if TYPE_CHECKING:
    from editcheck.rules import RuleSet

QUIET_SECONDS = 1.0
"""Work that ends sooner gets no progress bar."""

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
"""The control characters, apart from tab and newline, with which data could steer a terminal."""


def say(text: str, *, aside: bool = False, end: str = "\n") -> None:
    """Print text, to standard error if `aside`. Control characters from the data are escaped."""
    stream = sys.stderr if aside else sys.stdout
    stream.write(_CONTROL.sub(lambda found: f"\\x{ord(found.group()):02x}", text) + end)
    stream.flush()


def say_json(report: dict[str, Any]) -> None:
    say(json.dumps(report, indent=1, allow_nan=False))


def read_with_notices(path: Path) -> "RuleSet":
    from editcheck.rules import read_rules

    rules = read_rules(path)
    for notice in rules.notices:
        logging.getLogger("editcheck").warning("%s", notice)
    return rules


def check_page(report: Path | None) -> None:
    """Refuse a report whose name is not that of a web page."""
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise EditcheckError(f"the report {report.name} is a web page: end its name in .html.")


def with_wildcards(paths: Sequence[Path]) -> list[Path]:
    """Expand * and ? in the files' names, which Windows leaves to each program.

    No name there can hold either sign. Square brackets are common in names, so they stand for themselves.
    """
    found = []
    for path in paths:
        is_pattern = any(sign in path.name for sign in "*?") and not path.exists()
        matches = path.parent.glob(re.sub(r"\*+", "*", path.name.replace("[", "[[]"))) if is_pattern else ()
        found += sorted(match for match in matches if not match.name.startswith(".")) or [path]
    return found


class _NoticePrinter(logging.Handler):
    """Prints each notice to standard error, and only once, although a file is read in several passes."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (notice := record.getMessage()) not in self.said:
            self.said.add(notice)
            # Formatting appends the traceback, if the notice has one.
            say(("Warning: " if record.levelno >= logging.WARNING else "") + self.format(record), aside=True)


def show_notices() -> None:
    """Send what the library logs to standard error."""
    logger = logging.getLogger("editcheck")
    logger.handlers = [_NoticePrinter()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each stage of long work on a terminal; silence in a pipe."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import console, progress

    bars = progress.Progress(console=console.Console(stderr=True), transient=True, redirect_stdout=False)
    tasks: dict[str, progress.TaskID] = {}
    started = time.monotonic()
    with ExitStack() as shown:

        def advance(stage: str, done: int, total: int) -> None:
            if time.monotonic() - started < QUIET_SECONDS:
                return
            if not tasks:
                shown.enter_context(bars)
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total or None)

        yield advance
