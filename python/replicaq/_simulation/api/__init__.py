"""The two public ways to simulate: in one call, and in steps."""
