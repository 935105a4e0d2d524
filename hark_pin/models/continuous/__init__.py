"""The consumer in continuous time."""
