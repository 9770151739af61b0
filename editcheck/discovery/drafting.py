"""Writes the draft: a declaration for each column that can be a field, with remarks on what was seen."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.answer_codes import SURVEY_SOLUTIONS
from editcheck.base.words import LOWER_BLANKS, counted
from editcheck.discovery.declarations import Column, Drafted, draft_column, one_line
from editcheck.discovery.labels import set_aside
from editcheck.discovery.nonresponse import RowSample
from editcheck.discovery.profile import Profile, is_id_name
from editcheck.rules.model import Field
from editcheck.rules.printer import field_text, name_text
from editcheck.tables.options import Variable

KEY_COLUMNS = 8
"""How many columns are tried as the key of the rows. Each takes eight bytes a row."""
REPEATED_SHARE = 0.1
"""If a smaller share of the rows repeat an id, that is more likely an error than a household or a panel."""
_WITHIN = re.compile(
    r"(?i)^(?!.*(birth|born))(.*[\W_])?(line|person|pers?|member|wave|round|visit|period|year|quarter|month|week|"
    r"date)[\W_]?(no|nr|num|number)?$"
)
"""The names of columns that tell apart the rows of one household or one unit of a panel."""
_HASH_MULTIPLIER = np.uint64(1_000_003)
"""A prime that mixes the hashes of several cells into one."""
# The comment with which a draft begins.
_OPENING = """\
# A draft of the fields in {source}. It describes the data as they are, errors included:
# narrow each domain to what is legal, keep 'optional' only where blank is an answer, and add rules:
#
#   rule balance: profit = income - costs
#   edit child_married: marital != single and age < 14
"""
# Follows the fields if any of them is an amount.
_CORRECTIONS = """
# Undo systematic errors in amounts before the other errors are located: wrong units, swapped fields,
# wrong signs, and balances missed by rounding. Delete the next line if you do not want that.
correct all"""


class Draft(NamedTuple):
    """A drafted rule file, and what became of each column."""

    text: str
    fields: list[str]
    left_out: dict[str, str]  # each column with the reason
    fixed: Sequence[str] = ()  # the fields that belong to the sample's design
    unsettled: Sequence[str] = ()  # those with a code that is kept, though it may mean no answer
    nonresponse: Sequence[str] = ()  # those whose blanks are to be imputed
    optional: Sequence[str] = ()  # those whose blanks are kept
    strays: Sequence[str] = ()  # those in which a value without a label is taken for an error
    columns: Sequence[tuple[Column, Drafted]] = ()  # those of the fields, for declaring them anew
    other_lines: Sequence[str] = ()  # the text without its opening and its declarations


def draft_fields(
    frames: Iterable[pd.DataFrame],
    source: str,
    *,
    find_codes: bool = True,
    variables: Mapping[str, Variable] | None = None,
) -> Draft:
    """Declarations for the columns of the data, which come in one frame or several.

    `variables` has what the file's dictionary says about them. Without `find_codes`, no number is taken for
    a missing code, no blank for nonresponse, and no column for a weight or a stratum.
    """
    variables = defaultdict(Variable, variables or {})
    profiles: dict[str, Profile] = {}
    keys = _Keys()
    sample = RowSample()
    for frame in frames:
        keys.add(frame)
        sample.add(frame)
        for heading, cells in frame.items():
            name = str(heading)
            profiles.setdefault(name, Profile(set_aside(variables[name]))).add(cells)
    columns = [Column.of(name, seen, variables[name], profiles.keys()) for name, seen in profiles.items()]
    if not find_codes:
        columns = [replace(column, role=None) for column in columns]
    drafts = [(column, draft_column(column, find_codes)) for column in columns]
    _keep_skip_codes(
        [(column, drafted) for column, drafted in drafts if isinstance(drafted, Drafted)], sample
    )
    doubtful = [column.name for column in columns if find_codes and column.may_lack_answers]
    nonresponse = [] if _is_from_survey_solutions(columns) else sample.unexplained(doubtful)
    lines = [_OPENING.format(source=one_line(source))]
    declared: dict[str, Field] = {}
    left_out: dict[str, str] = {}
    kept = []
    undecided = []
    for column, drafted in drafts:
        if isinstance(drafted, str):
            left_out[column.name] = drafted
        elif len(drafted.choices) > 1:
            left_out[column.name] = "dates"
            choices = ["# The dates do not show which part is the day. Remove the # before the right line:"]
            choices += [f"# {field_text(column.completed(choice, False))}" for choice in drafted.choices]
            lines += choices
            undecided += choices
        else:
            declared[column.name] = column.completed(drafted.choices[0], column.name in nonresponse)
            lines += column.lines(declared[column.name], drafted)
            kept.append((column, drafted))
    closing = []
    if declared:
        closing += keys.lines([name for name, reason in left_out.items() if reason == "an id"])
    if any(field.is_amount and not field.fixed for field in declared.values()):
        closing.append(_CORRECTIONS)
    if left_out:
        closing.append("\n# Left out, and so carried through untouched:")
        closing += [f"#   {name_text(name)}: {reason}" for name, reason in left_out.items()]
    return Draft(
        "\n".join(lines + closing) + "\n",
        list(declared),
        left_out,
        fixed=[name for name, field in declared.items() if field.fixed],
        unsettled=[column.name for column in columns if column.name in declared and column.codes.unsettled],
        nonresponse=[name for name in nonresponse if name in declared and not declared[name].optional],
        optional=[name for name, field in declared.items() if field.optional and not field.fixed],
        strays=[column.name for column in columns if column.name in declared and column.codes.strays],
        columns=kept,
        other_lines=undecided + closing,
    )


def _is_from_survey_solutions(columns: Sequence[Column]) -> bool:
    """Whether that program exported the data. It leaves a cell blank only if the question was skipped."""
    return any(
        column.name in ("interview__key", "interview__id") or column.seen.aside.keys() & SURVEY_SOLUTIONS
        for column in columns
    )


def _keep_skip_codes(drafts: Sequence[tuple[Column, Drafted]], sample: RowSample) -> None:
    """Keep each code for no answer that marks a skip, such as "Missing" for the living's day of death."""
    codes = {}
    as_read = {}
    filters = {}
    for column, drafted in drafts:
        filters[column.name] = column.missing_codes(drafted.choices[0])
        if code := column.possible_skip_code(drafted.choices[0]):
            codes[column.name] = code
            as_read[column.name] = "" if code in column.variable.missing else code
    skipped = sample.skip_codes(as_read, filters)
    for column, drafted in drafts:
        if column.name in skipped:
            column.codes.keep_in_doubt(codes[column.name])
            drafted.remarks.append(f"{codes[column.name]} follows another column, as a skip would")


