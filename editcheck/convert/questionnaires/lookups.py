"""Values that are looked up by an answer, and the files beside a form that hold them."""

from collections import defaultdict
from collections.abc import Mapping

from editcheck.convert.building import any_of
from editcheck.convert.questionnaires.form import Form
from editcheck.convert.questionnaires.values import Answer, Constant, Either, Value, exactly, text_of
from editcheck.convert.result import NotConvertible
from editcheck.rules import model as m
from editcheck.rules.parsing.tokens import read_number, tidy
from editcheck.tables import ReadOptions, open_table

MOST_KEYS = 2_000
"""The most rows of a file that are written into a rule. More would make it slow, and unreadable."""


def attached_rows(form: Form, name: str) -> list[dict[str, str]]:
    """The rows of a CSV file beside the form, each by heading. There are none if there is no such file."""
    file = form.folder / name
    if name not in form.attached and file.name == name and file.suffix.lower() == ".csv" and file.is_file():
        form.result.files += (str(file),)
        frame = open_table(file, None, ReadOptions(keep_rows="all")).read().astype("string").fillna("")
        form.attached[name] = [
            {heading: tidy(text).strip() for heading, text in record.items()}
            for record in frame.to_dict("records")
        ]
    return form.attached.get(name, [])


def pulled(form: Form, file: str, column: str, key_column: str, key: Value) -> Value:
    """pulldata(): the cell of the first row that has this key, or a blank."""
    name = f"{file.removesuffix('.csv')}.csv"
    rows = attached_rows(form, name)
    if not rows:
        raise NotConvertible(f"pulldata() reads {name}, which must lie beside the form.")
    headings = {heading.casefold(): heading for heading in rows[0]}
    for heading in (column, key_column):
        if heading.casefold() not in headings:
            raise NotConvertible(f"{name} has no column {heading}.")
    results: dict[str, str] = {}
    for row in rows:
        results.setdefault(row[headings[key_column.casefold()]], row[headings[column.casefold()]])
    results.pop("", None)
    return looked_up(key, results)


def looked_up(key: Value, results: Mapping[str, str]) -> Value:
    """The result for a key, or a blank if it has none."""
    if isinstance(key, Constant):
        return results.get(text_of(key), "")
    if isinstance(key, Either):
        return Either(key.test, looked_up(key.first, results), looked_up(key.second, results))
    if not isinstance(key, Answer) or key.question.kind not in ("one", "text", "integer", "real"):
        raise NotConvertible("it looks something up by a key that is neither a number, a text nor a choice.")
    keys_by_result = defaultdict(list)
    for text, result in results.items():
        if result and _can_be(key, text):
            keys_by_result[result].append(text)
    every_key = [text for keys in keys_by_result.values() for text in keys]
    if len(every_key) > MOST_KEYS:
        raise NotConvertible(f"it looks something up among more than {MOST_KEYS:,} rows.")
    if not every_key:
        return ""
    return Either(exactly(_among(key, every_key)), _halved(key, list(keys_by_result.items())), "")


def _can_be(key: Answer, text: str) -> bool:
    question = key.question
    if question.numeric:
        return read_number(text) is not None
    return question.kind == "text" or text in question.spelling


def _among(key: Answer, texts: list[str]) -> m.Condition:
    if key.question.numeric:
        numbers = [number for number in map(read_number, texts) if number is not None]
        return any_of(*(m.Compare(key.ref, "=", m.Number(number)) for number in numbers))
    return m.OneOf(key.ref, tuple(texts)) if key.question.kind == "text" else key.among(texts)


def _halved(key: Answer, cases: list[tuple[str, list[str]]]) -> Value:
    """Choose among the results by halves, since a chain of ifs would be nested too deeply."""
    if len(cases) == 1:
        return cases[0][0]
    middle = len(cases) // 2
    test = _among(key, [text for _, keys in cases[:middle] for text in keys])
    return Either(exactly(test), _halved(key, cases[:middle]), _halved(key, cases[middle:]))
