import numpy as np
import pytest
from small_surveys import as_frame, imputed, lines

from editcheck.editing.ledger import Method
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.proposers.proposer import Proposer

RULES = "field a: integer 0..50\nfield b: integer 0..50\nfield total: integer\nrule: total = a + b"
SOUND = [{"a": i % 13, "b": i % 17, "total": i % 13 + i % 17} for i in range(120)]
GAPS = [{"a": None, "b": None, "total": total} for total in (45, 20)]


class Forty(Proposer):
    def serves(self, field):
        return field.name == "a"

    def propose(self, completion, places, ledger):
        for place in places:
            which = np.flatnonzero(completion.state.free[:, place])
            fields = np.full(len(which), place)
            taken = completion.adjuster.offer(
                which, fields, np.full((len(which), 1), 40.0), np.zeros(len(which))
            )
            completion.sources.method[which[taken == 0], place] = Method.DERIVED


def test_a_new_proposer_is_one_class_and_cannot_break_a_rule(monkeypatch):
    others = Imputer.second_round.fget
    monkeypatch.setattr(Imputer, "second_round", property(lambda imputer: [Forty(), *others(imputer)]))
    result = imputed(RULES, as_frame(SOUND + GAPS))
    fitting, too_large = lines(result.changes.query("field == 'a'"), "new", "method")
    assert fitting == ("40", "derived") and int(too_large[0]) <= 20
    assert not result.unresolved


@pytest.mark.parametrize("options", [{}, {"match": ["total"]}])
def test_proposals_do_not_depend_on_where_a_record_stands(options):
    first = imputed(RULES, as_frame(GAPS + SOUND), **options).data.head(2)
    last = imputed(RULES, as_frame(SOUND + GAPS), **options).data.tail(2)
    assert first.to_numpy().tolist() == last.to_numpy().tolist()
