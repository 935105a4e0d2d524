"""The household problems, and how each one moves its households. Private."""
