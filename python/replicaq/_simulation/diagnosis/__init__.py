"""The one account of how far a finished run can be trusted."""
