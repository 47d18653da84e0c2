"""All reading of tables, labels and other libraries' objects. Any guess is made in here.

What leaves this folder is exact: a `SourceRecord`, and each of its terms as a `Term`. Other folders
import only the modules at its top level, and never `tables`, `labels` or `objects`.
"""
