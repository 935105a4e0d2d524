"""Fit discount factors to data. Private."""
