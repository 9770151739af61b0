"""The version of editcheck."""

__version__ = "0.1.0"
