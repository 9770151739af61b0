"""Which labels and codes stand for no answer, and which for an answer that is not an amount.

A code for no answer is declared `missing`, and is imputed. Any other special code is a true answer, such as
"Too many to count", and is kept: among amounts as an `also` code, and otherwise as a category. Overwriting an
answer is the worse mistake, so a label counts as no answer only if all of it says so.
"""

import re
import unicodedata
from collections.abc import Mapping
from enum import Enum

CODE = r"-[1-9]|-?(?:9+[6-9]|77+|88+)|-66+|-?99+\.9+"
"""The shapes of the numbers that questionnaires set aside, such as -9, 88, 998 and 99.9."""
TAG = r"\.[A-Za-z_]"
"""A tagged missing value: Stata's .a to .z, and SAS's .A to .Z and ._"""
SURVEY_SOLUTIONS = ("##N/A##", "-999999999")
"""What Survey Solutions exports, as text and as a number, where a question was asked and not answered."""
REDCAP_NO_ANSWER = ("NI", "UNK", "NASK", "ASKU", "NAV", "NAVU", "INV", "MSK")
"""The missing data codes that REDCap offers for a value that exists, but was not obtained."""
REDCAP_NOT_AN_AMOUNT = ("NA", "NP", "QS", "QI", "TRC", "UNC", "DER", "PINF", "NINF", "OTH")
"""Its other codes, such as "not applicable" and "trace". They say something, and so are kept."""

# Each phrase is written as `_plain` leaves it: in lower case, without accents or apostrophes.
_NO_ANSWER = (
    # English
    r"(?:do ?nt|do not|does ?nt|does not|did ?nt|did not|cant|cannot|can not) (?:know|remember|recall|say)",
    r"dk|dnk|rf|ref|nr|d k|dk na|dk nr|dont knows|not known",
    r"refus(?:ed?|al|es)(?: to (?:answer|respond|say|reply))?|declined?(?: to (?:answer|respond|say|state))",
    r"(?:prefers?|would rather|rather) not(?: to)? (?:say|answer|respond|disclose)",
    r"(?:do ?nt|do not|does not) (?:want|wish) to (?:say|answer|respond)",
    r"no (?:answer|response|reply|information|data)|(?:item )?non ?response|unanswered|did not answer",
    r"not (?:stated|answered|reported|ascertained|recorded|declared|given|provided)",
    r"missing(?: (?:values?|data|answer|information))?|illegible",
    # French
    r"(?:je )?ne sai[st] pas|nsp|refuse? de repondre|refus|(?:sans|pas de|non) reponse",
    r"non (?:declare|renseigne)e?|(?:valeur )?manquante?",
    # Spanish and Portuguese
    r"no (?:sabe|se|contesta|responde|recuerda|informa|declarado|especificado)|ns|nc|ns nc|ns nr",
    r"sin (?:respuesta|datos?|informacion)|se niega a responder|rehusa|prefiere no responder",
    r"nao (?:sabe|sei|responde|respondeu|informado|declarado)|sem (?:resposta|declaracao)|recusa|recusou",
    # German, Dutch and Italian
    r"weiss (?:ich )?nicht|keine (?:angabe|antwort)|k a|(?:angabe |antwort )?verweigert|fehlend",
    r"weet (?:het |ik )?niet|geen (?:antwoord|opgave)|weigert|weigering|wil niet zeggen",
    r"non (?:so|sa|risponde|ricorda)|nessuna risposta|rifiuta",
    # Swahili, Indonesian, Russian and Arabic
    r"sijui|hajui|amekataa(?: kujibu)?|tidak (?:tahu|menjawab)",
    r"не знаю|не знает|нет ответа|отказ(?: от ответа)?|затрудняюсь ответить|لا اعرف|لا يعرف",
)
_NOT_APPLICABLE = re.compile(
    r"\b(?:not? applicable|inapplicable|inap|iap|niu|not in universe|not asked|filtered out|"
    r"(?:valid|legitimate|logical) skip|sans objet|non (?:applicable|concerne)|no (?:aplica|procede)|"
    r"nao se aplica|trifft nicht zu|entfallt|niet van toepassing|nvt|non pertinente)\b|"
    # These are ordinary answers too, as in "Skipped meals" and "Do not apply fertiliser".
    r"^(?:nap|(?:question )?skip(?:ped)?(?: question)?)$|\b(?:does ?nt|does not|do not) apply(?:$| to\b)"
)
_OPEN_ENDED = re.compile(
    r"[0-9] ?\+|[<>≤≥]|\b(?:or|and) (?:more|over|above|older|higher|later|less|fewer|under|below|earlier)\b|"
    r"\b(?:(?:more|less|fewer|greater) than|too many|top ?cod)|"
    r"\b(?:(?:ou|et) plus|[oy] mas|ou mais|(?:oder|und) mehr)\b"
)
_PHRASE = f"(?:{'|'.join(_NO_ANSWER)})"
_ONLY_NO_ANSWER = re.compile(f"{_PHRASE}(?:(?: or| ou| o| oder)? {_PHRASE})*")
# What a label may have besides its meaning: its code or tag in front, and instructions to the interviewer.
_ASIDE = re.compile(
    r"^\W*(?:[0-9]+|\.[a-z_])\b|"
    r"\b(?:spontaneous(?:ly)?|spontane|volunteered|vol|(?:do not|dont) read(?: out)?|no leer)\b"
)
_OUTCOME = re.compile(r"(?i)result|outcome|disposition|consent|decision|(interview|response|visit).?status")


