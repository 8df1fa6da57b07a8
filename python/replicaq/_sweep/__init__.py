"""Simulating a grid of systems, on any executor, with a store to resume from."""
