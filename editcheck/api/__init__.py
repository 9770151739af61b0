"""The commands as functions on DataFrames. They run the same job as the commands do on files."""

from editcheck.api.editing import check, impute, locate, outliers, review
from editcheck.api.evaluating import evaluate
from editcheck.api.suggesting import suggest

__all__ = ["check", "evaluate", "impute", "locate", "outliers", "review", "suggest"]
