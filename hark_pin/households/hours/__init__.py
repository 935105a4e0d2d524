"""A household that also chooses its hours, after it has seen its shocks. Private."""
