"""Checking, locating and imputing, on DataFrames."""

from editcheck.editing.api import check, impute, locate

__all__ = ["check", "impute", "locate"]
