"""Follow an agent by running its own simulation steps. Private."""
