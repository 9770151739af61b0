"""Takes the rules from a questionnaire: an XLSForm or a REDCap data dictionary.

`xlsform` and `redcap` read theirs into one `form`, which also parses their expressions. `export` finds the
rows and columns that hold the answers. `logic` translates the expressions, with the `values` that they
compute, and `statements` writes the fields and rules of each question.
"""
