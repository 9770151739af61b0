"""Runs the search for rules from the draft to the finished file."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.errors import DataError, EditcheckError
from editcheck.base.words import counted
from editcheck.discovery import Draft
from editcheck.discovery.suggesting import domains, households, open_lists, remarks, writing
from editcheck.discovery.suggesting.balances import find_balances
from editcheck.discovery.suggesting.contradictions import contradictions
from editcheck.discovery.suggesting.dependencies import find_dependencies
from editcheck.discovery.suggesting.error_rate import estimate_error_rate
from editcheck.discovery.suggesting.implications import Forbidden, find_implications
from editcheck.discovery.suggesting.levels import factors_of
from editcheck.discovery.suggesting.orders import find_orders
from editcheck.discovery.suggesting.products import find_products
from editcheck.discovery.suggesting.pruning import prune
from editcheck.discovery.suggesting.ratios import find_ratios
from editcheck.discovery.suggesting.results import SuggestedRule, Suggestion
from editcheck.discovery.suggesting.sample import Sample, Sampler
from editcheck.discovery.suggesting.statements import Candidate, Family, balance_rule
from editcheck.editing.steps.check import check_chunk
from editcheck.rules.model import Group, RuleSet, reads
from editcheck.rules.printer import field_text, name_text
from editcheck.rules.reader import parse_rules

FEWEST_RECORDS = 50
"""With fewer records, a rule cannot be told from chance and then be tested on others."""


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
    noun = "household" if group else "record"
    _require_enough(sampler.record_count, source, noun)
    drafted = replace(parse_rules(draft.text), group=group)
    declared = given.declared_fields if given else {}
    fields = {name: field for name, field in drafted.declared_fields.items() if name != sampler.group}
    if not fields and not declared:
        raise DataError(f"no column of {source} can be a field. `editcheck init` gives the reason for each.")
    sample = Sample.read(sampler, fields, declared, {column.name: column for column, _ in draft.columns})
    contradicted = tuple(contradictions(sample, given)) if given else ()
    candidates, notes = _search(sample, group)
    _name_apart(candidates, given or drafted)

    in_file_order = sorted(sample.variables, key=lambda variable: variable.position)
    new_fields = {variable.name: variable.field for variable in in_file_order if not variable.is_declared}
    base = replace(given or drafted, fields={**(given.fields if given else {}), **new_fields}, group=group)
    parsed = _parsed(base, [candidate.statement for candidate in candidates])
    pruned = prune(base, (*parsed.rules, *parsed.warns), Deadline.after(time_limit))
    candidates = [candidate for candidate in candidates if candidate.name not in pruned.redundant]
    for candidate in candidates:
        candidate.hard &= candidate.name not in pruned.conflicting
    counts, failed = _counts(sample, base, candidates)
    statements = writing.statements_of(candidates, base)
    _name_apart([statement for statement, _ in statements], given or drafted)

    opening = remarks.opening(
        source,
        sample.record_count,
        noun,
        is_sample=len(sample) < sampler.rows,
        is_addition=given is not None,
        proved=pruned.proved,
    )
    short_fields, long_fields = writing.field_lines(draft, sample, base)
    rule_lines = list(writing.rule_lines(statements, counts, noun))
    lines = [*writing.comment(opening), *writing.comment(remarks.NOTATION)]
    lines += writing.given_lines(include, contradicted)
    if group and not (given and given.group):
        lines += ["", *writing.group_lines(base)]
    if short_fields:
        lines += writing.heading("Fields") + short_fields
    if not given:
        lines += draft.other_lines
    lines += rule_lines
    for note in notes:
        lines += ["", *writing.comment(note)]
    if long_fields:
        lines += writing.heading("Long lists of codes") + long_fields
    text = "\n".join(lines) + "\n"
    if given:
        added = _parsed(base, rule_lines)
        rules = replace(base, rules=given.rules + added.rules, warns=given.warns + added.warns)
    else:
        rules = parse_rules(text, name="suggested rules")
    return Suggestion(
        text=text,
        rules=rules,
        suggested=tuple(
            counts[member]._replace(name=statement.name + (f"[{member.subject}]" if len(members) > 1 else ""))
            for statement, members in statements
            for member in members
        ),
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


def _require_enough(records: int, source: str, noun: str) -> None:
    if records < FEWEST_RECORDS:
        raise DataError(
            f"{source} has {counted(records, noun)}, and it takes at least {FEWEST_RECORDS} to tell a rule "
            "from chance. Add more data, such as an earlier period's, or draft the fields with "
            "`editcheck init` and write the rules by hand."
        )


def _search(sample: Sample, group: Group | None) -> tuple[list[Candidate], list[str]]:
    """Narrow the sample's fields, and return the candidates and remarks for the end of the file.

    The factors are made anew whenever the fields have changed.
    """
    domains.drop_misspellings(sample)
    open_lists.mark_open_lists(sample)
    balances = find_balances(sample)
    shared = households.shared_fields(sample) if group else {}
    sample.error_rate = estimate_error_rate(factors_of(sample), balances, households.error_rate_of(shared))
    domains.settle_blanks(balances)
    exact = [*map(balance_rule, balances), *find_products(sample)]
    candidates = list(exact)
    if group:
        candidates += households.declare_shared(sample, shared, name_text(group.name))
        candidates += households.find_totals(sample, factors_of(sample), name_text(group.name))
    calculated = {variable for candidate in candidates for variable in candidate.variables}
    candidates += domains.narrow_numbers(sample, calculated)

    factors = factors_of(sample)
    if group:
        candidates += households.find_roles(sample, factors, name_text(group.name))
    forbidden = Forbidden(len(sample))
    dependencies = find_dependencies(sample, factors, forbidden)
    candidates += dependencies.rules
    candidates += find_implications(sample, factors, forbidden, dependencies.related)
    candidates += find_orders(sample, balances)
    candidates += find_ratios(sample, factors, [candidate.variables for candidate in exact])
    open_lists.declare_as_text(sample)
    notes = [remarks.too_many_codes(code, target) for code, target in dependencies.too_long]
    return sorted(candidates, key=lambda candidate: list(Family).index(candidate.family)), notes


def _name_apart(candidates: Iterable[Candidate], existing: RuleSet) -> None:
    """Give each candidate a number if its name is taken."""
    taken = {statement.name for statement in existing.statements}
    taken.update(statement.family for statement in existing.statements)
    repeats: Counter[str] = Counter()
    for candidate in candidates:
        while candidate.name in taken:
            repeats[candidate.stem] += 1
            candidate.name = f"{candidate.stem}_{repeats[candidate.stem] + 1}"
        taken.add(candidate.name)


def _parsed(base: RuleSet, statements: list[str]) -> RuleSet:
    """The statements, read with the fields of `base`."""
    lines = [field_text(replace(field, table=None), base) for field in base.declared_fields.values()]
    return parse_rules("\n".join(lines + writing.group_lines(base) + statements), name="suggested rules")


def _counts(
    sample: Sample, base: RuleSet, candidates: list[Candidate]
) -> tuple[dict[Candidate, SuggestedRule], int]:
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
        condition = candidate.condition.replace("\n", "")
        counts[candidate] = SuggestedRule(
            name, candidate.kind, candidate.family.value, condition, int(supporting.sum()), broken
        )
    return counts, result.failed
