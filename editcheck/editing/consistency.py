"""Refusing rules that no record can pass, and naming the few at fault."""

from collections.abc import Iterable

from editcheck.clock import Deadline
from editcheck.editing.program import Program
from editcheck.errors import RuleError, Undecided
from editcheck.logic.decide import satisfy
from editcheck.rules.model import RuleSet


def refuse_inconsistent(programs: Iterable[Program], rules: RuleSet, deadline: Deadline) -> None:
    """Raise if no record of any of these sizes can pass. If that is too hard to tell, each record will."""
    conflicts = []
    try:
        for program in programs:
            conflict = _conflict(
                program, {origin.name for origin in program.wide.statements.values()}, deadline
            )
            if conflict is None:
                return
            conflicts.append((program, conflict))
        program, names = conflicts[0]
        for name in sorted(names):
            if name in names and (fewer := _conflict(program, names - {name}, deadline)) is not None:
                names = fewer
    except (Undecided, RuleError):
        return
    lines = [f"  {rule.source}: {rule.source.text}" for rule in rules.rules if rule.name in names]
    what = "household of any size in the data" if rules.group else "record"
    raise RuleError(
        f"the rules are inconsistent: no {what} can pass {', '.join(sorted(names))} together.\n"
        + "\n".join(dict.fromkeys(lines))
        + "\nCorrect or remove one of them; `editcheck validate` tells more."
    )


def _conflict(program: Program, names: set[str], deadline: Deadline) -> set[str] | None:
    """Some of the named rules that cannot hold together."""
    owners = [owner and program.wide.statements[owner].name for owner in program.owners]
    kept = [i for i, owner in enumerate(owners) if not owner or owner in names]
    found = satisfy(program.variables, [program.clauses[i] for i in kept], deadline)
    return {owners[kept[i]] for i in found} - {""} if isinstance(found, frozenset) else None
