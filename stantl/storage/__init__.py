"""The saved file formats."""