class Meaning(Enum):
    """What a value label says about its code."""

    NO_ANSWER = "no answer"  # "Don't know" or "Refused": a true value exists, and may be imputed
    NOT_APPLICABLE = "not applicable"  # there is no true value to impute
    OPEN_ENDED = "not an amount"  # "10 or more" or "Too many to count"
    UNSETTLED = "unsettled"  # any other label: a category, or a code of which only the user can tell


def meaning_of(label: str) -> Meaning:
    """What a value label or a choice's text says. "Refused treatment" and "Unknown" settle nothing."""
    text = _plain(label)
    words = " ".join(re.findall(r"\w+", _ASIDE.sub(" ", text).replace("_", " ")))
    if _NOT_APPLICABLE.search(words):
        return Meaning.NOT_APPLICABLE
    if _ONLY_NO_ANSWER.fullmatch(words):
        return Meaning.NO_ANSWER
    return Meaning.OPEN_ENDED if _OPEN_ENDED.search(text) else Meaning.UNSETTLED


def meanings_of(labels: Mapping[str, str]) -> dict[str, Meaning]:
    """What each label of one list says, by code. Among other abbreviations, DK is Denmark and NC a state."""
    meanings = {code: meaning_of(label) for code, label in labels.items()}
    short = [code for code, label in labels.items() if re.fullmatch("[A-Z]{2,3}", label.strip())]
    if sum(meanings[code] is Meaning.UNSETTLED for code in short) > 2:  # more than YES and NO
        meanings.update(dict.fromkeys(short, Meaning.UNSETTLED))
    return meanings


def is_no_answer(label: str) -> bool:
    """Whether a label, or a choice's name such as dont_know, says only that no answer was given."""
    return meaning_of(label) is Meaning.NO_ANSWER


def is_outcome(description: str) -> bool:
    """Whether a name or label is that of a variable in which "Refused" is what happened: an answer."""
    return _OUTCOME.search(description) is not None


def looks_like_code(number: str) -> bool:
    """Whether a number has a shape that questionnaires set aside. Its context must confirm that."""
    return re.fullmatch(rf"(?:{CODE})(?:\.0*)?", number) is not None


def is_tag(text: str) -> bool:
    """Whether a text is a tagged missing value of Stata or SAS, such as .a"""
    return re.fullmatch(TAG, text) is not None


def _plain(label: str) -> str:
    """The label in lower case, without accents or apostrophes."""
    letters = unicodedata.normalize("NFKD", re.sub("['’`´]", "", label).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
