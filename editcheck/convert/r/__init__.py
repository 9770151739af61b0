"""Converts from the R packages validate, editrules and dcmodify, and to validate.

`files` finds the expressions, `syntax` parses them, and `reading` makes conditions of them. `fields` then
infers the declarations, and `missing` spells out what R does with NA. `rules` takes a file through these
steps, after `assignments` has split those of dcmodify. `to_validate` goes the other way, and writes `code`.
"""
