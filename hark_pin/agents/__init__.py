"""HARK agents: the subclasses, reading them, and writing solutions back. Private."""
