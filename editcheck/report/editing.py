"""The short summaries that `check`, `locate` and `impute` print."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from editcheck.base.words import agreeing, counted
from editcheck.editing.ledger import Reason, RecordStatus
from editcheck.editing.results import (
    CheckResult,
    Edited,
    LocateResult,
    correctable_text,
    headline,
    unproved_rows,
)
from editcheck.rules.linearity import is_linear
from editcheck.rules.model import RuleSet

SHOWN = 10
"""The most lines of a list that are printed."""

REASONS: dict[str, str] = {
    RecordStatus.INFEASIBLE: "cannot pass without changing a fixed field",
    RecordStatus.TIMEOUT: "no solution within the time limit or the solver's budget",
    RecordStatus.TOO_MANY_CHANGES: "needs more changes than --max-changes",
    RecordStatus.TOO_LARGE: "the household is too large for these rules",
    RecordStatus.NOT_LISTED: "fails, but is not in the list of errors",
    RecordStatus.NOT_REPAIRED_AS_LISTED: "changing just the listed fields cannot make it pass",
    RecordStatus.AGAINST_DECISION: "cannot pass with the values that the reviewer kept or typed",
    RecordStatus.ERROR: "a solver failed on it",
}
"""What the status of an unresolved record means."""

CORRECTIONS = {
    Reason.UNIT_ERROR: ("Wrong unit", "amounts given in another unit, such as euros instead of thousands"),
    Reason.SWAP: ("Swapped values", "two amounts entered in each other's place"),
    Reason.WRONG_SIGN: ("Wrong sign", "a minus sign left out, or added"),
    Reason.ROUNDING: ("Rounding", "a sum that missed its total only by rounding"),
}
"""The name and the meaning of each kind of correction."""


def unit(rules: RuleSet) -> str:
    """What the reports call a record."""
    return "household" if rules.group else "record"


def descriptions(rules: RuleSet) -> dict[str, str]:
    """Each rule's, warning's and fix's description, or else its text."""
    return {s.name: s.description or " ".join(s.source.text.split()) for s in rules.statements}


def reason_text(reason: str, rules: RuleSet) -> str:
    if reason != RecordStatus.INFEASIBLE:
        return REASONS[reason]
    texts = any(field.form == "text" for field in rules.fields.values())
    return REASONS[reason] + " or the household's size" * bool(rules.group) + ", or inventing a text" * texts


def check_text(result: CheckResult, rules: RuleSet) -> str:
    about = descriptions(rules)
    broken = {rule.name: result.rules[rule.name].failed for rule in rules.rules}
    passing = agreeing(result.passed, "passes", "pass")
    failing = agreeing(result.failed, "fails", "fail")
    lines = [f"{counted(result.records, unit(rules))}: {passing}, {failing}."]
    lines += _ranked("Broken rules", broken, about) + _ranked("Unusable cells", result.unusable)
    if asserts := [
        (f"{result.rules[name].failed:,}", name, _cut(about[name])) for name in result.broken_asserts
    ]:
        lines += ["\nBroken asserts:", *aligned(asserts, right=[0])]
    lines += _ranked("Warnings", result.warnings, about)
    if suspect := [name for name, count in result.unusable.items() if 2 * count > result.records >= 5]:
        lines.append(f"\nMost cells of {', '.join(suspect)} are unusable. Do the declarations fit this file?")
    return "\n".join(lines)


def locate_text(result: LocateResult, rules: RuleSet) -> str:
    fields = result.errors["fields"].str.split(";").explode()
    if rules.group:
        fields = fields.str.replace(r"\[[0-9]+\]$", "", regex=True)
    lines = [headline(result, unit(rules))]
    if corrected := int((result.errors.get("corrected", fields[:0]) != "").sum()):
        lines.append(f"{agreeing(corrected, 'was', 'were')} corrected first; see the column 'corrected'.")
    lines += _ranked(
        f"Fields to change, at a cost of {result.cost:,.10g}", fields[fields != ""].value_counts().to_dict()
    )
    return "\n".join(lines + _unresolved(result, rules))


def impute_text(result: Edited, rules: RuleSet) -> str:
    lines = [headline(result, unit(rules))]
    if result.cells_changed:
        methods = ", ".join(
            f"{n:,} {method}" for method, n in result.changes["method"].value_counts().items()
        )
        lines.append(
            f"{counted(result.cells_changed, 'cell')} changed ({methods}), at a cost of {result.cost:,.10g}."
        )
    lines += _ranked("Corrected rows", corrected_rows(result))
    lines += _ranked("Changes by field", result.changes["field"].value_counts().to_dict())
    return "\n".join(lines + _doubts(result) + _unresolved(result, rules))


