"""What `suggest` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from editcheck.base.words import counted
from editcheck.rules.model import RuleSet


class SuggestedRule(NamedTuple):
    """A suggested `rule`, `edit` or `warn`, with the sampled records that support it and that break it."""

    name: str
    kind: str
    section: str
    condition: str
    support: int
    broken: int


class Contradiction(NamedTuple):
    """One of the given rules, or `field:name` for a declaration, that many of the records tested break."""

    rule: str
    broken: int
    tested: int

    def __str__(self) -> str:
        return f"{self.rule} fails in {self.broken:,} of {self.tested:,}"


@dataclass(frozen=True, eq=False, repr=False)
class Suggestion:
    """The fields and rules that the data suggest, as `suggest` returns them.

    Attributes
    ----------
    text : str
        The rule file, with the evidence for each rule in a comment.
    rules : RuleSet
        The same, ready for `check` or `impute`. It includes the rules that were given.
    suggested : tuple of SuggestedRule
        The new statements, each with its `name`, `kind` ("rule", "edit" or "warn"), `section` and
        `condition`, and the numbers of sampled records that `support` it and in which it is `broken`.
    contradicted : tuple of Contradiction
        The given rules that fail too often for errors to be the cause. Each has the `rule`'s name, and the
        numbers of records in which it is `broken` and was `tested`. A declaration is named `field:age`.
    fields : tuple of str
        The fields that the text declares.
    left_out : mapping of str to str
        The columns that are no fields, each with the reason.
    rows : int
        The rows of the data.
    sampled : int
        The records that were examined. With a household id, a record is a whole household.
    failed : int
        Those of them that fail `rules`.
    proved : bool
        Whether the rules were proved consistent and free of redundancy within the time limit.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> people = pd.DataFrame({"works": ["yes", "no"] * 50, "shift": ["day", "", "night", ""] * 25})
    >>> editcheck.suggest(people).suggested[0].condition
    'works = yes <=> shift is not blank'
    """

    text: str
    rules: RuleSet
    suggested: tuple[SuggestedRule, ...]
    contradicted: tuple[Contradiction, ...]
    fields: tuple[str, ...]
    left_out: Mapping[str, str]
    rows: int
    sampled: int
    failed: int
    proved: bool

    def to_dict(self) -> dict[str, Any]:
        """The result as `editcheck suggest --json` prints it."""
        return {
            "rows": self.rows,
            "sampled": self.sampled,
            "failed": self.failed,
            "fields": list(self.fields),
            "left_out": dict(self.left_out),
            "suggested": [rule._asdict() for rule in self.suggested],
            "contradicted": [contradiction._asdict() for contradiction in self.contradicted],
            "proved": self.proved,
        }

    def __repr__(self) -> str:
        warnings = sum(rule.kind == "warn" for rule in self.suggested)
        rules = counted(len(self.suggested) - warnings, "rule")
        return (
            f"Suggestion of {counted(len(self.fields), 'field')}, {rules} and {counted(warnings, 'warning')}"
        )
