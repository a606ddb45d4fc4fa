"""Stages that write a run's files."""
