"""What the sums show: the warm-up, the estimates, and any overload."""
