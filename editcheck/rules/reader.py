"""The entry points for reading rules, from a string or from a file."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from editcheck.base.errors import EditcheckError, RuleError, require_type
from editcheck.base.words import did_you_mean
from editcheck.rules.model import CORRECTION_KINDS, And, Condition, Correction, Rule, RuleSet
from editcheck.rules.parsing import files
from editcheck.rules.parsing.building import Builder, Loader, declarations_of
from editcheck.rules.parsing.conditions import Resolver
from editcheck.rules.parsing.scope import Declarations, Scope
from editcheck.rules.parsing.statements import Fragment, Mistake, Statement, cut, opens_statement, shown
from editcheck.rules.parsing.syntax import Parser
from editcheck.rules.parsing.tokens import TOKEN, tidy


@contextmanager
def _no_collection() -> Iterator[None]:
    """Pause the garbage collector. Parsing makes millions of objects but no cycles, so it only costs time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


RulesLike = RuleSet | str | PathLike[str]
"""Rules as the public functions take them: already read, or the path of a rule file."""


def parse_rules(text: str, *, name: str = "rules") -> RuleSet:
    """Parse rules from a string. To read them from a file, use `read_rules`.

    Parameters
    ----------
    text : str
        Field declarations and rules in the rule language, one statement a line.
    name : str, default "rules"
        The file name that error messages give for the text. The path in an `include` statement is
        relative to the folder of this name, which by default is the working directory.

    Returns
    -------
    RuleSet
        The fields and rules. Its `notices` warn of statements that are legal but probably mistaken.

    Raises
    ------
    RuleError
        If the text has mistakes. The message lists them, each with its line and column.
    EditcheckError
        If `text` or `name` is not a string.

    Examples
    --------
    >>> import editcheck
    >>> editcheck.parse_rules('''
    ... field income: real 0..
    ... field costs: real 0..
    ... field profit: real
    ... rule balance: profit = income - costs
    ... ''')
    RuleSet with 3 fields and 1 rule
      fields: income, costs, profit
      rules: balance
    """
    if isinstance(text, PathLike):
        raise EditcheckError("text must be rule text, not a path. Use read_rules to read a rule file.")
    require_type("text", text, str, "a string of rules")
    require_type("name", name, (str, PathLike), "a string")
    with _no_collection():
        loader = Loader(Declarations())
        loader.load_text(text, os.fsdecode(name))
        return Builder(loader).build()


def read_rules(path: str | PathLike[str]) -> RuleSet:
    """Read rules from a text file or an Excel workbook. To parse a string, use `parse_rules`.

    Parameters
    ----------
    path : str or path-like
        A text file in UTF-8, UTF-16 or Windows-1252, or an .xlsx or .xlsm workbook with the sheets
        `fields` and `rules`. The path in an `include` statement is relative to this file's folder.

    Returns
    -------
    RuleSet
        The fields and rules. Its `notices` warn of statements that are legal but probably mistaken.

    Raises
    ------
    RuleError
        If the file cannot be read or has mistakes. The message lists the mistakes, each with its line
        or its cell.
    EditcheckError
        If `path` is not a path.

    Examples
    --------
    >>> from pathlib import Path
    >>> import editcheck
    >>> _ = Path("rules.txt").write_text("field age: integer 0..120\\nrule adult: age >= 18\\n")
    >>> editcheck.read_rules("rules.txt")
    RuleSet with 1 field and 1 rule
      fields: age
      rules: adult
    """
    require_type("path", path, (str, PathLike), "the path of a rule file")
    if isinstance(path, str) and _looks_like_rule_text(path):
        raise RuleError(
            f"{shown(' '.join(path.split()))} looks like rule text, not the path of a rule file. "
            "Use editcheck.parse_rules(text) to make a RuleSet of it."
        )
    with _no_collection():
        loader = Loader(Declarations())
        loader.load_file(Path(os.fsdecode(path)))
        return Builder(loader).build()


def _looks_like_rule_text(text: str) -> bool:
    """Whether a string that names no file has several lines, a comparison, or the start of a statement."""
    if os.path.exists(text):  # noqa: PTH110 - Path.exists raises an error for a very long name
        return False
    start = text.strip()[:1000]
    return any(sign in start for sign in ("\n", "<", ">", " = ")) or opens_statement(TOKEN.findall(start))


def read_additions(path: str | PathLike[str], base: RuleSet) -> tuple[Rule, ...]:
    """Read further edits and rules from a file. They use the declarations of `base`, and may repeat them.

    They may read a `previous(f)` that `base` has no field for; `model.with_previous` adds it.
    """
    with _no_collection():
        loader = Loader(declarations_of(base), base.files)
        loader.load_file(Path(path))
        return Builder(loader, base).build().rules


def parse_condition(
    text: str, rules: RuleSet, *, name: str = "condition", any_previous: bool = False
) -> Condition:
    """Parse a single condition over the fields of a rule set.

    A `previous(f)` that the rules do not read is refused, unless `any_previous` is set. The caller must then
    add its field with `model.with_previous`.
    """
    files.check_bytes(len(text), name)
    line = " ".join(tidy(text).splitlines())
    tokens, comment = cut(line, name)
    statement = Statement(name, [Fragment(1, line[: len(line) - len(comment)], comment)], tokens)
    declared = declarations_of(rules)
    declared.may_add_previous = any_previous
    condition: Condition = And(())
    try:
        condition = Resolver(Scope(declared, statement)).condition(Parser("condition").parse(tokens))
    except Mistake as mistake:
        declared.findings.mistake(statement, mistake)
    declared.findings.raise_mistakes()
    return condition


def parse_corrections(text: str) -> tuple[Correction, ...]:
    """Parse the value of the option `--correct`.

    Parameters
    ----------
    text : str
        "all", "none", or some of "units", "swaps", "signs", "rounding" and "habits", between commas.
        Letter case and spaces are ignored.

    Returns
    -------
    tuple of Correction
        One for each kind that is named, as the statement `correct` with the same words would give.

    Raises
    ------
    EditcheckError
        If the text is anything else.

    Examples
    --------
    >>> [correction.kind for correction in parse_corrections("signs,rounding")]
    ['signs', 'rounding']
    >>> parse_corrections("none")
    ()
    """
    require_type("correct", text, str, "a string such as 'all' or 'units,signs'")
    names = text.lower().replace(",", " ").split()
    if names == ["none"]:
        return ()
    cure = f"Write all, none, or some of {','.join(CORRECTION_KINDS)}."
    if not names:
        raise EditcheckError(f"--correct names no correction. {cure}")
    if "none" in names:
        raise EditcheckError(f"--correct none cannot go with anything else. {cure}")
    for name in names:
        if name not in (*CORRECTION_KINDS, "all"):
            suggestion = did_you_mean(name, (*CORRECTION_KINDS, "all", "none"))
            raise EditcheckError(f"--correct has no kind {shown(name)}. {cure} {suggestion}".strip())
    kinds = dict.fromkeys(kind for name in names for kind in CORRECTION_KINDS if name in (kind, "all"))
    return tuple(map(Correction, kinds))


def as_rule_set(rules: RulesLike, name: str = "rules") -> RuleSet:
    """Return a RuleSet as it is, or read it from a path. `name` names the argument in error messages."""
    require_type(name, rules, (RuleSet, str, PathLike), "a RuleSet or the path of a rule file")
    return rules if isinstance(rules, RuleSet) else read_rules(rules)
