"""Matching sources to the target's columns by meaning."""
