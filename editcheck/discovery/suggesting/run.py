"""Runs the search for rules from the draft to the finished file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from statistics import median_low

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.errors import DataError, EditcheckError
from editcheck.base.words import counted
from editcheck.discovery import Draft
from editcheck.discovery.suggesting import domains, households, writing
from editcheck.discovery.suggesting.balances import Balance, balance_rule, find_balances
from editcheck.discovery.suggesting.contradictions import contradictions
from editcheck.discovery.suggesting.dependencies import find_dependencies
from editcheck.discovery.suggesting.evidence import MAX_ESTIMATED_RATE, Candidate, Family
from editcheck.discovery.suggesting.implications import RARE, Exclusions, find_implications, states_of
from editcheck.discovery.suggesting.levels import Factor, factors_of
from editcheck.discovery.suggesting.orders import find_orders, find_ratios
from editcheck.discovery.suggesting.products import find_products
from editcheck.discovery.suggesting.pruning import prune
from editcheck.discovery.suggesting.results import Contradiction, SuggestedRule, Suggestion
from editcheck.discovery.suggesting.sample import Sample, Sampler
from editcheck.editing.steps.check import check_chunk
from editcheck.rules.model import Group, RuleSet, reads
from editcheck.rules.printer import field_text, name_text
from editcheck.rules.reader import parse_rules

FEWEST_RECORDS = 50
"""With fewer records, a rule cannot be told from chance and then be tested on others."""
LONE_ERROR_RATE = 0.01
"""The share of wrong cells is capped here if it rests on a single pattern, whose exceptions may be true."""
MUTUAL_ROWS = 30
"""A skip pattern tells the rate of errors only if it has so many rows on each side."""


def suggest_rules(
    draft: Draft,
    sampler: Sampler,
    source: str,
    *,
    given: RuleSet | None = None,
    include: str | None = None,
    time_limit: float | None = None,
) -> Suggestion:
    """The rules that the sampled data follow, and that the `given` ones do not imply.

    The sampler must have seen the rows that the draft was made from. `source` names the data, and `include`
    is the path by which the new file refers to the given rules.
    """
    group = _group(sampler, given)
    drafted = replace(parse_rules(draft.text), group=group)
    declared = given.declared_fields if given else {}
    fields = {name: field for name, field in drafted.declared_fields.items() if name != sampler.group}
    sample = Sample.read(sampler, fields, declared)
    _require_enough(sample, source, group)
    contradicted = tuple(Contradiction(*found) for found in contradictions(sample, given)) if given else ()
    candidates, notes = _search(sample, group)
    _name_apart(candidates, given or drafted)

    new_fields = {v.name: v.field for v in sample.variables if not v.is_declared}
    base = replace(given or drafted, fields={**(given.fields if given else {}), **new_fields}, group=group)
    parsed = _parsed(base, [candidate.statement for candidate in candidates])
    pruned = prune(base, (*parsed.rules, *parsed.warns), Deadline.after(time_limit))
    candidates = [c for c in candidates if c.name not in pruned.redundant]
    for candidate in candidates:
        candidate.hard &= candidate.name not in pruned.conflicting
    counts, failed = _counts(sample, base, candidates)

    statements = list(writing.rule_lines(candidates, counts, base))
    lines = _opening(source, sampler, sample, proved=pruned.proved, has_given=given is not None)
    lines += _given_lines(include, contradicted)
    if group and not (given and given.group):
        lines += [f"group {name_text(group.name)} by {name_text(group.column)}", ""]
    lines += writing.field_lines(draft.text, drafted, sample, given) + statements
    for note in notes:
        lines += ["", *writing.comment(note)]
    text = "\n".join(lines).rstrip() + "\n"
    if given:
        added = _parsed(base, statements)
        rules = replace(base, rules=given.rules + added.rules, warns=given.warns + added.warns)
    else:
        rules = parse_rules(text, name="suggested rules")
    return Suggestion(
        text=text,
        rules=rules,
        suggested=tuple(counts.values()),
        contradicted=contradicted,
        fields=tuple(new_fields),
        left_out={name: reason for name, reason in draft.left_out.items() if name not in declared},
        rows=sampler.rows,
        sampled=sample.record_count,
        failed=failed,
        proved=pruned.proved,
    )


def household_column(named: str | None, given: RuleSet | None) -> str | None:
    """The column with the household's id, which the user has named, or else the given rules have."""
    if not (given and given.group):
        return named
    if named not in (None, given.group.column):
        raise EditcheckError(
            f"the rules group by {given.group.column}, but the household's id is given as {named}. "
            "Leave that out, or change the rules."
        )
    return given.group.column


