"""Drafts a rule file from the cells of a data file, for `editcheck init`.

The draft describes the data as they are, errors included. Comments say which values were seen, so that
the user can narrow each domain to what is legal.
"""

from editcheck.discovery.drafting import Draft, draft_fields

__all__ = ["Draft", "draft_fields"]
