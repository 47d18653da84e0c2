"""From a formula and a data frame to a design matrix, without running any of its text."""