def _group(sampler: Sampler, given: RuleSet | None) -> Group | None:
    if given and given.group:
        return given.group
    return Group("household", sampler.group) if sampler.group else None


def _require_enough(sample: Sample, source: str, group: Group | None) -> None:
    if sample.record_count < FEWEST_RECORDS:
        raise DataError(
            f"{source} has {counted(sample.record_count, 'household' if group else 'record')}, and it takes "
            f"at least {FEWEST_RECORDS} to tell a rule from chance. Add more data, such as an earlier "
            "period's, or draft the fields with `editcheck init` and write the rules by hand."
        )
    if not sample.variables:
        raise DataError(f"no column of {source} can be a field. `editcheck init` gives the reason for each.")


def _search(sample: Sample, group: Group | None) -> tuple[list[Candidate], list[str]]:
    """Narrow the sample's fields, and return the candidates and remarks for the end of the file."""
    domains.drop_misspellings(sample)
    balances = find_balances(sample)
    factors = factors_of(sample)
    shared = households.shared_fields(sample) if group else {}
    sample.error_rate = _error_rate(sample, factors, balances, households.error_rate_of(shared))
    domains.settle_blanks(sample, factors, balances)
    candidates = [balance_rule(balance) for balance in balances]
    products = find_products(sample)
    candidates += [candidate for candidate, _ in products]
    calculated = {term for balance in balances for term in balance.terms}
    calculated.update(*(terms for _, terms in products))
    if group:
        unit = name_text(group.name)
        candidates += households.declare_shared(sample, shared, unit)
        rules, summed = households.find_totals(sample, factors_of(sample), unit)
        candidates += rules
        calculated |= summed
    candidates += domains.narrow_numbers(sample, calculated)

    factors = factors_of(sample)
    if group:
        candidates += households.find_roles(sample, factors, unit)
    exclusions = Exclusions(len(sample))
    dependencies = find_dependencies(sample, factors, exclusions)
    candidates += dependencies.rules
    candidates += find_implications(sample, factors, exclusions, dependencies.related)
    candidates += find_orders(sample)
    tied = [balance.terms for balance in balances] + [terms for _, terms in products]
    candidates += find_ratios(sample, factors, tied)
    notes = [
        f"{code.name} determines {target.name}, but has too many codes to list here. Put the right pairs in "
        f'a table, and write: rule: ({code.text}, {target.text}) in "codes.csv"'
        for code, target in dependencies.too_long
    ]
    return sorted(candidates, key=lambda candidate: list(Family).index(candidate.family)), notes


def _error_rate(sample: Sample, factors: list[Factor], balances: list[Balance], shared: float) -> float:
    """The share of wrong cells, from the exceptions to patterns that can hardly be anything but rules."""
    rates = [balance.error_rate for balance in balances if balance.hard and len(balance.terms) > 2]
    cap = MAX_ESTIMATED_RATE if rates else LONE_ERROR_RATE
    if shared:  # what is asked once and copied to each row shows no errors, however many there are
        rates.append(shared)
    rates += _mutual_skip_rates(sample, factors)
    if len(rates) > 2:
        cap = MAX_ESTIMATED_RATE
    return min(median_low(rates), cap) if rates else 0.0


