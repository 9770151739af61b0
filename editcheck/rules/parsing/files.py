"""Reads rule files in the encodings that editors save them in."""

from pathlib import Path
from typing import BinaryIO

from editcheck.base.decoding import Encoding, byte_order, is_mostly_utf8, marked_encoding
from editcheck.base.errors import RuleError
from editcheck.rules import limits
from editcheck.rules.parsing.statements import nearest

_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF")
"""How the files of Word, of old Office, of RTF and of PDF start."""
_LINE_ENDS = "\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"
"""The characters at which `str.splitlines` ends a line."""
_WORKBOOKS = (".xlsx", ".xlsm")
"""The endings of the workbooks that openpyxl reads."""
_SAVE = "Save it as plain text in UTF-8, or as an .xlsx workbook with the sheets 'fields' and 'rules'."
"""The cure for a file that cannot be decoded."""


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in _WORKBOOKS


def opened(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise RuleError(f"the rule file {path} does not exist.{_similar_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise RuleError(f"the rule file {path} cannot be read: {reason}.") from None


def check_bytes(size: int, name: Path | str) -> None:
    if size > limits.FILE_BYTES:
        raise RuleError(
            f"{name}: the rules take more than {limits.FILE_BYTES >> 20} MB. Is this a rule file?"
        )


def check_lines(text: str, name: Path | str) -> None:
    if sum(map(text.count, _LINE_ENDS)) - text.count("\r\n") > limits.LINES:
        raise RuleError(f"{name} has over {limits.LINES:,} lines. Is this a rule file?")


def _similar_file(path: Path) -> str:
    """A sentence that suggests a similarly named file in the same folder, or "" if there is none."""
    try:
        name = nearest(path.name, [other.name for other in path.parent.iterdir()], cutoff=0.75)
    except OSError:
        return ""
    return f" Did you mean {path.with_name(name)}?" if name else ""


def read_text(path: Path) -> tuple[str, list[str]]:
    """Decode a rule file. Returns its text, and a notice if its encoding had to be assumed."""
    with opened(path) as file:
        data = file.read(limits.FILE_BYTES + 1)
    check_bytes(len(data), path)
    if data.startswith(_NOT_TEXT):
        raise RuleError(f"{path} is not a text file. {_SAVE}")
    known = marked_encoding(data)
    if known:
        data = data.removeprefix(known.bom)
    elif data.count(0) > len(data) // 10:  # UTF-16 without a byte-order mark
        known = Encoding(f"utf-16-{byte_order(data)}")
    for encoding in [known.name] if known else ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding).rstrip("\x1a")  # the end-of-file mark of DOS
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and (known or is_mostly_utf8(data)):
                line = data.count(b"\n", 0, error.start) + 1
                cure = "Type that line again, and save the file as UTF-8."
                raise RuleError(f"{path}:{line}: this line is not in UTF-8, as others are. {cure}") from None
            continue
        if "\0" not in text:
            check_lines(text, path)
            return text, _code_page_notice(text, path) if encoding == "cp1252" else []
    raise RuleError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. {_SAVE}")


def _code_page_notice(text: str, path: Path) -> list[str]:
    """A notice that quotes the first non-ASCII word of a file that was read as Windows-1252.

    Quotes, dashes and spaces need no notice, because they are the same in all Windows code pages.
    """
    for number, line in enumerate(text.splitlines(), 1):
        for word in line.split():
            if any(character > "\xbf" and character.isalpha() for character in word):
                found = f"read as Windows-1252, it has '{word[:40]}'"
                return [
                    f"{path}:{number}: this is not UTF-8; {found}. If that is wrong, save the file as UTF-8."
                ]
    return []
