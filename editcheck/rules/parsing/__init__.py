"""The parser of the rule language: from text to the model, with a message for each mistake.

`files` decodes a file, `tokens` and `statements` split its text, and `syntax` parses each statement.
`building` follows the includes and makes the rule set, using `declarations`, `conditions` and `expressions`.
Those look names up in a `scope`, and read `code_tables`.
"""
