"""Reading and writing DIMACS CNF files. The reader accepts the common deviations from the format.

c a comment
p cnf 3 2
1 -3 0
2 3 0
"""

import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TextIO

from editcheck.base.decoding import marked_encoding
from editcheck.base.errors import DataError, EditcheckError, require_type, require_whole
from editcheck.base.words import counted
from editcheck.solvers.sat.answer import Clauses, as_clauses

MAX_BYTES = 100 * 10**6
"""The largest file that is read. As Python objects, its clauses take many times as much memory."""
MAX_VARIABLES = 10**7
"""The highest number of a variable, since a model lists every variable up to the highest."""

_HEADER = re.compile(rb"p\s+cnf\s+([0-9]{1,18})\s+([0-9]{1,18})(\s+0)?", re.IGNORECASE)
"""The numbers of variables and of clauses. Some writers end this line with 0, like a clause."""
_NOT_A_NUMBER = re.compile(rb"(?<!\S)(?![-+]?[0-9]{1,18}(?!\S))\S+")
"""A word that is not an integer that fits in 64 bits."""
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04")
"""The first bytes of gzip, bzip2, xz and zip files, in which benchmark formulas are often published."""

log = logging.getLogger("editcheck")


class Cnf(NamedTuple):
    """A formula that was read from a file."""

    clauses: list[tuple[int, ...]]
    variables: int  # as the header says, or the largest in the clauses if that is more

    def __repr__(self) -> str:
        return f"Cnf({counted(len(self.clauses), 'clause')}, {counted(self.variables, 'variable')})"


def read_dimacs(path: str | os.PathLike[str]) -> Cnf:
    """Read a formula from a DIMACS CNF file.

    A flaw that leaves the meaning clear, such as a missing header or a wrong count in it, is logged as a
    warning.

    Parameters
    ----------
    path : str or path
        The file, uncompressed and of at most 100 MB.

    Returns
    -------
    Cnf
        A named tuple of `clauses`, a list of tuples of literals, and `variables`, the number in the header
        or the largest variable used, whichever is greater.

    Raises
    ------
    DataError
        If the file cannot be read, is too large, or is not in DIMACS CNF format.
    EditcheckError
        If `path` is not a path.

    Examples
    --------
    >>> from editcheck import sat
    >>> with open("formula.cnf", "w") as file:
    ...     sat.write_dimacs(file, [[1, -3], [2, 3]])
    >>> clauses, variables = sat.read_dimacs("formula.cnf")
    >>> clauses, variables
    ([(1, -3), (2, 3)], 3)
    """
    require_type("path", path, (str, os.PathLike), "the path of a DIMACS CNF file")
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Name a DIMACS CNF file.") from None
    if len(content) > MAX_BYTES:
        raise DataError(f"{path} is larger than {MAX_BYTES // 10**6} MB, the limit for a formula.")
    return parse(content, str(path))


def parse(content: bytes, name: str) -> Cnf:
    header: tuple[int, int] | None = None
    clauses: list[tuple[int, ...]] = []
    clause: list[int] = []
    largest = 0
    lines = _lines(content, name)
    for number, line in enumerate(lines, 1):
        line = line.strip(b" \t\f\v\x1a")  # DOS ends a file with \x1a
        mark = line[:1].lower()
        place = f"{name}:{number}"
        if mark == b"c":
            continue
        line, ended, rest = line.partition(b"%")
        if mark == b"p":
            if header or clauses or clause:
                raise DataError(f"{place}: the 'p cnf' line must come once, before the clauses.")
            header = _header(line, place)
        else:
            for literal in _numbers(line, place):
                if literal:
                    clause.append(literal)
                    largest = max(largest, abs(literal))
                else:
                    clauses.append(tuple(clause))
                    clause.clear()
        if max(largest, header[0] if header else 0) > MAX_VARIABLES:
            raise DataError(
                f"{place}: variables are numbered up to {MAX_VARIABLES:,} at most. Renumber them."
            )
        if ended:
            if b"".join([rest, *lines[number:]]).strip(b" \t\x1a0"):  # it may have been meant as a comment
                raise DataError(f"{place}: '%' ends a formula, but more follows. Remove one or the other.")
            break
    if clause:
        log.warning("%s: the last clause does not end with 0; the file may be cut short.", name)
        clauses.append(tuple(clause))
    return _reconciled(clauses, largest, header, name)


