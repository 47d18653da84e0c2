"""The steps of a regression, in the order in which they run."""
