"""Lump sums in levels: unforeseen or announced, at rest or along a path. Private."""
