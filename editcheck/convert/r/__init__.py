"""Converts from the R packages validate, editrules and dcmodify, and to validate.

`files` finds the expressions, `syntax` parses them, and `reading` makes conditions of them. `fields` then
infers the declarations, and `missing` spells out what R does with NA. `modifying` makes fixes.
"""
