"""The summary that `suggest` prints."""

from collections import Counter
from collections.abc import Iterator

from editcheck.base.words import agreeing, counted
from editcheck.discovery.suggesting import Suggestion


def suggestion_lines(result: Suggestion, file: str, *, has_households: bool) -> Iterator[str]:
    """What was found, what was left out, and what speaks against the user's rules."""
    sections = Counter(rule.section for rule in result.suggested if rule.kind != "warn")
    fields = counted(len(result.fields), "field")
    rules = counted(sections.total(), "rule")
    warnings = counted(len(result.suggested) - sections.total(), "warning")
    yield f"Suggested {fields}, {rules} and {warnings} in {file}."
    width = len(str(max(sections.values(), default=0)))
    for section, count in sections.items():
        yield f"  {count:>{width}}  {section}"
    for reason in dict.fromkeys(result.left_out.values()):
        names = [name for name, why in result.left_out.items() if why == reason]
        yield f"Left out as {reason}: {', '.join(names)}"
    if result.contradicted:
        yield "The data contradict these of your rules:"
    for contradiction in result.contradicted:
        yield f"  {contradiction}"
    if not result.proved:
        yield "Not all were proved consistent and needed. Run `editcheck validate`, or raise --time-limit."
    examined = counted(result.sampled, "household" if has_households else "record")
    yield f"Of the {examined} examined, {agreeing(result.failed, 'fails', 'fail')}."
    yield "Read the rules before you impute: one that is wrong changes right answers."
