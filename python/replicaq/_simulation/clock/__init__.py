"""The engine's time: where it starts, and the unit in which ties are exact."""
