"""What a run or a solver gives back, and the one table of its metrics."""
