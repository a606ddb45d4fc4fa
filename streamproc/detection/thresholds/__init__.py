"""Preset thresholds: tables, and the null laws that they are made from."""
