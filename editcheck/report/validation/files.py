"""The result of validating rules as a file: a page to read, a workbook to filter, or JSON."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from editcheck.report import page
from editcheck.report.validation.text import (
    REDUNDANT,
    Group,
    Quote,
    Wording,
    bounds_text,
    example_lines,
    headline,
    removal,
    value_text,
    verdict,
)
from editcheck.rules.printer import domain_text
from editcheck.validation.results import Impossible, Names, Validation

RULE_COLUMNS = ("rule", "where", "text")
"""The columns with which the workbook quotes a rule."""
CAUSE_COLUMNS = ("because", "their text", "proved for")
"""The columns with which it gives the cause of a finding."""

Row = Sequence[object]


def write(target: Path, result: Validation, ending: str) -> None:
    """Write the findings in the format that `ending` names: ".xlsx", ".json", or else HTML."""
    if ending == ".xlsx":
        import pandas as pd

        from editcheck.tables import write_sheets

        sheets = {}
        for name, headings, rows in _Workbook(result).sheets():
            frame = pd.DataFrame(list(rows), columns=list(headings))
            if not frame.empty:
                sheets[name] = frame
        write_sheets(target, sheets)
    else:
        text = json.dumps(result.to_dict(), indent=1) + "\n" if ending == ".json" else as_html(result)
        target.write_text(text, encoding="utf-8", newline="\n")


def as_html(result: Validation) -> str:
    """The findings as a page, with no list of findings cut short."""
    figures = [
        ("conflicts", len(result.conflicts)),
        ("impossible values", len(result.impossible)),
        ("dead rules", len(result.dead)),
        ("redundant rules", len(result.redundant)),
        ("undecided", len(result.undecided)),
    ]
    parts = [
        page.tag("p", page.tag("b", verdict(result))),
        page.tiles(figures[:1] if result.conflict else figures[1:]),
    ]
    for title, groups in Wording(result.rules).sections(result):
        if groups:
            note = []
            if title == REDUNDANT and result.removable:
                note.append(page.tag("p", removal(result, len(result.removable))))
            parts.append(page.section(title, *note, *_tables(groups)))
    fields = result.rules.fields
    forced = {finding.field: value_text(finding.value) for finding in result.forced}
    rows = [
        (name, domain_text(fields[name]), forced.get(name) or bounds_text(fields[name], bounds))
        for name, bounds in result.bounds.items()
    ]
    if rows:
        parts.append(page.section("Ranges", *_paged(("Field", "Declared", "In passing records"), rows)))
    return page.page("Rule validation", headline(result), *parts)


def _tables(groups: list[Group]) -> Iterator[page.Html]:
    if any(group.lead for group in groups):
        return _paged(("Finding", "Cause"), [(_finding(group), _cause(group)) for group in groups])
    return _paged(("Finding",), [(_finding(group),) for group in groups])


def _paged(headings: Sequence[str], rows: Sequence[Sequence[page.Cell]]) -> Iterator[page.Html]:
    """Spread the rows over as many tables as needed, since one table shows at most `page.MAX_ROWS`."""
    for start in range(0, len(rows), page.MAX_ROWS):
        yield page.table(headings, rows[start : start + page.MAX_ROWS])


def _finding(group: Group) -> page.Html:
    return page.tag("div", *map(_line, group.lines))


def _cause(group: Group) -> page.Html:
    return page.tag("div", page.tag("p", group.lead, style="soft"), *map(_line, group.quotes))


def _line(line: str | Quote) -> page.Html:
    if not isinstance(line, Quote):
        return page.tag("p", line)
    aside = page.tag("span", f" {line.place} {line.remark}", style="soft")
    return page.tag("p", page.tag("code", line.text), aside)


class _Workbook:
    """The sheets of the findings workbook. Each finding has its own row, and no list is shortened."""

    def __init__(self, result: Validation) -> None:
        self.result = result
        self.wording = Wording(result.rules)

    def sheets(self) -> list[tuple[str, Sequence[str], Iterable[Row]]]:
        """The name, the headings and the rows of each sheet. Some may have no rows."""
        result = self.result
        impossible = ("field", "values", "example", *CAUSE_COLUMNS)
        return [
            ("Summary", ("item", "value"), self._summary()),
            ("Conflicts", ("conflict", *RULE_COLUMNS), self._conflicts()),
            ("Remove", RULE_COLUMNS, map(self._rule, result.remove)),
            ("Sizes", ("size", "because", "their text"), self._sizes()),
            ("Impossible", impossible, map(self._impossible, result.impossible)),
            ("Combinations", ("values", *CAUSE_COLUMNS), self._combinations()),
            ("Dead", (*RULE_COLUMNS, *CAUSE_COLUMNS), self._dead()),
            ("Redundant", (*RULE_COLUMNS, "removable", *CAUSE_COLUMNS), self._redundant()),
            ("Forced", ("field", "value", *CAUSE_COLUMNS), self._forced()),
            ("Unread", ("field",), [(name,) for name in result.unread]),
            ("Bounds", ("field", "min", "min_attained", "max", "max_attained"), self._bounds()),
            ("Given", ("condition", "possible", "example", *CAUSE_COLUMNS), self._given()),
            ("Proposed", (*RULE_COLUMNS, "verdict", *impossible), self._proposed()),
        ]

    def _summary(self) -> Iterator[Row]:
        yield "rules", headline(self.result)
        yield "verdict", verdict(self.result)
        for name, why in self.result.not_covered.items():
            yield "not covered in full", f"{name}: {why}"
        for question in self.result.undecided:
            yield "undecided", question
        for question in self.result.needs_larger or ():
            yield "needs larger households", question

    def _conflicts(self) -> Iterator[Row]:
        for number, conflict in enumerate(self.result.conflicts, 1):
            for name in conflict:
                yield number, *self._rule(name)

    def _sizes(self) -> Iterator[Row]:
        for finding in self.result.sizes or ():
            names, text, _ = self._cause(finding.because)
            yield finding.size, names, text

    def _combinations(self) -> Iterator[Row]:
        for finding in self.result.combinations or ():
            together = "; ".join(f"{name}: {values}" for name, values in finding.values.items())
            yield together, *self._cause(finding.because, finding.every_size)

    def _dead(self) -> Iterator[Row]:
        for finding in self.result.dead:
            yield *self._rule(finding.rule), *self._cause(finding.because, finding.every_size)

    def _redundant(self) -> Iterator[Row]:
        removable = set(self.result.removable)
        for finding in self.result.redundant:
            answer = "yes" if finding.rule in removable else "no"
            yield *self._rule(finding.rule), answer, *self._cause(finding.implied_by, finding.every_size)

    def _forced(self) -> Iterator[Row]:
        for finding in self.result.forced:
            yield finding.field, value_text(finding.value), *self._cause(finding.because, finding.every_size)

    def _bounds(self) -> Iterator[Row]:
        for name, bounds in self.result.to_dict()["bounds"].items():
            yield name, bounds["min"], bounds["min_attained"], bounds["max"], bounds["max_attained"]

    def _rule(self, name: str) -> tuple[str, str, str]:
        rule = self.wording.by_name[name]
        return name, self.wording.place(rule.source), self.wording.text_of(rule)

    def _cause(self, names: Names, every_size: bool = True) -> tuple[str, str, str]:
        text = "\n".join(f"{quote.place}  {quote.text}" for quote in self.wording.quotes(names))
        scope = f"any {self.wording.unit}" if every_size else f"households of 1 to {self.result.max_size}"
        return ", ".join(names), text or "the declared domains alone", scope

    def _impossible(self, finding: Impossible) -> Row:
        cause = self._cause(finding.because + finding.also, finding.every_size)
        return finding.field, finding.values, value_text(finding.example), *cause

    def _given(self) -> list[Row]:
        given = self.result.given
        if not given:
            return []
        answer = {True: "yes", False: "no", None: "undecided"}[given.possible]
        example = "\n".join(example_lines(given.example)) if given.example else ""
        cause = self._cause(given.because, given.every_size) if given.possible is False else ("", "", "")
        return [(given.condition, answer, example, *cause)]

    def _proposed(self) -> Iterator[Row]:
        for proposal in self.result.added or ():
            start = (*self._rule(proposal.rule), proposal.verdict)
            yield from ((*start, *self._impossible(finding)) for finding in proposal.impossible)
            if proposal.verdict in ("implied", "conflict"):
                yield (*start, "", "", "", *self._cause(proposal.because, proposal.every_size))
            elif not proposal.impossible:
                yield (*start, "", "", "", "", "", "")
        if self.result.added_conflict:
            yield ("all together", "", "", "conflict", "", "", "", *self._cause(self.result.added_conflict))
