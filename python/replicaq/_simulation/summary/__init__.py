"""Builds a run's result."""
