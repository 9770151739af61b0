"""Replies in threaded comments. Excel hides the note of a cell that has a thread, so ours must be a reply."""

import re
import uuid
from collections.abc import Mapping

from editcheck.tables.excel import markup
from editcheck.tables.excel.package import Package

_PERSON = "{ED17C4EC-0000-4000-8000-000000000001}"


def add_replies(package: Package, workbook: str, sheet: str, notes: Mapping[str, str]) -> None:
    """Add a reply to each thread whose cell has one of these notes, which are given by cell name."""
    people = next(iter(package.related(workbook, "person").values()), None)
    for part in package.related(sheet, "threadedComment").values() if people else ():
        xml = package.xml(part)
        threads: dict[str, list[re.Match[bytes]]] = {}
        for comment in markup.element(b"threadedComment").finditer(xml):
            threads.setdefault(markup.attributes(comment[1]).get("ref", ""), []).append(comment)
        noted = [thread for cell, thread in threads.items() if cell in notes]
        for thread in sorted(noted, key=lambda thread: -thread[-1].end()):
            first = markup.attributes(thread[0][1])
            last = markup.attributes(thread[-1][1])
            # The date and the id come from the thread, so that equal input gives equal bytes.
            key = str(uuid.uuid5(uuid.NAMESPACE_OID, first["id"] + _PERSON)).upper()
            reply = markup.with_attributes(
                b"<threadedComment><text>%b</text></threadedComment>" % markup.escaped(notes[first["ref"]]),
                ref=first["ref"],
                dT=last.get("dT"),
                personId=_PERSON,
                id=f"{{{key}}}",
                parentId=first["id"],
            )
            xml = xml[: thread[-1].end()] + reply + xml[thread[-1].end() :]
        package.parts[part] = xml
        if noted and people and _PERSON.encode() not in package.parts[people]:
            person = f'<person displayName="editcheck" id="{_PERSON}" userId="editcheck" providerId="None"/>'
            package.parts[people] = markup.appended(package.xml(people), b"personList", person.encode())


def remove_replies(package: Package, sheet: str) -> None:
    """Remove the replies that an earlier run added."""
    for part in package.related(sheet, "threadedComment").values():
        if _PERSON.encode() in package.parts[part]:
            package.parts[part] = markup.element(b"threadedComment").sub(
                lambda found: b"" if _PERSON.encode() in found[1] else found[0], package.xml(part)
            )
