"""Keeps the codes that an SPSS, Stata or SAS file declares from passing for amounts."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import ceil, floor

from editcheck.base.answer_codes import Meaning, looks_like_code, meanings_of
from editcheck.fields.codes import exact_number
from editcheck.rules.linear_comparisons import comparisons_by_field
from editcheck.rules.model import Field, RuleSet
from editcheck.tables import Variable
from editcheck.tables.header import listed

LONGEST_RANGE = 100
"""The whole numbers of a longer user-missing range are not listed. Writing refuses a value among them."""

log = logging.getLogger("editcheck")


def with_file_codes(rules: RuleSet, variables: Mapping[str, Variable]) -> RuleSet:
    """The rules, in which no amount can be given a value that the file uses as a code.

    Only codes that no cell is read as become `missing` codes, so each record keeps its verdict. The data must
    still be read for the fields as they were declared. A labelled code that cells do hold gets a warning.
    """
    fields = dict(rules.fields)
    for name, variable in variables.items():
        field = fields.get(name)
        if field is None or not field.is_amount:
            continue
        named = set(map(exact_number, (*field.missing, *field.also)))
        labelled = {
            code: meaning for code, meaning in _special_codes(variable) if exact_number(code) not in named
        }
        held = variable.used - variable.missing.keys()
        for code in filter(held.__contains__, labelled):
            _warn(field, code, variable.value_labels[code], labelled[code])
        codes = dict.fromkeys([*variable.missing, *_in_ranges(variable), *labelled])
        reserved = [code for code in codes if code not in held and exact_number(code) not in named]
        if reserved := [code for code in reserved if _is_within_bounds(field, code)]:
            fields[name] = replace(field, missing=(*field.missing, *reserved))
    if fields == rules.fields:
        return rules
    for name in comparisons_by_field(rules):
        if added := fields[name].missing[len(rules.fields[name].missing) :]:
            _warn_of_balance(name, added)
    return replace(rules, fields=fields)


def _special_codes(variable: Variable) -> Iterator[tuple[str, Meaning]]:
    """The labelled numbers that are no amounts. 0 "None" and the ends of a scale are amounts."""
    for code, meaning in meanings_of(variable.value_labels).items():
        if meaning in (Meaning.NO_ANSWER, Meaning.NOT_APPLICABLE):
            yield code, meaning
        elif looks_like_code(code) and not variable.value_labels[code].startswith(code):
            is_on_scale = code.startswith("-") and code[1:] in variable.value_labels
            if not is_on_scale:
                yield code, meaning


def _in_ranges(variable: Variable) -> Iterator[str]:
    for low, high in variable.missing_ranges:
        if high - low < LONGEST_RANGE:
            yield from map(str, range(ceil(low), floor(high) + 1))


def _is_within_bounds(field: Field, code: str) -> bool:
    number: Fraction | None = exact_number(code)
    if number is None:
        return False
    return (field.low is None or number >= field.low) and (field.high is None or number <= field.high)


def _warn_of_balance(name: str, codes: Sequence[str]) -> None:
    log.warning(
        f"In '{name}', the file has a code among the legal amounts: {listed(codes)}. It is never written, so "
        "where a rule implies that amount, another cell changes. Give the field bounds that leave it out, "
        "or declare it as missing."
    )


def _warn(field: Field, code: str, label: str, meaning: Meaning) -> None:
    """Say what the rules make of a labelled code, unless it is no answer and fails anyway."""
    passes = _is_within_bounds(field, code)
    if meaning is Meaning.NO_ANSWER and not passes:
        return
    cure = (
        f"missing {{{code}}} to have it imputed"
        if meaning is Meaning.NO_ANSWER
        else f"also {{{code}}} to keep it"
    )
    log.warning(
        f"In '{field.name}', {code} is labelled \"{label}\", but the rules take it for "
        f"{'an amount' if passes else 'an error'}. Add {cure}."
    )
