"""How long a run must be for its model's slow parts and rare events."""
