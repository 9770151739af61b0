"""Rewrites the patterns of R's grepl() as patterns for a whole cell."""

import re

from editcheck.convert.result import NotConvertible

_CLASSES = {
    "[:alpha:]": r"\pL",
    "[:upper:]": r"\p{Lu}",
    "[:lower:]": r"\p{Ll}",
    "[:alnum:]": r"\pL\p{Nd}",
    "[:punct:]": r"\pP\pS",
    "[:graph:]": r"\pL\pM\pN\pP\pS",
    "[:print:]": r"\pL\pM\pN\pP\pS\p{Zs}",
}
"""The named classes that R takes from the locale, so that é is a letter. Ours have only ASCII."""
_SHORTHANDS = {r"\w": r"[\pL\p{Nd}_]", r"\W": r"[^\pL\p{Nd}_]"}
"""The same for the characters of a word."""
_ESCAPE_OR_BRACKETS = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|[^\]])*\]")
"""An escaped character, or a list of characters in brackets."""


def with_all_letters(pattern: str) -> str:
    """A pattern of R's default dialect, in which a backslash between brackets is just a backslash."""

    def rewritten(found: re.Match[str]) -> str:
        text = found.group()
        if text.startswith("\\"):
            return _SHORTHANDS.get(text, text)
        text = text.replace("\\", "\\\\")
        for name, characters in _CLASSES.items():
            text = text.replace(name, characters)
        return text

    return _ESCAPE_OR_BRACKETS.sub(rewritten, pattern)


def whole_cell(pattern: str) -> str:
    """The pattern for a whole cell in which R's search finds this one."""
    if re.search(r"\\[<>]", pattern.replace("\\\\", "")):
        raise NotConvertible(r"its pattern has \< or \>. Write \b for the edge of a word.")
    if "|" in pattern or pattern.endswith("\\$"):
        return f".*(?:{pattern}).*"
    start = "" if pattern.startswith("^") else ".*"
    end = "" if pattern.endswith("$") else ".*"
    return start + pattern.removeprefix("^").removesuffix("$") + end
