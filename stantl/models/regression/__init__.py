"""Regression: the prior that sources give, and the data that Stan gets."""
