"""Running the engines, and turning their tallies into results."""
