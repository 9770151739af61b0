"""Finding the header among a file's first rows, and the wanted columns in the header."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median_low

from editcheck.base.errors import DataError
from editcheck.base.words import similar_names
from editcheck.tables.options import Wanted

HEAD_ROWS = 100
"""How many non-empty rows at the top of a file are searched for the header."""
LISTED = 8
"""The most names that one message lists."""

_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\xad]")
"""Characters without width, which are pasted into a heading unseen."""
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+\s*")
"""A cell that holds a number, and so is hardly a heading."""
_YEAR = re.compile(r"(19|20)\d\d")
"""A number that may well be one."""


def folded(name: str) -> str:
    """Normalise a name for comparison, so that letter case, Unicode form and extra spaces do not count."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", _INVISIBLE.sub("", name))
    return " ".join(name.casefold().split())


def names_found(row: Sequence[str], wanted: Sequence[Wanted] | None) -> int:
    """How many of the wanted column names occur in the row."""
    return len({folded(column.name) for column in wanted or ()} & set(map(folded, set(row))))


def has_words(row: Sequence[str]) -> bool:
    """Whether some cell is neither empty nor a number."""
    return any(cell.strip() and not _NUMBER.fullmatch(cell) for cell in row)


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[Wanted] | None) -> int:
    """The index of the header row: the row with the most wanted names.

    If no row has any, it is the first row that is about as wide and as full as the data rows. This skips
    a title above the table.
    """
    names = {folded(column.name) for column in wanted or ()}
    found = []
    for row in rows:
        found.append(len(names.intersection(map(folded, set(row)))))
        if found[-1] == len(names):
            break
    if max(found):
        return found.index(max(found))
    filled = [[place for place, cell in enumerate(row, 1) if cell.strip()] or [0] for row in rows]
    usual = median_low(places[-1] for places in filled[len(filled) // 2 :])
    full = (at for at, places in enumerate(filled) if places[-1] >= usual and 2 * len(places) > usual)
    at = next(full, 0)
    below = rows[min(at + 1, len(rows) - 1)]
    amounts = [place for place, cell in enumerate(below) if _NUMBER.fullmatch(cell)]
    if is_like_record(rows[at], amounts):  # then the header above it has gaps
        above = (earlier for earlier in reversed(range(at)) if not is_like_record(rows[earlier], amounts))
        return next((earlier for earlier in above if len(filled[earlier]) > 1), at)
    return at


def is_like_record(row: Sequence[str], amounts: Sequence[int]) -> bool:
    """Whether a row has numbers, and no word in the columns of `amounts`.

    Years and a count such as 1, 2, 3 may be headings.
    """
    if has_words([row[place] for place in amounts if place < len(row)]):
        return False
    numbers = [cell.strip() for cell in row if _NUMBER.fullmatch(cell) and re.search("[0-9]", cell)]
    numbers = [number for number in numbers if not _YEAR.fullmatch(number)]
    is_count = len(numbers) > 1 and numbers == [str(count) for count in range(1, len(numbers) + 1)]
    return bool(numbers) and not is_count


def joined_header(
    rows: Sequence[Sequence[str]], at: int, wanted: Sequence[Wanted] | None
) -> tuple[int, list[str]]:
    """The last row and the names of the header at row `at`, which may extend to the row above or below.

    In a header of two rows, the upper one has a heading for each group of columns, and the lower one names
    the columns in the group. Two rows are joined only if that finds more of the wanted names.
    """
    names = list(rows[at])
    # Without names to go by, two half-filled rows are both taken for titles at first.
    for top in (at, at - 1) if wanted is not None else (at, at - 1, at - 2):
        if top < 0 or top + 1 >= len(rows) or not _interlock(rows[top], rows[top + 1]):
            continue
        joined = _joined(rows[top], rows[top + 1], wanted)
        if wanted is not None:
            found = names_found(joined, wanted)
            before = names_found(names, wanted)
            better = found > before or (found == before and top < at and _is_grouped(rows[top], rows[at]))
        else:
            better = _is_grouped(rows[top], rows[top + 1]) and any(
                _NUMBER.fullmatch(cell) for row in rows[top + 2 : top + 5] for cell in row
            )
        if better:
            return top + 1, joined
    return at, names


def _interlock(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether the lower row fills a gap in the upper one."""
    return any(
        below.strip() and not above.strip() for above, below in zip_longest(upper, lower, fillvalue="")
    )


def _is_grouped(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether the rows look like one header: each has names that the other lacks, and no amounts."""
    numbers = [cell for cell in lower if _NUMBER.fullmatch(cell) and not _YEAR.fullmatch(cell)]
    return _interlock(lower, upper) and sum(bool(cell.strip()) for cell in upper) > 1 and not numbers


def _joined(upper: Sequence[str], lower: Sequence[str], wanted: Sequence[Wanted] | None) -> list[str]:
    pairs = [(above.strip(), below.strip()) for above, below in zip_longest(upper, lower, fillvalue="")]
    counts = Counter(below for _, below in pairs)
    known = {folded(column.name) for column in wanted or ()}
    names = []
    group = ""
    for at, (above, below) in enumerate(pairs):
        group = above or group
        if not below or not group:
            names.append(above or below)
            continue
        in_group = not above or (at + 1 < len(pairs) and not pairs[at + 1][0] and bool(pairs[at + 1][1]))
        is_unique = counts[below] == 1
        choices = [f"{group} {below}", f"{group}_{below}"]
        if is_unique:
            choices.insert(0, below)
        choices = [*choices, above] if in_group else [above, *choices]
        if in_group and is_unique and _NUMBER.fullmatch(below):  # a year alone says too little
            choices.insert(0, choices[1])
        names.append(next((name for name in choices if name and folded(name) in known), choices[0]))
    return names


def find_columns(header: Sequence[str], wanted: Sequence[Wanted], where: str) -> dict[str, int]:
    """The position of each wanted column in the header.

    An exact match of the name wins. Otherwise the names are compared as `folded` gives them.
    """
    exact = defaultdict(list)
    near = defaultdict(list)
    for position, name in enumerate(header):
        exact[name.strip()].append(position)
        near[folded(name)].append(position)
    taken = {position: column.name for column in wanted for position in exact.get(column.name.strip(), ())}
    positions = {}
    missing = []
    for column in wanted:
        found = exact.get(column.name.strip()) or [
            position for position in near.get(folded(column.name), ()) if position not in taken
        ]
        if len(found) > 1:
            places = " and ".join(f"{position + 1} ('{header[position]}')" for position in found[:LISTED])
            raise DataError(f"{where} has '{column.name}' more than once: in columns {places}. Rename one.")
        if found:
            positions[column.name] = found[0]
            taken[found[0]] = column.name
        elif column.required:
            missing.append(column.name)
    if missing:
        spare = [name.strip() for at, name in enumerate(header) if at not in taken and name.strip()]
        raise DataError(_missing(missing, spare, where, none_found=not positions))
    return positions


def _missing(missing: list[str], spare: list[str], where: str, none_found: bool) -> str:
    """The message for missing columns. `spare` are the unmatched names in the header."""
    spellings = {folded(name): name for name in spare}
    described = []
    for name in missing[:LISTED]:
        nearest = [spellings[key] for key in similar_names(folded(name), spellings, most=2)]
        described.append(f"'{name}'" + (f" (nearest: {listed(nearest)})" if nearest else ""))
    more = f" and {len(missing) - LISTED} more" if len(missing) > LISTED else ""
    message = f"{where} has no column {', '.join(described)}{more}."
    if spare:
        message += f" Its {'' if none_found else 'other '}columns are {listed(spare)}."
    if none_found:
        return (
            f"{message} If that is not the header, give --header-row, --delimiter, --encoding or --sheet; "
            "or --layout, if the columns have fixed widths."
        )
    return message + " Make the names agree."


def listed(names: Sequence[str]) -> str:
    """Quote and join the first few names, for a message."""
    shown = ", ".join(f"'{name[:60]}'" for name in names[:LISTED])
    return shown + (f" and {len(names) - LISTED} more" if len(names) > LISTED else "")
