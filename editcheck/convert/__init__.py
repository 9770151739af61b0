"""Converts rules from Banff, from R (`r/`) and from questionnaires (`questionnaires/`), and to R.

The source files are only parsed; none of their code is ever run.
"""
