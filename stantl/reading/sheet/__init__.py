"""The sheet: a source as rows of ``kind, term, value``, which are read with no guessing.

docs/sheet.md describes it. ``draft.py`` drafts one, and ``storage/sheet_file.py`` writes it.
"""
