"""Solve many economies, on processes or on a cluster. Private."""
