"""Moments, inequality, MPCs and welfare of a stationary distribution. Private."""
