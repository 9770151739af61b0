"""Takes the rules from a questionnaire: an XLSForm or a REDCap data dictionary.

`xlsform` and `redcap` read theirs into one `form`, which also parses their expressions. `export` finds the
rows and columns that hold the answers, `codes` the answers that are no amounts, and `gates` those that must
stay. `logic` translates the expressions into `values`, with the help of `arithmetic`, `interview_dates`,
`patterns` and `lookups`. From these come the `rules` of each question, with those of `calculations`. After a
`trial` on the data, `fixes` are added, and `statements` writes the file.
"""
