"""Interpolation, linear systems and roots, with no economics. Private."""
