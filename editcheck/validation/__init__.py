"""Validating rules: conflicts, impossible values, redundant and dead rules, bounds and comparisons."""

from editcheck.validation.comparison import diff
from editcheck.validation.results import Difference, Validation
from editcheck.validation.run import validate

__all__ = ["Difference", "Validation", "diff", "validate"]
