"""Turns the declarations of `editcheck.options` into the keywords and docstrings of the public functions.

Type checkers learn the keywords' names and types from the groups that declare them. They do not know which
of a group's options a function lacks; that is refused when it is called.
"""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import (
    TYPE_CHECKING,
    Any,
    ParamSpec,
    Protocol,
    TypeAlias,
    TypeVar,
    get_args,
    get_type_hints,
    overload,
)

import pandas as pd

from editcheck.base.words import did_you_mean
from editcheck.options import Option, Request, options_of

DOC_WIDTH = 106
"""As wide as the lines of the hand-written docstrings."""


class HasData(Protocol):
    """A result that holds imputed data, such as an `ImputeResult`."""

    @property
    def data(self) -> pd.DataFrame: ...


def with_keywords(function: Callable[..., Any]) -> Any:
    """Give a function the options that are declared for its name, as keywords in place of its `request`."""
    name = function.__name__
    declared = {option.name: option for option in options_of(name) if option.doc}
    written = inspect.signature(function)
    leading = [parameter for parameter in written.parameters.values() if parameter.name != "request"]
    signature = written.replace(parameters=[*leading, *map(_keyword, declared.values())])

    @wraps(function)
    def gathered(*arguments: Any, **keywords: Any) -> Any:
        if unknown := [key for key in keywords if key not in signature.parameters]:
            hint = did_you_mean(unknown[0], signature.parameters)
            raise TypeError(f"{name}() got an unexpected keyword argument '{unknown[0]}'. {hint}".rstrip())
        given = {key: keywords.pop(key) for key in declared if key in keywords}
        return function(*arguments, **keywords, request=Request(name, given))

    gathered.__signature__ = signature  # type: ignore[attr-defined]
    gathered.__annotations__ = {key: parameter.annotation for key, parameter in signature.parameters.items()}
    gathered.__annotations__["return"] = signature.return_annotation
    if function.__doc__:  # `python -OO` drops it
        entries = "".join(map(_entry, declared.values()))
        gathered.__doc__ = inspect.cleandoc(function.__doc__).replace("\nReturns\n", f"{entries}\nReturns\n")
    return gathered


def _keyword(option: Option[Any, Any]) -> inspect.Parameter:
    given, _ = get_args(_types(option.group)[option.name])
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=given
    )


@cache
def _types(group: type) -> dict[str, Any]:
    return get_type_hints(group, localns={"pd": pd})


def _entry(option: Option[Any, Any]) -> str:
    """The option's lines under "Parameters"."""
    if option.default in (None, ()):
        default = "optional"
    elif isinstance(option.default, str):
        default = f'default "{option.default}"'
    else:
        default = f"default {option.default}"
    text = textwrap.fill(option.doc or "", DOC_WIDTH, initial_indent="    ", subsequent_indent="    ")
    return f"{option.name} : {option.kind.described}, {default}\n{text}\n"


if TYPE_CHECKING:
    from collections.abc import Sequence

    from editcheck.editing.results import CheckResult, ImputeResult, LocateResult
    from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult
    from editcheck.evaluation.figures import Evaluation
    from editcheck.options import Comparing, Detecting, Directing, Running, Scope, Selecting, Settings, Units
    from editcheck.rules import RulesLike

    # Only type checkers read this block. The constructor of each class has a function's keywords.
    Keys = ParamSpec("Keys")
    Result = TypeVar("Result", covariant=True)
    Written = Callable[..., Any]
    Imputed: TypeAlias = pd.DataFrame | HasData

    @dataclass(kw_only=True)
    class _Checking(Units, Running): ...

    @dataclass(kw_only=True)
    class _Editing(_Checking, Settings, Directing): ...

    @dataclass(kw_only=True)
    class _Reviewing(_Editing, Selecting): ...

    @dataclass(kw_only=True)
    class _Screening(Detecting, Scope, _Checking, Settings): ...  # type: ignore[misc]

    class _Function(Protocol[Keys, Result]):
        def __call__(
            self, data: pd.DataFrame, rules: RulesLike, *_: Keys.args, **options: Keys.kwargs
        ) -> Result: ...

    class _Impute(Protocol[Keys]):
        @overload
        def __call__(
            self, data: pd.DataFrame, rules: RulesLike, *, draws: int, **options: Any
        ) -> list[ImputeResult]: ...
        @overload
        def __call__(
            self, data: pd.DataFrame, rules: RulesLike, *, draws: None, **options: Any
        ) -> ImputeResult: ...
        @overload
        def __call__(
            self, data: pd.DataFrame, rules: RulesLike, *_: Keys.args, **options: Keys.kwargs
        ) -> ImputeResult: ...

    class _Outliers(Protocol[Keys]):
        def __call__(
            self, data: pd.DataFrame, rules: RulesLike | None = None, *_: Keys.args, **options: Keys.kwargs
        ) -> OutlierResult: ...

    class _Evaluate(Protocol[Keys]):
        def __call__(
            self,
            raw: pd.DataFrame,
            imputed: Imputed | Sequence[Imputed],
            rules: RulesLike,
            *_: Keys.args,
            **options: Keys.kwargs,
        ) -> Evaluation: ...

    def _function(
        keywords: Callable[Keys, Any], result: type[Result]
    ) -> Callable[[Written], _Function[Keys, Result]]: ...
    def _impute(keywords: Callable[Keys, Any]) -> Callable[[Written], _Impute[Keys]]: ...
    def _outliers(keywords: Callable[Keys, Any]) -> Callable[[Written], _Outliers[Keys]]: ...
    def _evaluate(keywords: Callable[Keys, Any]) -> Callable[[Written], _Evaluate[Keys]]: ...

    as_check = _function(_Checking, CheckResult)
    as_locate = _function(_Editing, LocateResult)
    as_impute = _impute(_Editing)
    as_outliers = _outliers(_Screening)
    as_review = _function(_Reviewing, ReviewResult)
    as_evaluate = _evaluate(Comparing)
else:
    as_check = with_keywords
    as_locate = with_keywords
    as_impute = with_keywords
    as_outliers = with_keywords
    as_review = with_keywords
    as_evaluate = with_keywords
