"""The HTML report of a fit or an evaluation."""
