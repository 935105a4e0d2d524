"""The consumer with shocks to tastes."""