class _Keys:
    """Finds the column, or the pair of columns, that tells the rows apart.

    It keeps a hash of each cell in the first column, and in those named like an id, a line or a period.
    """

    def __init__(self) -> None:
        self._hashes: dict[str, list[np.ndarray]] = defaultdict(list)
        self._with_blanks: set[str] = set()

    def add(self, frame: pd.DataFrame) -> None:
        names = [str(name) for name in frame.columns]
        tried = [at for at, name in enumerate(names) if at == 0 or is_id_name(name) or _WITHIN.match(name)]
        for at in tried[:KEY_COLUMNS]:
            texts = frame.iloc[:, at].astype("string").fillna("").str.strip().str.lower()
            if texts.isin(LOWER_BLANKS).any():
                self._with_blanks.add(names[at])
            self._hashes[names[at]].append(pd.util.hash_array(texts.str.lstrip("0").to_numpy(object)))

    def lines(self, left_out: Collection[str]) -> list[str]:
        """An `assert` that the data pass, or else a remark. `left_out` are the columns that look like ids."""
        ids = [name for name in self._hashes if name in left_out or is_id_name(name)]
        complete = [name for name in ids if name not in self._with_blanks]
        for name in complete:
            if not self._repeats(name):
                return ["", _assertion(name)]
        partners = [name for name in self._hashes if name in ids or _WITHIN.match(name)]
        for name in complete:
            if self._repeats(name) >= REPEATED_SHARE * sum(map(len, self._hashes[name])):
                for other in partners:
                    if other not in self._with_blanks and not self._repeats(name, other):
                        return ["", _assertion(name, other)]
        if not ids:
            return []
        fault = f"repeats in {counted(self._repeats(ids[0]), 'row')}" if ids[0] in complete else "has blanks"
        remark = f"{name_text(ids[0])} {fault}. If each row needs an id of its own, remove the # below."
        return ["", f"# {remark}", f"# {_assertion(ids[0])}"]

    def _repeats(self, *names: str) -> int:
        joined = np.uint64(0)
        for name in names:
            joined = joined * _HASH_MULTIPLIER + np.concatenate(self._hashes[name])
        return int(pd.Series(joined).duplicated().sum())


def _assertion(*names: str) -> str:
    return f"assert one_each: unique({', '.join(map(name_text, names))})"
