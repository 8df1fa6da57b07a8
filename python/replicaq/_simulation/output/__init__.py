"""What replications measured, and their sums."""
