"""Statistics of the rows alone, with no prior: calibration, information and column scales."""
