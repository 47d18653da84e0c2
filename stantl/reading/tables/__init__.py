"""Reading a published table, in four steps.

1. `formats` turns a file into grids of cells.
2. `blocks` and `titles` find the header, `labels` and `panels` the outline of the rows, and `roles`
   what each column holds. `columns` makes models of those, and `select_model` takes one.
3. `row_kinds` and `rows` turn its rows into terms, and `accounting` checks that no number is left.
4. `effect_scale` reads the numbers, by the `identities` that they must satisfy. `caveats` warns of
   a table that is not one model.
"""
