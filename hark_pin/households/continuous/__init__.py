"""The household in continuous time. Private."""
