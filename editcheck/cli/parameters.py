"""Turns the declarations of `editcheck.options` into the parameters that typer reads."""

import inspect
import os
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from editcheck.base.decoding import marked_encoding
from editcheck.options import Files, Option, Reading, Request, Units, options_of
from editcheck.tables.options import ReadOptions

Command = Callable[..., None]


def option(metavar: str, text: str, *flags: str, **limits: Any) -> Any:
    """Declare an option that only one command has, and no function."""
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False, **limits)


def with_options(command: Command, early: Sequence[str] = ()) -> Command:
    """Give a command the options that are declared for its name.

    A parameter with the name of one gets its checked value, and `request` gets them all. The help lists
    the inputs, and then follows the parameters. The other options take the place of `request`, with the
    `early` ones first.
    """
    name = command.__name__
    declared = {option.name: option for option in options_of(name) if option.help}
    parameters = inspect.signature(command).parameters
    inputs = [key for key, option in declared.items() if option.group in (Files, Units)]
    others = [key for key in declared if key not in parameters]
    others.sort(key=lambda key: declared[key].group is Reading)
    order = inputs
    for key in parameters:
        order += [*early, *others] if key == "request" else [key]
    spread = [
        _parameter(declared[key]) if key in declared else parameters[key] for key in dict.fromkeys(order)
    ]

    @wraps(command)
    def gathered(**typed: Any) -> None:
        request = request_for(name, typed)
        values = {**typed, "request": request}
        for key in declared.keys() & parameters.keys():
            values[key] = getattr(request.of(declared[key].group), key)
        command(**{key: values[key] for key in parameters})

    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return gathered


def request_for(command: str, typed: dict[str, Any]) -> Request:
    """The request for what was typed. A layout's text replaces its file's name, so that the audit has it."""
    layout = typed.get("layout")
    if layout and os.path.isfile(layout):  # noqa: PTH113 (pathlib raises if a name is too long)
        typed = typed | {"layout": _text_of(Path(layout))}
    return Request.from_command_line(command, typed)


def read_options(request: Request) -> ReadOptions:
    """How the request wants a data file to be read."""
    return ReadOptions(**vars(request.of(Reading)))


def _parameter(declared: Option[Any, Any]) -> inspect.Parameter:
    kind = declared.kind
    assert declared.help is not None
    text = declared.help.format(default=declared.default)
    typed = kind.typed
    default = declared.default
    if declared.positional:
        info = typer.Argument(metavar=declared.metavar, help=text)
        default = inspect.Parameter.empty
    elif declared.metavar:
        info = option(declared.metavar, text, *declared.flags, min=kind.least, max=kind.most)
        typed = typed | None
        default = None  # so that the audit can tell that it was left out
    else:
        info = typer.Option(*declared.flags, help=text, min=kind.least, max=kind.most)
    if kind.choices:
        typed = _enum_of(kind.choices)
    return inspect.Parameter(
        declared.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[typed, info]
    )


def _enum_of(words: tuple[str, ...]) -> Any:
    """Typer lists and checks the choices of an enum."""
    return StrEnum("Choice", {word: word for word in words})


def _text_of(path: Path) -> str:
    data = path.read_bytes()
    name, bom = marked_encoding(data) or ("utf-8", b"")
    try:
        return data[len(bom) :].decode(name)
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