def corrected_rows(result: Edited) -> dict[str, int]:
    """For each kind of correction by its name, the rows in which one was made."""
    rows = result.changes["row"]
    return {
        name.lower(): rows[result.ledger.has_reason(kind)].nunique()
        for kind, (name, _) in CORRECTIONS.items()
    }


def draws_text(results: Sequence[Edited], rules: RuleSet) -> str:
    """The summary of the first of several imputations, and the main counts of each."""
    rows = [("draw", "cells changed", "implausible", "unresolved")]
    for draw, own in enumerate(results, 1):
        rows.append((str(draw), f"{own.cells_changed:,}", f"{len(own.implausible):,}", f"{own.unresolved:,}"))
    advice = "To combine them, give the raw file and all of them to `editcheck evaluate`."
    lines = [f"Draw 1 of {len(results)}. {impute_text(results[0], rules)}", "\nAll draws:"]
    return "\n".join([*lines, *aligned(rows, right=range(4)), advice])


def overuse_text(result: Edited) -> str:
    """The warning that a few donors serve most recipients."""
    rows = _rows(result.overused_donors)
    return f"A few donors serve most recipients, so the imputed values vary too little. They are in {rows}"


def files_text(files: Mapping[str, Path | str | None]) -> str:
    lines = [f"{what}: {path}\n" for what, path in files.items() if path]
    return "".join(["\n", *lines] if lines else [])


def aligned(rows: Sequence[Sequence[str]], right: Iterable[int] = ()) -> list[str]:
    """Lay the rows out as an indented table. The columns listed in `right` are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    flush = set(right)
    return [
        "  "
        + "  ".join(
            c.rjust(w) if i in flush else c.ljust(w) for i, (c, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _ranked(title: str, counts: Mapping[str, int], about: Mapping[str, str] | None = None) -> list[str]:
    names = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    rows = [(f"{counts[name]:,}", name, _cut((about or {}).get(name, ""))) for name in names[:SHOWN]]
    more = [f"  and {len(names) - SHOWN:,} more"] if len(names) > SHOWN else []
    return [f"\n{title}:", *aligned(rows, right=[0]), *more] if names else []


def _cut(text: str) -> str:
    return text if len(text) <= 70 else text[:67] + "..."


def _doubts(result: Edited) -> list[str]:
    lines = []
    if len(implausible := result.implausible):
        shown = implausible.head(SHOWN).itertuples(index=False)
        rows = [
            (f"row {line.row}", line.field, f"{line.old or 'blank'} -> {line.new or 'blank'}")
            for line in shown
        ]
        lines.append(
            f"\n{agreeing(len(implausible), 'new value is', 'new values are')} implausible. The log says why:"
        )
        lines += aligned(rows) + [f"  and {len(implausible) - SHOWN:,} more"] * (len(implausible) > SHOWN)
    if result.correctable:
        advice = "To undo such errors, add the line `correct all` to the rules, or give --correct all."
        lines.append(f"\n{correctable_text(result.correctable)}\n{advice}")
    return lines + [f"\nWarning: {overuse_text(result)}"] * bool(result.overused_donors)


def _unresolved(result: LocateResult, rules: RuleSet) -> list[str]:
    lines = []
    for reason, left in result.unresolved_rows.groupby("reason"):
        lines.append(
            f"\nUnresolved ({reason}: {reason_text(str(reason), rules)}): {_rows(left['row'].tolist())}"
        )
    if unproved := unproved_rows(result):
        lines.append(f"\n{unproved_cause(rules)} ended the proof of least cost: {_rows(unproved)}")
    return lines


def unproved_cause(rules: RuleSet) -> str:
    """What can leave a cost unproved. It names the rules that are not linear."""
    names = [rule.family or rule.name for rule in rules.rules if not is_linear(rule.condition, rules.fields)]
    listed = ", ".join(list(dict.fromkeys(names))[:SHOWN])
    return f"The time limit, or the products or dates in {listed}," if names else "The time limit"


def _rows(rows: Sequence[int]) -> str:
    more = f" and {len(rows) - SHOWN:,} more" if len(rows) > SHOWN else ""
    return f"{'row' if len(rows) == 1 else 'rows'} {', '.join(map(str, rows[:SHOWN]))}{more}."
