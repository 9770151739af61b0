"""Habits in words: what the respondents do, and what the form should tell them."""

from collections.abc import Sequence

from editcheck.editing.learning.habits import PERIODS, FoundHabit, Habit
from editcheck.editing.results import LocateResult, NamedHabit
from editcheck.report import page
from editcheck.report.page import Html, soft
from editcheck.rules.model import RuleSet


def named_habits(found: Sequence[FoundHabit]) -> tuple[NamedHabit, ...]:
    """The habits of a file, as a result lists them."""
    return tuple(
        NamedHabit(
            description=_description(habit) + (f", or else {_description(rival)}" if rival else ""),
            advice=_advice(habit),
            field=habit.field,
            sources=habit.sources,
            records=records,
            estimated=estimated,
            certainty=round(certainty, 3),
        )
        for habit, records, estimated, certainty, rival in found
    )


def habit_reason(code: str, field: str | None) -> str:
    """Why a field was corrected, given the code of the habit. Without `field`, the reason for them all."""
    habit = Habit.from_code(code)
    carried = field not in (None, habit.field) and not habit.in_parts
    return f"habit: many {_description(habit)}{', and carry that forward' if carried else ''}"


def habits_lines(result: LocateResult, unit: str) -> list[str]:
    """The paragraph of a summary that names the habits, if any. `unit` is what a record is called."""
    lines = []
    for habit in result.habits:
        lines += [f"  {habit.sentence(unit)}", f"    {habit.advice}"]
    return ["\nHabits, which the form may invite:", *lines] if lines else []


def habits_section(result: LocateResult, rules: RuleSet, unit: str) -> Html:
    """The section of a report that names the habits, if there are any."""
    if not result.habits:
        return Html()
    lead = "Many respondents share these misunderstandings, so the form may invite them. "
    if any(correction.kind == "habits" for correction in rules.corrections):
        lead += "Each was undone where it is the likely story, with the totals that were carried forward."
    else:
        lead += "They were treated as ordinary errors. To undo them, add `correct habits` to the rules."
    rows = [(habit.sentence(unit), habit.advice) for habit in result.habits]
    return page.section("Habits", soft(lead), page.table(["What happens", "What to mend"], rows))


def _description(habit: Habit) -> str:
    """What the records do, such as "count blanks and spoilt into valid"."""
    sources = _listed(habit.sources)
    if not habit.sources:
        return f"give {_scaled_fields(habit)} {_scale_text(habit.factor)}"
    if habit.factor == 0:
        return f"enter {sources} as {habit.field}"
    if habit.weight == 2:
        return f"add {sources} in {habit.field} instead of subtracting it"
    if habit.weight == -2:
        return f"subtract {sources} in {habit.field} instead of adding it"
    if habit.weight > 0:
        return f"count {sources} {'once too often in' if habit.of_parts else 'into'} {habit.field}"
    return f"leave {sources} out of {habit.field}" if habit.of_parts else f"take {sources} off {habit.field}"


def _advice(habit: Habit) -> str:
    sources = _listed(habit.sources)
    if not habit.sources:
        basis = "period" if _periods(habit.factor) else "basis (such as with or without tax)"
        return f"State the {basis} of {_scaled_fields(habit)} on the form."
    if habit.factor == 0:
        return f"Say on the form how {habit.field} differs from {sources}."
    if habit.of_parts:
        return f"Show on the form how {habit.field} is worked out."
    if habit.weight > 0:
        return f"Say on the form that {habit.field} excludes {sources}."
    return f"Say on the form that {habit.field} is meant before deducting {sources}."


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def _scaled_fields(habit: Habit) -> str:
    return f"the parts of {habit.field}" if habit.in_parts else habit.field


def _periods(factor: float) -> int | None:
    """How many of one period make the other, if the factor is that of a wrong period."""
    size = round(max(factor, 1 / factor), 9)
    return int(size) if size in PERIODS else None


def _scale_text(factor: float) -> str:
    periods = _periods(factor)
    if periods is None:
        return f"as {factor:g} times the true value"
    return f"{periods} times too {'large' if factor > 1 else 'small'}, as for a wrong period"
