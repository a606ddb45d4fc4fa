"""Probability laws: drawing from them, and reading thresholds off them."""
