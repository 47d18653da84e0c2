"""Filling the gaps in predictors, or taking frames that were filled elsewhere."""
