"""Holding tracks against the truth."""
