"""The user's own questions: whether a passing record can meet a condition, and what new rules would do."""

from collections.abc import Sequence
from dataclasses import replace

from editcheck.rules import model as m
from editcheck.validation import values
from editcheck.validation.claims import NO_RECORD
from editcheck.validation.classes import Class, classes
from editcheck.validation.prover import Counterexample, Prover
from editcheck.validation.query import Query
from editcheck.validation.results import Given, Names, Proposal


def given(query: Query, text: str, claim: m.Rule) -> Given:
    """Whether a passing record can meet the condition `text`. `claim` is an edit that forbids it."""
    prover = query.prover
    with query.asking(question := f"whether a passing record can have {text}"):
        found = prover.refute(claim)
        if isinstance(found, Counterexample):
            return Given(text, True, found.example(), ())
        reason = prover.shrink(found, claim)
        if (every := query.every_size(question, claim, reason)) is not None:
            return Given(text, False, None, prover.names(reason), every)
        query.undecided[question] = None
    return Given(text, None, None, ())


class Additions:
    """Proposed rules, each tried alone on top of the present ones."""

    def __init__(self, query: Query, proposed: Sequence[m.Rule]) -> None:
        present = query.prover
        both = replace(present.rules, rules=(*present.rules.rules, *proposed))
        self.prover = Prover(both, [compiled.size for compiled in present.by_size], present.settings)
        self.query = replace(query, prover=self.prover, go_on=None)
        self.numbers = range(len(present.rules.rules), len(both.rules))

    def each(self) -> list[Proposal]:
        """The effect of each proposed rule when it alone is added."""
        self.prover.leave_out(self.numbers)
        all_classes = classes(self.prover.by_size)
        before = values.try_values(self.query, all_classes)
        found = []
        for number in self.numbers:
            name = self.prover.rules.rules[number].name
            found.append(Proposal(name, "undecided", (), ()))
            with self.query.asking(f"what adding {name} would do"):
                found[-1] = self._tried(number, all_classes, before)
        return found

    def conflict(self, proposals: Sequence[Proposal]) -> Names:
        """A conflict that arises when the proposed rules are added together; empty if there is none.

        Proposed rules that conflict with the present ones on their own are left out.
        """
        self.prover.leave_out(
            n for n, p in zip(self.numbers, proposals, strict=True) if p.verdict == "conflict"
        )
        with self.query.asking(question := "whether the new rules can all be added together"):
            reason = self.prover.reason(NO_RECORD)
            if reason and self.query.every_size(question, NO_RECORD, reason) is not None:
                return self.prover.names(reason)
        return ()

    def _tried(self, number: int, all_classes: dict[str, list[Class]], before: values.Proofs) -> Proposal:
        prover = self.prover
        query = self.query
        rule = prover.rules.rules[number]
        open_before = len(query.undecided)
        prover.leave_out(set(self.numbers) - {number})
        for claim, off in ((rule, {number}), (NO_RECORD, set())):
            if (reason := prover.reason(claim, off)) is not None:
                every = query.every_size(f"what adding {rule.name} would do", claim, reason)
                if every is not None:
                    verdict = "implied" if off else "conflict"
                    return Proposal(rule.name, verdict, prover.names(reason - {number}), (), every)  # type: ignore[arg-type]
        near = {name: some for name, some in all_classes.items() if self._connected(name, number)}
        after = values.try_values(query, near)
        newly = {cell: proof for cell, proof in after.items() if before.get(cell, ()) is None}
        # Report only the values whose reason includes the new rule: others were impossible before.
        pieces = values.impossible(query, near, newly)
        if lost := [piece for piece in pieces if rule.name in (*piece.because, *piece.also)]:
            return Proposal(rule.name, "restricts", (), tuple(lost))
        settled = len(query.undecided) == open_before and len(after) == sum(cell in before for cell in after)
        return Proposal(rule.name, "new" if settled else "undecided", (), ())

    def _connected(self, field: str, number: int) -> bool:
        """Whether the rule with this number can affect the field."""
        compiled = self.prover.by_size[-1]
        component = compiled.component[compiled.index[field]]
        return bool(compiled.rules.group) or any(
            compiled.component[f] == component for f in compiled.reads[number]
        )
