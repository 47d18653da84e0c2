"""Reading a published table, in three steps.

`formats` turns a file into grids of cells; `columns` finds the models in a grid and gives their
columns roles; `rows` and `effect_scale` turn one model's rows into terms and numbers.
"""
