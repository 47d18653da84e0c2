"""The normal-means problem."""
