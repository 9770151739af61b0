"""Polls how the columns spell their values, and tells the rules. `fields.spellings` explains why."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from editcheck.fields.cells import distinct_texts
from editcheck.fields.spellings import Poll as Poll
from editcheck.rules.model import Field, RuleSet


def poll_chunk(frame: pd.DataFrame, fields: Mapping[str, Field]) -> dict[str, Poll]:
    """Poll the columns of those fields whose spelling varies."""
    polls = {}
    for name, field in fields.items():
        if field.type.spelling_varies and isinstance(frame.get(name), pd.Series):
            positions, texts = distinct_texts(frame[name])
            polls[name] = field.type.poll(texts, positions)
    return polls


def with_spellings_of(rules: RuleSet, files: Sequence[Mapping[str, Poll]]) -> RuleSet:
    """The rules, knowing how the polled columns are spelt. The first of the files is the data."""
    found = dict(rules.fields)
    for name in files[0]:
        field = rules.fields[name]
        settled = field.type.settled([polls.get(name, Poll()) for polls in files])
        found[name] = replace(field, format=settled.format, spelling=settled.spelling)
    for name, field in rules.fields.items():
        if now := found.get(field.previous_of):
            found[name] = replace(field, format=now.format, spelling=now.spelling)
    return replace(rules, fields=found)
