"""Tracks in the formats of maps and of other systems."""
