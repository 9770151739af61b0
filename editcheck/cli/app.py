"""The `editcheck` command: its subcommands, and the messages and exit status for errors."""

import gc
import io
import os
import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

from editcheck.base.errors import EditcheckError
from editcheck.base.version import __version__
from editcheck.cli.console import say, show_notices

COMMANDS = {
    "init": "init",
    "suggest": "suggest",
    "validate": "validation",
    "check": "editing",
    "locate": "editing",
    "impute": "editing",
    "explain": "editing",
    "outliers": "editing",
    "review": "editing",
    "evaluate": "evaluate",
    "diff": "validation",
    "coverage": "validation",
    "convert": "convert",
    "encode": "validation",
    "sat": "sat",
}
"""Each command with its module. It is the function of that name, and imports its work only when run."""
COLLECT_AFTER = 100_000
"""The garbage collector's threshold. At Python's default, collecting takes a third of a large run."""


def _version(asked: bool) -> None:
    if asked:
        say(f"editcheck {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Validate edit rules, find the errors in survey records and impute them.

    Example: editcheck impute survey.csv -r rules.txt
    """


def build(first_word: str) -> typer.Typer:
    """Build the application. If the first word names a command, only that one is loaded, to start faster."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in [first_word] if first_word in COMMANDS else COMMANDS:
        module = import_module(f"editcheck.cli.{COMMANDS[name]}")
        app.command(name)(_never_aborted(getattr(module, name)))
    return app


def _never_aborted(command: Callable[..., None]) -> Callable[..., None]:
    """Keep EOFError from typer, which would print "Aborted!" and exit with 1, as if records had failed."""

    @wraps(command)
    def guarded(**given: Any) -> None:
        try:
            command(**given)
        except EOFError as error:
            raise EditcheckError(f"a file ends too early ({error}). Copy or save it again.") from error

    return guarded


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows pipe has a narrow code page
    gc.set_threshold(COLLECT_AFTER)
    show_notices()
    try:
        # On Windows typer would expand wildcards in every word, and read wave1.csv for "wave[1].csv".
        build(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="editcheck", windows_expand_args=False)
    except Exception as error:
        if os.environ.get("EDITCHECK_TRACEBACK"):
            raise
        say(f"Error: {_explained(error)}", aside=True)
        sys.exit(2)
    finally:
        gc.freeze()  # skips the garbage collection at exit


def _explained(error: Exception) -> str:
    if isinstance(error, EditcheckError):
        return str(error)
    if isinstance(error, MemoryError):
        return "this machine ran out of memory. Close other programs, or split the input."
    if isinstance(error, OSError):
        return f"{error.filename or 'a file'} could not be read or written: {error.strerror or error}."
    return (
        f"editcheck itself failed ({type(error).__name__}: {error}). Please report it; "
        "set EDITCHECK_TRACEBACK=1 to see where."
    )
