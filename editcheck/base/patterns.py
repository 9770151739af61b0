"""Regular expressions for text fields. Arrow's RE2 runs them, in a time that is linear in the text."""

import pyarrow as pa
import pyarrow.compute as pc


def pattern_fault(pattern: str) -> str:
    """Why the pattern cannot be used, or "" if it can."""
    try:
        # Tried alone first, since the brackets around it could repair one such as a)(b.
        pc.match_substring_regex(pa.array(["a"]), pattern)
        whole_matches(pa.array(["a"]), pattern)
    except pa.ArrowInvalid as error:
        cause = str(error).removeprefix("Invalid regular expression: ")
        if cause.startswith(("invalid perl operator", "invalid escape", "invalid named capture")):
            return f"{cause}. Looking ahead or behind, and referring back to a group, are not available"
        return cause
    return ""


def whole_matches(texts: pa.Array, pattern: str) -> pa.Array:
    """Which of the texts match from their first character to their last."""
    return pc.match_substring_regex(texts, rf"\A(?:{pattern})\z")


def matches(text: str, pattern: str) -> bool:
    """Whether one text matches from its first character to its last."""
    return bool(whole_matches(pa.array([text]), pattern)[0].as_py())