def _lines(content: bytes, name: str) -> list[bytes]:
    if content.startswith(_COMPRESSED):
        raise DataError(f"{name} is compressed. Unpack it first.")
    if marked := marked_encoding(content):  # PowerShell's > writes UTF-16 with a byte-order mark
        content = content.removeprefix(marked.bom).decode(marked.name, "replace").encode("utf-8")
    return content.splitlines()


def _header(line: bytes, place: str) -> tuple[int, int]:
    found = _HEADER.fullmatch(line)
    if not found:
        raise DataError(f"{place}: expected 'p cnf VARIABLES CLAUSES', found {_quoted(line)}.")
    return int(found[1]), int(found[2])


def _numbers(line: bytes, place: str) -> Iterable[int]:
    if found := _NOT_A_NUMBER.search(line):
        raise DataError(
            f"{place}: {_quoted(found[0])} is not a literal. A clause is whole numbers ending with 0, "
            "and a comment is a line that starts with c."
        )
    return map(int, line.split())


def _quoted(text: bytes) -> str:
    return repr(text[:40].decode("utf-8", "replace"))


def _reconciled(
    clauses: list[tuple[int, ...]], largest: int, header: tuple[int, int] | None, name: str
) -> Cnf:
    """Check the clauses against the header, and warn where they disagree.

    The clauses are trusted over the header, except that a stray final 0 is not taken for an empty clause.
    """
    if header is None and not clauses:
        raise DataError(f"{name} holds no formula: it has neither a 'p cnf' line nor a clause.")
    if header is None:
        log.warning("%s has no 'p cnf' line.", name)
        header = largest, len(clauses)
    variables, promised = header
    if len(clauses) == promised + 1 and not clauses[-1]:
        log.warning("%s: a lone 0 after the last clause is not taken for an empty clause.", name)
        clauses.pop()
    if len(clauses) != promised:
        log.warning(
            "%s: the header says %s, but the file has %s.",
            name,
            counted(promised, "clause"),
            f"{len(clauses):,}",
        )
    if largest > variables:
        log.warning(
            "%s: the header says %s, but variable %d is used.", name, counted(variables, "variable"), largest
        )
    return Cnf(clauses, max(variables, largest))


def write_dimacs(file: TextIO, clauses: Clauses, variables: int = 0, comments: Iterable[str] = ()) -> None:
    """Write a formula in DIMACS CNF format.

    Parameters
    ----------
    file : text file
        A file that is open for writing text.
    clauses : sequence of sequence of int
        The clauses, each as its literals.
    variables : int, default 0
        The number of variables for the header. The largest variable used is written if that is greater.
    comments : iterable of str, optional
        Texts to write as comment lines before the header.

    Returns
    -------
    None

    Raises
    ------
    EditcheckError
        If an argument is wrong. Nothing has been written then.

    Examples
    --------
    >>> from editcheck import sat
    >>> import sys
    >>> sat.write_dimacs(sys.stdout, [[1, -3], [2, 3]], comments=["an example"])
    c an example
    p cnf 3 2
    1 -3 0
    2 3 0
    """
    clauses = as_clauses(clauses)
    require_whole("variables", variables)
    if isinstance(comments, str) or not isinstance(comments, Iterable):
        raise EditcheckError("comments must be a list of texts, such as ['first line', 'second line'].")
    comments = list(comments)
    for comment in comments:
        require_type("each comment", comment, str, "a text")
    try:
        file.writelines([""])
    except (AttributeError, TypeError, ValueError):
        raise EditcheckError("file must be a text file that is open for writing: open(path, 'w').") from None
    largest = max((abs(literal) for clause in clauses for literal in clause), default=0)
    file.writelines(f"c {line}\n" for comment in comments for line in comment.splitlines())
    file.write(f"p cnf {max(variables, largest)} {len(clauses)}\n")
    file.writelines(" ".join(map(str, (*clause, 0))) + "\n" for clause in clauses)
