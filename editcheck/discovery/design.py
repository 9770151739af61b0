"""Recognises the columns that belong to the sample's design. They are no answers, and must not be edited."""

import re
from collections.abc import Collection

from editcheck.discovery.profile import Profile
from editcheck.tables.options import Variable

_UNITS = (
    "hh|household|person|ind|sampl(?:e|ing)|samp|design|survey|svy|base|final|raking|replicate|rep|pop|[apfs]"
)
"""What the name of a weight starts with."""
_WEIGHT_NAME = re.compile(
    rf"(?i)(?:(?:{_UNITS})[\W_]?(?:weight|wt)|\w*wgt|\w*wght|(?:per|fin|fnl)wt|wtfinal|(?:wt|weight)[\W_](?:{_UNITS})|"
    r"w(?:strict|median|weak)|(?:pond|ponderation|ponderador|fexp|factor_?exp\w*)|h?v005|[dprl]b0[59]0)[\W_]?[0-9]*"
)
"""The names that only a sampling weight has."""
_WEIGHT_LABEL = re.compile(
    r"(?i)\b(?:sampl(?:e|ing)|design|survey|final|base|replicate|household|cross.sectional|post.?stratif\w+) "
    r"weights?\b|\b(?:expansion|raising|weighting) factor|factor de expansi|pond[eé]ra"
)
"""The labels that only a sampling weight has."""
_BARE_WEIGHT = re.compile(r"(?i)weights?|wt|poids|peso|gewicht")
"""A name that the weight of a person or a parcel has too."""
_PHYSICAL = re.compile(
    r"(?i)height|length|bmi|muac|taille|talla|\bht\b|\b(?:kg|kilo\w*|grams?|lbs?|pounds)\b"
)
"""A word in some column's name or in the label, which shows that such a weight is physical."""
_INCLUSION = re.compile(
    r"(?i)(?:^|[\W_])(?:(?:incl(?:usion)?|sel(?:ection)?|sampling)[\W_]?(?:prob(?:ability)?|fraction)|pik)(?:$|[\W_])"
)
"""The name or label of the probability with which a unit was drawn."""
_STRATUM = re.compile(r"(?i)(?:^|[\W_])(?:strat(?:um|a|e)?|estrato|psu|ssu|cluster|fpc)(?:$|[\W_0-9]|id)")
"""The name of a stratum or a sampling unit."""
_STRATUM_LABEL = re.compile(
    r"(?i)\b(?:sampl\w+ strat(?:um|a)|stratification|sampling unit)\b|^strat(?:um|a)\b"
)
"""Their labels."""


def design_role(name: str, variable: Variable, seen: Profile, columns: Collection[str]) -> str | None:
    """What the column seems to be in the design, or None. `columns` are the names of all of them."""
    if _STRATUM.search(name) or _STRATUM_LABEL.search(variable.label):
        return "a stratum or sampling unit"
    if not seen.numeric:
        return None
    if _INCLUSION.search(name) or _INCLUSION.search(variable.label):
        return "an inclusion probability"
    is_named = variable.is_weight or _WEIGHT_NAME.fullmatch(name) or _WEIGHT_LABEL.search(variable.label)
    is_physical = any(map(_PHYSICAL.search, (*columns, variable.label)))
    is_complete = not seen.blanks and min([*seen.ends, *seen.codes], default=0) >= 0
    if is_named or (_BARE_WEIGHT.fullmatch(name) and is_complete and not is_physical):
        return "a sampling weight"
    return None
