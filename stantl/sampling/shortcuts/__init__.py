"""Faster ways to the same posterior, for a prior whose file declares that it takes shortcuts.

With many rows, Stan runs that file on a stand-in for the likelihood, and `resampling` corrects the
draws. With very many terms, `term_updates` moves the draws further. `tuning` chooses coordinates.
"""
