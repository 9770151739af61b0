"""The kinds of field, and how their cells are read, encoded and written.

A `Field` is what the user declared. Its `type` is an object of one class for each kind: `Real`, `Integer`,
`Category`, `Date`, `DateTime`, `Time`, `Text` or `MultipleChoice`.
Ask that object what it can do, and not which kind it is:

    to                                        use
    read cells, and encode them as floats     cells.read_column(field, cells), which calls type.read
    write an encoded value into a cell        type.write(value)
    put a number into a result or a label     type.show(number), type.label(number)
    name the codes in a table                 type.code_names
    know every value that it can take         type.bounds, field.blank_code, field.missing_numbers
    tell its `also` codes from amounts        Column.coded, type.also_numbers
    sum or scale it                           field.is_amount
    take a cell for one of its categories     field.is_category
    do calendar arithmetic                    type.is_calendar
    know that it is encoded in seconds        type.has_clock
    know that it can only be kept or blanked  type.is_opaque
    count a cell for each of its answers      type.has_several_answers, and then Column.answers
    know that a code is not the whole value   type.compared_as_text
    estimate totals or shares                 type.has_estimates
    choose who proposes new values            type.proposer
    settle a column's spelling from the data  type.spelling_varies, type.poll, type.settled
    word a message                            type.noun, type.contents, type.advice
    parse or print the declaration            type.keyword, type.modifiers

Code that serves one kind alone makes that class itself, as in `MultipleChoice(field).split(cell)`.
A new kind is a subclass of `FieldType`, listed in `types.TYPES`, with its keyword in the grammar.

`declaration`, `field`, `types` and `spellings` load neither pandas nor pyarrow, since parsing and validating
rules need them. `cells` holds the columns that were read; `reading` and `codes` work on arrays of texts.
"""
