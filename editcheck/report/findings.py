"""The sections of a page on what is wrong with the data as they came: rules, cells and warnings."""

from collections.abc import Mapping, Sequence

from editcheck.base.words import counted
from editcheck.editing.records.batches import TOO_LARGE, Unusable
from editcheck.evaluation.profiles import Profile
from editcheck.report import page
from editcheck.report.editing import unit
from editcheck.report.page import Html, tag
from editcheck.rules.model import Rule
from editcheck.rules.printer import domain_text

COPIES = 6
"""The most copies of an exploded rule that are named."""
LETTERS = 160
"""A rule's or a domain's text is cut off after this many characters."""


def soft(*content: page.Cell) -> Html:
    """A paragraph in grey."""
    return tag("p", *content, style="soft")


def named(name: str, description: str) -> Html:
    return tag("span", tag("b", name), " ", tag("span", description, style="soft"))


def sections(profile: Profile) -> list[Html]:
    return [_broken_rules(profile), _unusable_cells(profile), _warnings(profile)]


def _broken_rules(profile: Profile) -> Html:
    rules = profile.rules
    counts = {name: count.failed for name, count in profile.check.rules.items()}
    families = _families((*rules.rules, *rules.asserts))
    kept = [name for name in families if not profile.records[name]]
    lead = (
        f"Broken in the data as they came: {len(families) - len(kept):,} of {counted(len(families), 'rule')}."
    )
    if len(families) < len(counts):
        lead += f" The copies of a rule count as one, and so does a {unit(rules)} that breaks several."
    parts = [soft(lead), _by_family(profile, "Rule", families, counts)]
    if unchecked := profile.records[TOO_LARGE.name]:
        what = f"{counted(unchecked, 'household')} had {TOO_LARGE.description}. First rows: "
        parts.append(tag("p", what, _examples(profile, TOO_LARGE.name)))
    if kept:
        summary = f"{counted(len(kept), 'rule')} that no {unit(rules)} breaks"
        parts.append(page.fold(summary, soft(page.first_of(kept, page.MAX_ROWS))))
    return page.section("Failures by rule", *parts) if families else Html()


def _warnings(profile: Profile) -> Html:
    if not any(profile.check.warnings.values()):
        return Html()
    table = _by_family(profile, "Warning", _families(profile.rules.warns), profile.check.warnings)
    return page.section("Warnings", soft("Worth a look, but no cause for failing or for a change."), table)


def _unusable_cells(profile: Profile) -> Html:
    fields = profile.rules.declared_fields
    counts = [name for name in profile.check.unusable if name in fields]
    if not counts:
        return Html()
    found = {name: profile.records[Unusable(name).name] for name in counts}
    most = max(found.values())
    rows = [
        (
            named(name, fields[name].description),
            tag("code", _cut(domain_text(fields[name]))),
            found[name],
            page.share(found[name], profile.check.records, most),
            _examples(profile, Unusable(name).name),
        )
        for name in sorted(counts, key=lambda name: -found[name])
    ]
    lead = "Blank where an answer is needed, unreadable, or outside the domain"
    lead += "; or a household's rows disagree." if profile.rules.group else "."
    return page.section("Unusable cells", soft(lead), page.table(_headings(profile, "Field", "Domain"), rows))


def _families(statements: Sequence[Rule]) -> dict[str, list[Rule]]:
    families: dict[str, list[Rule]] = {}
    for statement in statements:
        families.setdefault(statement.family or statement.name, []).append(statement)
    return families


def _headings(profile: Profile, *first: str) -> list[str]:
    return [*first, f"{unit(profile.rules).title()}s", "Share", "First rows"]


def _by_family(
    profile: Profile, heading: str, families: Mapping[str, list[Rule]], counts: Mapping[str, int]
) -> Html:
    found = profile.records
    names = sorted(filter(found.get, families), key=lambda name: -found[name])
    rows = [
        (
            tag("span", tag("b", name), _copies(name, families[name], counts)),
            _meaning(families[name][0]),
            found[name],
            page.share(found[name], profile.check.records, found[names[0]]),
            _examples(profile, name),
        )
        for name in names
    ]
    return page.table(_headings(profile, heading, "What it says"), rows) if rows else Html()


def _copies(family: str, copies: Sequence[Rule], counts: Mapping[str, int]) -> Html:
    if copies[0].name == family:
        return Html()
    hit = sorted((rule.name for rule in copies if counts[rule.name]), key=lambda name: -counts[name])
    each = [f"{name.removeprefix(family).strip('[]')}:\xa0{counts[name]:,}" for name in hit]
    return tag("small", page.first_of(each, COPIES))


def _meaning(rule: Rule) -> Html:
    written = tag(
        "code", _cut(" ".join(rule.source.text.split()).replace(f" {rule.family or rule.name}:", ":", 1))
    )
    return tag("span", rule.description, tag("small", written)) if rule.description else written


def _examples(profile: Profile, finding: str) -> Html:
    return tag("span", ", ".join(map(str, profile.examples[finding])), style="soft rows")


def _cut(text: str) -> str:
    return text if len(text) <= LETTERS else text[: LETTERS - 1] + "…"
