"""The result of validating rules as a file: a page to read, a workbook to filter, or JSON."""

import json
from collections.abc import Iterator, Sequence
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

Sheet = tuple[str, Sequence[str], list[Sequence[object]]]


def write(target: Path, result: Validation, ending: str) -> None:
    """Write the findings in the format that `ending` names: ".xlsx", ".json", or else HTML."""
    if ending == ".xlsx":
        import pandas as pd

        from editcheck.tables import write_sheets

        sheets = _Workbook(result).sheets()
        write_sheets(
            target, {name: pd.DataFrame(rows, columns=list(head)) for name, head, rows in sheets if rows}
        )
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
        (name, domain_text(fields[name]), forced.get(name) or bounds_text(bounds))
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

    def sheets(self) -> Iterator[Sheet]:
        result = self.result
        cause = self._cause
        rule = self._rule
        because = ("because", "their text", "proved for")
        quoted = ("rule", "where", "text")
        summary: list[Sequence[object]] = [("rules", headline(result)), ("verdict", verdict(result))]
        summary += [("not covered in full", f"{name}: {why}") for name, why in result.not_covered.items()]
        summary += [("undecided", question) for question in result.undecided]
        summary += [("needs larger households", question) for question in result.needs_larger or ()]
        yield "Summary", ("item", "value"), summary
        numbered = [(i, name) for i, conflict in enumerate(result.conflicts, 1) for name in conflict]
        yield "Conflicts", ("conflict", *quoted), [(i, *rule(name)) for i, name in numbered]
        yield "Remove", quoted, [rule(name) for name in result.remove]
        yield (
            "Sizes",
            ("size", *because[:2]),
            [(finding.size, *cause(finding.because)[:2]) for finding in result.sizes or ()],
        )
        yield (
            "Impossible",
            ("field", "values", "example", *because),
            list(map(self._impossible, result.impossible)),
        )
        together = [
            ("; ".join(f"{n}: {v}" for n, v in finding.values.items()), finding)
            for finding in result.combinations or ()
        ]
        yield (
            "Combinations",
            ("values", *because),
            [(text, *cause(finding.because, finding.every_size)) for text, finding in together],
        )
        yield (
            "Dead",
            (*quoted, *because),
            [(*rule(finding.rule), *cause(finding.because, finding.every_size)) for finding in result.dead],
        )
        removable = set(result.removable)
        yield (
            "Redundant",
            (*quoted, "removable", *because),
            [
                (
                    *rule(finding.rule),
                    "yes" if finding.rule in removable else "no",
                    *cause(finding.implied_by, finding.every_size),
                )
                for finding in result.redundant
            ],
        )
        yield (
            "Forced",
            ("field", "value", *because),
            [
                (finding.field, value_text(finding.value), *cause(finding.because, finding.every_size))
                for finding in result.forced
            ],
        )
        yield "Unread", ("field",), [(name,) for name in result.unread]
        ends = ("min", "min_attained", "max", "max_attained")
        yield (
            "Bounds",
            ("field", *ends),
            [(name, *(bounds[end] for end in ends)) for name, bounds in result.to_dict()["bounds"].items()],
        )
        yield "Given", ("condition", "possible", "example", *because), self._given()
        yield "Proposed", (*quoted, "verdict", "field", "values", "example", *because), list(self._proposed())

    def _rule(self, name: str) -> tuple[str, str, str]:
        rule = self.wording.by_name[name]
        return name, self.wording.place(rule.source), self.wording.text_of(rule)

    def _cause(self, names: Names, every_size: bool = True) -> tuple[str, str, str]:
        text = "\n".join(f"{quote.place}  {quote.text}" for quote in self.wording.quotes(names))
        scope = f"any {self.wording.unit}" if every_size else f"households of 1 to {self.result.max_size}"
        return ", ".join(names), text or "the declared domains alone", scope

    def _impossible(self, finding: Impossible) -> Sequence[object]:
        cause = self._cause(finding.because + finding.also, finding.every_size)
        return finding.field, finding.values, value_text(finding.example), *cause

    def _given(self) -> list[Sequence[object]]:
        if not (given := self.result.given):
            return []
        answer = {True: "yes", False: "no", None: "undecided"}[given.possible]
        example = "\n".join(example_lines(given.example)) if given.example else ""
        cause = self._cause(given.because, given.every_size) if given.possible is False else ("", "", "")
        return [(given.condition, answer, example, *cause)]

    def _proposed(self) -> Iterator[Sequence[object]]:
        for proposal in self.result.added or ():
            start = (*self._rule(proposal.rule), proposal.verdict)
            yield from ((*start, *self._impossible(finding)) for finding in proposal.impossible)
            if proposal.verdict in ("implied", "conflict"):
                yield (*start, "", "", "", *self._cause(proposal.because, proposal.every_size))
            elif not proposal.impossible:
                yield (*start, "", "", "", "", "", "")
        if self.result.added_conflict:
            yield ("all together", "", "", "conflict", "", "", "", *self._cause(self.result.added_conflict))