def _mutual_skip_rates(sample: Sample, factors: list[Factor]) -> Iterator[float]:
    """For each field that is blank or zero just when another is in some state, the rate of errors."""
    states = states_of(factors)
    rows = slice(0, 4000)
    if not states:
        return
    inside = np.column_stack([state.rows[rows] for state in states]).astype(np.float32)
    known = np.column_stack([state.factor.known[rows] for state in states]).astype(np.float32)
    absences = [i for i, state in enumerate(states) if state.is_absence]
    both = inside[:, absences].T @ inside
    first = inside[:, absences].T @ known
    second = known[:, absences].T @ inside
    total = known[:, absences].T @ known
    exceptions = first + second - 2 * both
    smaller_side = np.minimum(first, total - first)
    is_mutual = (smaller_side >= MUTUAL_ROWS) & (exceptions <= 2 * RARE * smaller_side)
    rates: dict[Factor, float] = {}
    for i, j in np.argwhere(is_mutual):
        absence = states[absences[i]]
        other = states[j]
        if absence.factor.variable is not other.factor.variable:
            # An error in a field of few answers changes its state more often than one in an amount does.
            exposed = sum(
                state.factor.landing(state.levels) + state.factor.landing(~state.levels)
                for state in (absence, other)
            )
            rate = float(exceptions[i, j] / (total[i, j] * exposed / 2))
            rates[absence.factor] = min(rate, rates.get(absence.factor, 1.0))
    yield from rates.values()


def _name_apart(candidates: list[Candidate], existing: RuleSet) -> None:
    """Number the candidates whose name is taken."""
    taken = {statement.name for statement in existing.statements}
    taken.update(statement.family for statement in existing.statements)
    repeats: Counter[str] = Counter()
    for candidate in candidates:
        stem = candidate.name
        while candidate.name in taken:
            repeats[stem] += 1
            candidate.name = f"{stem}_{repeats[stem] + 1}"
        taken.add(candidate.name)


def _parsed(base: RuleSet, statements: list[str]) -> RuleSet:
    """The statements, read with the fields of `base`."""
    lines = [field_text(replace(field, table=None), base) for field in base.declared_fields.values()]
    if base.group:
        lines.append(f"group {name_text(base.group.name)} by {name_text(base.group.column)}")
    return parse_rules("\n".join(lines + statements), name="suggested rules")


def _counts(
    sample: Sample, base: RuleSet, candidates: list[Candidate]
) -> tuple[dict[str, SuggestedRule], int]:
    """Each rule with its evidence as `check` counts it, and the number of records that fail any."""
    parsed = _parsed(base, [candidate.statement for candidate in candidates])
    testable = tuple(rule for rule in base.rules if set(reads(rule.condition)) <= sample.names)
    result = check_chunk(sample.frame, replace(parsed, rules=testable + parsed.rules))
    rows = {
        name: group["row"].to_numpy() - 1
        for listing in (result.failures, result.flagged)
        for name, group in listing.groupby("rule", observed=True)
    }
    counts = {}
    for candidate in candidates:
        name = candidate.name
        broken = result.rules[name].failed if candidate.hard else result.warnings[name]
        supporting = np.bincount(sample.records, candidate.supporting) > 0
        supporting[sample.records[rows.get(name, [])]] = False
        condition = " ".join(map(str.strip, candidate.condition.splitlines()))
        counts[name] = SuggestedRule(
            name, candidate.kind, candidate.family.value, condition, int(supporting.sum()), broken
        )
    return counts, result.failed


def _opening(source: str, sampler: Sampler, sample: Sample, *, proved: bool, has_given: bool) -> list[str]:
    records = counted(sample.record_count, "household" if sampler.group else "record")
    basis = f"its {records}" if len(sample) == sampler.rows else f"a random sample of {records}"
    what = "What the given rules lack," if has_given else "Fields and rules"
    text = (
        f"{what} suggested by {source}, from {basis}. The data follow them but for a few errors, which does "
        "not make them true. Read each one before you impute: a rule that is wrong changes right answers."
    )
    if not proved:
        text += " Not all were proved consistent and needed, so run `editcheck validate`."
    return [*writing.comment(text), ""]


def _given_lines(include: str | None, contradicted: tuple[Contradiction, ...]) -> list[str]:
    lines = [f'include "{include}"', ""] if include else []
    if contradicted:
        lines.append(
            "# The data contradict these of the given rules. Errors alone hardly explain so many failures:"
        )
        lines += [f"#   {found.rule} fails in {found.broken:,} of {found.tested:,}" for found in contradicted]
        lines.append("")
    return lines
