"""The first stage: what a source study left, in any of the forms that users hold it."""
