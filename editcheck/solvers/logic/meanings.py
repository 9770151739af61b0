"""The Boolean formula of a rule set, with what each variable and clause stands for."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from editcheck.base.decimals import decimal_text
from editcheck.rules import category_text, name_text
from editcheck.rules.model import RuleSet, previous_name
from editcheck.solvers.linear import Terms
from editcheck.solvers.logic.binarizer import Encoding
from editcheck.solvers.logic.clauses import Clausifier
from editcheck.solvers.logic.spans import Cut


class Formula(NamedTuple):
    meanings: list[str]  # the meaning of variable 1, 2, ...
    notes: list[str]  # remarks on blanks, flags and the classes that have no variable
    blocks: list[tuple[str, list[tuple[int, ...]]]]  # the clauses of each rule, then the background
    sums: int  # variables that compare a sum, and functions; with any, the formula is only a relaxation

    @property
    def clauses(self) -> list[tuple[int, ...]]:
        return [clause for _, clauses in self.blocks for clause in clauses]


def formula(rules: RuleSet) -> Formula:
    """Binarize a rule set that has no households, or that `widen` has expanded to one size."""
    clausifier = Clausifier(rules.fields)
    groups = clausifier.of_rules(rules.rules)
    encoding = Encoding(clausifier.variables, chain(*groups, clausifier.background))
    titles = [*(f"{rule.kind} {rule.name} ({rule.source})" for rule in rules.rules), "blanks and conditions"]
    blocks = [
        (title, [part for clause in group for part in encoding.encode(clause)])
        for title, group in zip(titles, (*groups, clausifier.background), strict=True)
    ]
    blocks += [("congruency", encoding.congruency), ("helpers", encoding.definitions)]
    words = _Descriptions(clausifier, encoding)
    meanings = dict(words.variables())
    sums = sum(len(form) > 1 for form, _ in encoding.atoms.values()) + len(clausifier.functions)
    return Formula([meanings[v] for v in range(1, encoding.count + 1)], list(words.notes()), blocks, sums)


class _Descriptions:
    """Describes the Boolean variables in the rule language."""

    def __init__(self, clausifier: Clausifier, encoding: Encoding) -> None:
        self.clausifier = clausifier
        self.encoding = encoding

    def variables(self) -> Iterator[tuple[int, str]]:
        for index, classes in self.encoding.classes.items():
            yield from (
                (v, self._class(index, codes))
                for v, codes in zip(classes.variables, classes.codes, strict=True)
            )
        for v, (form, cut) in self.encoding.atoms.items():
            yield v, self._comparison(form, cut)
        for v, options in self.encoding.helpers.items():
            yield v, f"helper: any of {' '.join(map(str, options))}"

    def notes(self) -> Iterator[str]:
        for index, classes in self.encoding.classes.items():
            rest = list(classes.rest(self.clausifier.variables[index].size))
            yield f"{self._class(index, rest)} when all variables of that field are false"
        yield from (f"{self._name(name)} counts as 0 when it is blank" for name in self.clausifier.markers)
        for variable in self.clausifier.variables:
            if variable.role == "flag":
                read = ", ".join(self._name(self.clausifier.variables[f].name) for f in variable.fields)
                yield f"{variable.name} is a part of a count or of a long rule, on {read}"

    def _name(self, name: str) -> str:
        current = self.clausifier.fields[name].previous_of
        return previous_name(name_text(current)) if current else name_text(name)

    def _class(self, index: int, codes: list[int]) -> str:
        field = self.clausifier.fields[self.clausifier.variables[index].name]
        name = self._name(field.name)
        if not field.is_category:
            return f"{name} is {'' if field.blank_code in codes else 'not '}blank"
        texts = [category_text(field.categories[c]) for c in codes if c < len(field.categories)]
        options = []
        if len(texts) == 1:
            options.append(f"{name} = {texts[0]}")
        elif texts:
            options.append(f"{name} in {{{', '.join(texts)}}}")
        if len(texts) < len(codes):
            options.append(f"{name} is blank")
        return " or ".join(options)

    def _comparison(self, form: Terms, cut: Cut) -> str:
        variables = [self.clausifier.variables[v] for v, _ in form]
        if (
            len(form) == 1
            and variables[0].role != "field"
            and variables[0].low == 0
            and variables[0].high == 1
        ):
            return f"not ({variables[0].name})"
        names = [self._name(v.name) if v.role == "field" else f"[{v.name}]" for v in variables]
        terms = [
            f"{'+' if k > 0 else '-'} {f'{abs(k)} * ' if abs(k) != 1 else ''}{name}"
            for name, (_, k) in zip(names, form, strict=True)
        ]
        field = self.clausifier.fields.get(variables[0].name) if len(form) == 1 else None
        shown = field.type.show(cut.value) if field else cut.value
        value = f'"{shown}"' if isinstance(shown, str) else decimal_text(shown)
        return f"{' '.join(terms)[2:]} {'<=' if cut.after else '<'} {value}"
