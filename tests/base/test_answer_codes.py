"""Which labels mean no answer."""

import pytest

from editcheck.base.answer_codes import Meaning, is_tag, looks_like_code, meaning_of, meanings_of

LABELS = {
    Meaning.NO_ANSWER: [
        "Don't know",
        "DON’T KNOW (SPONTANEOUS)",
        "-9. Refused",
        "Don't know/No answer",
        "DK or refused",
        "dont_know",
        "Prefer not to say",
        "Ne sait pas",
        "NS/NC",
        "Não sabe",
        "Weiß nicht",
        "Не знаю",
    ],
    Meaning.NOT_APPLICABLE: ["Does not apply", "NIU (not in universe)", "Don't know / not applicable"],
    Meaning.OPEN_ENDED: ["Too many to count", "95+", "10 or more", "Less than one year", "5 y más"],
    Meaning.UNSETTLED: [
        "Use a water filter",
        "Skipped meals",
        "Take a nap",
        "Do not apply fertiliser",
        "",
        "No",
        "None",
        "Unknown",
        "Refused treatment",
        "Missing limb",
        "Other / don't know",
    ],
}


@pytest.mark.parametrize("meaning", LABELS)
def test_a_label_is_no_answer_only_if_all_of_it_says_so(meaning):
    assert {label: meaning_of(label) for label in LABELS[meaning]} == dict.fromkeys(LABELS[meaning], meaning)


def test_an_abbreviation_among_others_is_no_missing_code():
    assert meanings_of({"1": "YES", "2": "NO", "8": "DK"})["8"] is Meaning.NO_ANSWER
    assert meanings_of({"1": "DE", "2": "FR", "3": "NL", "8": "DK"})["8"] is Meaning.UNSETTLED


def test_the_shapes_of_codes_and_tags():
    assert list(filter(looks_like_code, ["-9", "998", "99.0", "9", "100", "-12"])) == ["-9", "998", "99.0"]
    assert list(filter(is_tag, [".a", ".Z", "._", ".", ".5", "a"])) == [".a", ".Z", "._"]
