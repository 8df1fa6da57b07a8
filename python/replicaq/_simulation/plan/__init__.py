"""A run's arguments: their checks, their limits, and the choice of an engine."""
